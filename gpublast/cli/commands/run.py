"""The `run` command: a pipeline with the shims first on its PATH, and a warm process behind them."""

import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from typing import Annotated

from gpublast.cli.blast.identity import COMMANDS
from gpublast.cli.options import Argument
from gpublast.cli.shim_scripts import COLD_COMMAND, write_shims
from gpublast.errors import CommandError, GpublastError


def run(
    command: Annotated[list[str], Argument(metavar="COMMAND", help="The pipeline and its arguments, after --.")],
) -> None:
    """Run a pipeline that calls BLAST+, with gpublast in its place.

    The pipeline finds blastp, makeblastdb and the rest first on its PATH. A warm process stands behind them for as
    long as the pipeline runs, so small calls start several times sooner than they do through 'gpublast shims'.
    """
    if sys.platform != "linux":
        raise GpublastError("run needs Linux; put the scripts of 'gpublast shims' first on PATH instead")
    from gpublast.cli.warm import client, keeper

    folder = Path(tempfile.mkdtemp(prefix="gpublast-run-"))  # only this user may enter it
    shims = folder / "bin"
    try:
        write_shims(shims, [sys.executable, "-I", "-S", client.__file__, str(folder), *COLD_COMMAND])
        if os.pathsep in str(shims) or not os.access(shims / COMMANDS[0], os.X_OK):  # BLAST+ would be found instead
            raise GpublastError(f"{folder.parent}: programs in this folder cannot be run from PATH; set TMPDIR")
        keeper.keep_warm(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    environment = _first_environment()
    environment["PATH"] = f"{shims}{os.pathsep}{environment.get('PATH', os.defpath)}"
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and the command would inherit that
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(command[0], command, environment)  # so the command has this process's id, signals and exit code
    except (FileNotFoundError, ValueError):
        raise CommandError(f"{command[0]}: command not found", 127) from None
    except OSError as error:
        raise CommandError(f"{command[0]}: {error.strerror}", 126) from None


def _first_environment() -> dict[str, str]:
    """Return the environment that this process was given, without what Python and gpublast have set since."""
    entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
    return {name: value for name, _, value in (entry.partition("=") for entry in entries) if name}
