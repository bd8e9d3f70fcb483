"""The `locate` command."""

from typing import Annotated

from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.options.settings import DEFAULT_LIMIT
from gpublast.output import open_output
from gpublast.remote.urls import path_or_url


def locate(
    db: options.Indexed,
    patterns: options.Patterns,
    both_strands: options.BothStrands = False,
    limit: Annotated[int, Option(help="List at most N matches of each pattern.")] = DEFAULT_LIMIT,
    out: options.Out = None,
    threads: options.Threads = None,
) -> None:
    """List each pattern's exact matches, as BED."""
    from gpublast.tools.exact.locating import located
    from gpublast.tools.exact.places import Places

    with open_output(out, "out", options.distinct_inputs(patterns=patterns, db=db)) as file:
        file.buffer.writelines(located(patterns, path_or_url(db), both_strands, limit, threads, Places.bed))
