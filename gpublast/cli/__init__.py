"""The command line, and the one place that turns errors into messages and exit codes."""

import contextlib
import ctypes
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

from gpublast.cli.blast import identity
from gpublast.errors import (
    BLAST_WARNS_TOO,
    ClusterError,
    CommandError,
    DatabaseError,
    GpublastError,
    SettingError,
    flag_of,
    spelled,
)
from gpublast.execution.limits import keep_freed_memory
from gpublast.remote.urls import without_secrets

# The exit codes are BLAST+'s.
_BAD_INPUT = 1
_BAD_DATABASE = 2
_OUT_OF_MEMORY = 4
_BAD_NETWORK = 5
_BAD_OUTPUT = 6
INTERRUPTED = 128 + signal.SIGINT

_STOPPING_SECONDS = 1.5


class _Messages(logging.Handler):
    """Print warnings. BLAST+'s spellings give only BLAST+'s own, since some pipelines take any other for a failure."""

    def __init__(self, arguments: list[str]) -> None:
        super().__init__()
        is_blast = bool(arguments) and arguments[0] in identity.COMMANDS
        self._is_quiet = is_blast and "--verbose" not in arguments and not sys.stderr.isatty()

    def emit(self, record: logging.LogRecord) -> None:
        if not self._is_quiet or BLAST_WARNS_TOO.items() <= vars(record).items():
            _say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def _say(message: str) -> None:
    with contextlib.suppress(OSError):
        print(f"gpublast: {without_secrets(message)}", file=sys.stderr, flush=True)


def _dispatch(arguments: list[str]) -> int:
    if arguments and arguments[0] in identity.COMMANDS:
        from gpublast.cli.blast import parser

        return parser.run(*arguments)
    from gpublast.cli import app

    return app.run(arguments)


def _speller(arguments: list[str]) -> Callable[[str], str]:
    """Return the function that spells a setting's name as a flag of this command line."""
    from gpublast.cli.blast.spellings import speller

    return speller(arguments[0]) if arguments and arguments[0] in identity.COMMANDS else flag_of


def run(arguments: list[str]) -> int:
    """Run a command line and return its exit code."""
    if arguments[1:] == ["-version"] and arguments[0] in identity.COMMANDS:  # pipelines ask this often
        print(identity.version(arguments[0]))
        return 0
    log = logging.getLogger("gpublast")
    handler = _Messages(arguments)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        return _dispatch(arguments)
    except BrokenPipeError:  # the output's reader left
        return 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except SettingError as error:
        return _failed(_BAD_INPUT, spelled(error, _speller(arguments)))
    except ClusterError as error:
        return _failed(_BAD_NETWORK, str(error))
    except CommandError as error:
        return _failed(error.args[1], error.args[0])
    except GpublastError as error:
        return _failed(_BAD_DATABASE if isinstance(error, DatabaseError) else _BAD_INPUT, str(error))
    except MemoryError:
        return _failed(_OUT_OF_MEMORY, "out of memory")
    except OSError as error:
        return _failed(_BAD_OUTPUT, f"{error.filename or 'standard output'}: {error.strerror or error}")
    finally:
        log.removeHandler(handler)


def _failed(code: int, message: str) -> int:
    _say(f"error: {message}")
    return code


def end_process(code: int) -> NoReturn:
    """Exit without waiting for cancelled work units, or for numba's slow teardown.

    After Ctrl-C the process dies by the signal, since a shell takes any exit code as leave to go on with its loop.
    """
    if code == INTERRUPTED:
        ctypes.pythonapi.PyOS_setsig(signal.SIGINT, None)  # `signal.signal` works only in the main thread
        signal.raise_signal(signal.SIGINT)
    os._exit(code)


def _stop_in_time(signals: int) -> None:
    """Exit soon after a signal, even inside a long kernel. This is safe, as no output is whole until it is renamed."""
    number = os.read(signals, 1)[0]
    while number not in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        number = os.read(signals, 1)[0]
    time.sleep(_STOPPING_SECONDS)
    end_process(128 + number)


def _repeat_lost_signal(ignored: Any) -> None:
    """Send a signal again if its handler ran inside a finaliser, where Python drops the exception that it raises."""
    error = ignored.exc_value
    if isinstance(error, KeyboardInterrupt):
        number: int = signal.SIGINT
    elif isinstance(error, SystemExit) and error.code in (128 + signal.SIGTERM, 128 + signal.SIGHUP):
        number = int(error.code or 0) - 128
    else:
        sys.__unraisablehook__(ignored)
        return
    threading.Timer(0.05, os.kill, (os.getpid(), number)).start()


def _stand_in_for_closed_streams() -> None:
    """Open /dev/null for each closed standard stream, or the next file to be opened would take the stream's place.

    Standard input and output are opened the wrong way round, so that using them is an error.
    """
    for name, mode, access in (("stdin", "r", os.O_WRONLY), ("stdout", "w", os.O_RDONLY), ("stderr", "w", os.O_WRONLY)):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.open(os.devnull, access), mode))  # noqa: SIM115


def tune_process() -> None:
    """This must come before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy would start a thread for each core, and use none
    gc.set_threshold(100_000)  # imports make many objects, and no garbage
    keep_freed_memory()


def run_as_process() -> int:
    """Run this process's command line, with its signals and standard streams, and return the exit code."""
    _stand_in_for_closed_streams()
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(stop, lambda number, _: sys.exit(128 + number))  # so that unfinished files are removed
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    threading.Thread(target=_stop_in_time, args=(signals,), daemon=True).start()
    sys.unraisablehook = _repeat_lost_signal
    try:
        code = run(sys.argv[1:])
    except SystemExit as request:
        code = int(request.code or 0)
    try:
        sys.stdout.flush()
    except OSError as error:
        if not code and not isinstance(error, BrokenPipeError):
            _say(f"error: standard output: {error.strerror}")
            code = _BAD_OUTPUT
    return code


def main() -> NoReturn:
    tune_process()
    end_process(run_as_process())
