"""The `shims` command: scripts with the names of BLAST+'s commands, which run gpublast."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from gpublast.cli.blast.identity import COMMANDS
from gpublast.cli.options import Argument
from gpublast.cli.shim_scripts import COLD_COMMAND, write_shims


def shims(folder: Annotated[Path, Argument(metavar="DIR", help="The folder to put first on PATH.")]) -> None:
    """Stand in for BLAST+ under a pipeline that calls it.

    This writes blastp, makeblastdb and the rest into a folder, as scripts that run gpublast.
    """
    write_shims(folder, COLD_COMMAND)
    names = ", ".join(COMMANDS)
    print(f'wrote {names}; to use them: export PATH={shlex.quote(str(folder.resolve()))}:"$PATH"', file=sys.stderr)
