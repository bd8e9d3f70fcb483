"""The `merge` command."""

from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Argument


def merge(
    parts: Annotated[list[Path], Argument(metavar="PART", help="The output of every shard, in any order.")],
    out: options.Out = None,
) -> None:
    """Join the outputs of 'search --shard'.

    The result is the report that one search would have written.
    """
    gpublast.merge(parts, out)
