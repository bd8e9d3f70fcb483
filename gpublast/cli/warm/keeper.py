"""Start the warm process, and clear it away with its folder when this process, or what it has become, ends."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from gpublast.cli.warm.client import PASSED_ON, address

_LOOK_EVERY_SECONDS = 0.05


def keep_warm(folder: Path) -> None:
    """The socket listens from now on, so a call that comes early waits for the warm process.

    The keeper is not a child of this process, whose command may wait for all its children. It has a session of its
    own, so that a signal to the whole pipeline leaves it to clear up.
    """
    with socket.socket(socket.AF_UNIX) as listener, open(f"/proc/{os.getpid()}/stat", "rb") as command:
        place = os.open(folder, os.O_PATH)
        listener.bind(address(place))
        os.close(place)
        listener.listen(socket.SOMAXCONN)
        if child := os.fork():
            with contextlib.suppress(ChildProcessError):  # if SIGCHLD is ignored
                os.waitpid(child, 0)
            return
        try:
            os.setsid()
            if not os.fork():
                _keep(folder, listener, command.fileno())
        finally:
            os._exit(0)


def _keep(folder: Path, listener: socket.socket, command: int) -> None:
    signal.set_wakeup_fd(-1)
    for number in PASSED_ON:
        signal.signal(number, signal.SIG_IGN)
    # Standard error stays open, so whoever reads it to its end knows that all is cleared away.
    for file in set(map(int, os.listdir("/proc/self/fd"))) - {2, listener.fileno(), command}:
        with contextlib.suppress(OSError):
            os.close(file)
    server = None
    with listener, contextlib.suppress(OSError):  # with no warm process, the calls run cold
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "gpublast.cli.warm.server", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )
    while _is_running(command):
        time.sleep(_LOOK_EVERY_SECONDS)
        if server:
            server.poll()
    shutil.rmtree(folder, ignore_errors=True)
    if server:
        server.kill()  # calls that are under way are processes of their own, and go on
        server.wait()


def _is_running(stat: int) -> bool:
    """An open file of /proc stays with its process, even if another is given the same id."""
    try:
        state = os.pread(stat, 1024, 0).rpartition(b")")[2].split()[0]
    except ProcessLookupError:
        return False
    return state not in (b"Z", b"X")
