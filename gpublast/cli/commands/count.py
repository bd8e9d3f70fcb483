"""The `count` command."""

from gpublast.cli import options
from gpublast.options.settings import Settings
from gpublast.output import open_output
from gpublast.remote.urls import path_or_url


def count(
    db: options.Indexed,
    patterns: options.Patterns,
    both_strands: options.BothStrands = False,
    out: options.Out = None,
    threads: options.Threads = None,
    backend: options.Backend = None,
    devices: options.Devices = None,
) -> None:
    """Count each pattern's exact matches.

    Each line has a pattern and its count.
    """
    settings = Settings(threads=threads, backend=backend, devices=devices)
    from gpublast.tools.exact.counting import as_lines, counted

    with open_output(out, "out", options.distinct_inputs(patterns=patterns, db=db)) as file:
        file.buffer.writelines(counted(patterns, path_or_url(db), both_strands, settings, as_lines))
