"""The warm process, which forks once for each call. Its argument is the number of its listening socket.

It runs no command itself, so it knows nothing of any database, and no call can leave anything behind for the next.
But a call that ends tells it which modules and kernels were needed, and it loads those for the calls to come.
"""

import contextlib
import gc
import importlib
import os
import pickle
import selectors
import signal
import socket
import sys
from typing import Any, NamedTuple, NoReturn

from gpublast import cli
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.blast.spellings import spelling_of
from gpublast.cli.shim_scripts import COLD_COMMAND
from gpublast.cli.warm.call import take_place

_ALWAYS_NEEDED = {"gpublast.cli.blast.parser", "gpublast.jobs.search_job"}
# Drivers and clusters do not outlive a fork, so only these packages are loaded ahead.
_SAFE = ("gpublast.", "numpy.", "encodings.", "h5py", "lmdb", "xopen", "filetype", "locale", "hashlib", "html", "csv")
_UNSAFE = ("gpublast.execution.dask", "gpublast.execution.gpu", "gpublast.kernels.cuda")


class _Call(NamedTuple):
    process: int
    connection: socket.socket
    report: bytearray  # what has come so far of the modules and kernels that it needed


def _serve(listener: socket.socket) -> None:
    """Serve calls until standard input ends, which it does when the keeper is gone."""
    with selectors.PollSelector() as waiting:
        waiting.register(sys.stdin, selectors.EVENT_READ)
        waiting.register(listener, selectors.EVENT_READ)
        while True:
            ready = [key for key, _ in waiting.select()]
            for key in sorted(ready, key=lambda key: key.data is None):  # the calls that ended come first
                if key.fileobj is sys.stdin:
                    return
                if key.fileobj is listener:
                    _begin(listener, waiting)
                elif more := os.read(key.fd, 1 << 16):
                    key.data.report.extend(more)
                else:
                    waiting.unregister(key.fd)
                    os.close(key.fd)
                    _finish(key.data)


def _begin(listener: socket.socket, waiting: selectors.BaseSelector) -> None:
    connection, _ = listener.accept()
    reports, report = os.pipe()
    if process := os.fork():
        os.close(report)
        waiting.register(reports, selectors.EVENT_READ, _Call(process, connection, bytearray()))
        return
    try:
        listener.close()
        os.close(reports)
        for key in waiting.get_map().values():
            if key.data:
                os.close(key.fd)
                key.data.connection.close()
        _run_call(connection, report)
    finally:
        os._exit(1)  # a client that has not told the call to begin now runs it cold


def _run_call(connection: socket.socket, report: int) -> NoReturn:
    from gpublast.kernels import jit

    own = [connection.fileno(), report]
    sys.argv[1:] = take_place(connection, own)[len(COLD_COMMAND) :]
    client, report = own
    os.write(client, b"ready %d\n" % os.getpid())
    if not os.read(client, 1):
        os._exit(1)
    modules = set(sys.modules)
    kernels = set(jit.linked)
    try:
        code = cli.run_as_process()
    except KeyboardInterrupt:
        code = cli.INTERRUPTED
    except Exception:
        sys.excepthook(*sys.exc_info())
        code = 1
    with contextlib.suppress(OSError):
        status = -signal.SIGINT if code == cli.INTERRUPTED else code
        os.write(client, b"status %d\n" % status)  # in case the warm process is gone
        os.write(report, pickle.dumps((sys.modules.keys() - modules, jit.linked.keys() - kernels)))
    cli.end_process(code)


def _finish(call: _Call) -> None:
    status = os.waitstatus_to_exitcode(os.waitpid(call.process, 0)[1])
    with call.connection, contextlib.suppress(OSError):
        call.connection.send(b"status %d\n" % status)
    with contextlib.suppress(EOFError, pickle.UnpicklingError):  # a call that was killed made no report
        _load(*pickle.loads(call.report))


def _load(modules: set[str], kernels: set[Any]) -> None:
    from gpublast.kernels import jit  # with NumPy, so only once the process is tuned

    for name in sorted(modules):
        if name.startswith(_SAFE) and not name.startswith(_UNSAFE):
            with contextlib.suppress(ImportError):  # an extension may list modules that have no file
                importlib.import_module(name)
    for variant in kernels:
        jit.link_if_cached(variant)
    gc.freeze()  # or a call's collector would touch, and so copy, every page of these objects


if __name__ == "__main__":
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGCHLD):
        signal.signal(number, signal.SIG_DFL)
    cli.tune_process()
    for program in PROGRAMS:
        spelling_of(program)
    _load(_ALWAYS_NEEDED, set())
    _serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
