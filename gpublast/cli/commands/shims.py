"""The `shims` command: scripts with the names of BLAST+'s commands, which run gpublast."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

from gpublast.cli.blast.identity import COMMANDS
from gpublast.cli.options import Argument
from gpublast.disk import inherit_permissions
from gpublast.errors import SettingError

_HEADING = b"#!/bin/sh\n# Written by 'gpublast shims'.\n"


def shims(folder: Annotated[Path, Argument(metavar="DIR", help="The folder to put first on PATH.")]) -> None:
    """Stand in for BLAST+ under a pipeline that calls it.

    This writes blastp, makeblastdb and the rest into a folder, as scripts that run gpublast.
    """
    _write_shims(folder)
    names = ", ".join(COMMANDS)
    print(f'wrote {names}; to use them: export PATH={shlex.quote(str(folder.resolve()))}:"$PATH"', file=sys.stderr)


def _write_shims(folder: Path) -> None:
    if taken := next((folder / name for name in COMMANDS if not _may_replace(folder / name)), None):
        raise SettingError(f"{taken} is not one of gpublast's shims, so it stays; choose a folder of their own")
    folder.mkdir(parents=True, exist_ok=True)
    for name in COMMANDS:
        # -P keeps the pipeline's working folder from shadowing Python's modules.
        line = shlex.join([sys.executable, "-P", "-c", "from gpublast.cli import main; main()", name])
        draft = folder / f".{name}.{os.getpid()}.partial"
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o777)) as file:
                file.write(_HEADING + os.fsencode(f'exec {line} "$@"\n'))
            inherit_permissions(draft, folder / name)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


def _may_replace(path: Path) -> bool:
    if not path.is_file():
        return not os.path.lexists(path)
    with path.open("rb") as file:
        return file.read(len(_HEADING)) == _HEADING
