"""Write the shims: scripts with the names of BLAST+'s commands."""

import os
import shlex
import sys
from pathlib import Path

from gpublast.cli.blast.identity import COMMANDS
from gpublast.disk import inherit_permissions
from gpublast.errors import SettingError

# -P keeps the pipeline's working folder from shadowing Python's modules.
COLD_COMMAND = [sys.executable, "-P", "-c", "from gpublast.cli import main; main()"]
_HEADING = b"#!/bin/sh\n# Written by 'gpublast shims'.\n"


def write_shims(folder: Path, command: list[str]) -> None:
    """Each script runs the command with its own name and its arguments."""
    if taken := next((folder / name for name in COMMANDS if not _may_replace(folder / name)), None):
        raise SettingError(f"{taken} is not one of gpublast's shims, so it stays; choose a folder of their own")
    folder.mkdir(parents=True, exist_ok=True)
    for name in COMMANDS:
        line = shlex.join([*command, name])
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
