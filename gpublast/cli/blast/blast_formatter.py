"""blast_formatter, which writes a report from the archive of an earlier search."""

import functools
from pathlib import Path
from typing import Annotated, Any

from gpublast.cli import options
from gpublast.cli.blast.searches import Html, with_html
from gpublast.cli.commands.search import with_settings
from gpublast.cli.options import Option
from gpublast.formats import outfmt_help
from gpublast.options import sets
from gpublast.options.settings import Settings


@functools.partial(with_settings, only={*sets.REPORT, "max_targets", "max_memory", "taxonomy"})
def blast_formatter(
    archive: Annotated[Path, Option(help="The output of a search with -outfmt 11, or - for standard input.")],
    out: options.Out = None,
    outfmt: Annotated[str, Option(help=outfmt_help())] = "0",
    html: Html = False,
    **settings: Any,
) -> None:
    from gpublast.jobs.reformatting import reformat

    reformat(archive, out, with_html(outfmt) if html else outfmt, Settings(**settings))
