"""Turn a fork of the warm process into the process that a client would have been, had it run cold."""

import fcntl
import marshal
import os
import resource
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path

from gpublast.cli.warm.client import PASSED_ON, peer_of

# Python, the libraries or the kernels read the variables that start so only once, and the warm process has done that.
_READ_AT_START = tuple(b"PYTHON LD_ MALLOC_ GLIBC_ NUMBA_ LLVMLITE_ NPY_ HDF5_ GPUBLAST_CACHE XDG_CACHE_HOME".split())
_PRIVILEGES = ("Uid:", "Gid:", "Groups:", "CapEff:", "NoNewPrivs:", "Seccomp")
_LIMITS = {getattr(resource, name) for name in dir(resource) if name.startswith("RLIMIT_")}
_MOST_FILES = 253  # that Linux passes in one message


class MustRunCold(Exception):
    """The client differs from the warm process in something that a fork cannot take on."""


def take_place(connection: socket.socket, own: list[int]) -> list[str]:
    """Take on the client's folder, environment, files and limits, and return its command line.

    `own` has this process's open files that must stay open, the connection first. They move, and the list is updated.
    """
    client = peer_of(connection)
    size, (lifeline, folder, *files), _, _ = socket.recv_fds(connection, 4, _MOST_FILES)
    request = connection.recv(int.from_bytes(size), socket.MSG_WAITALL)
    command, environment, numbers, umask, ignored, encoding = marshal.loads(request)
    if (
        _confinement(client) != _confinement(os.getpid())
        or _read_at_start(environment) != _read_at_start(dict(os.environb))
        or encoding != sys.getfilesystemencoding()
        or any(word.endswith("/dev/tty") for word in command)  # the warm process has no terminal of its own
    ):
        raise MustRunCold
    os.fchdir(folder)
    os.close(folder)
    os.umask(umask)
    _take_environment(environment)
    connection.detach()
    *own[:], lifeline = _take_files(dict(zip(numbers, files, strict=True)), [*own, lifeline])
    _open_standard_streams(numbers)
    _take_limits(client)
    for number in PASSED_ON:
        usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
        signal.signal(number, signal.SIG_IGN if number in ignored else usual)
    _die_with(lifeline)
    return list(command)


def _confinement(process: int) -> list[object]:
    """Return a process's privileges, control groups, root folder and namespaces."""
    facts = Path(f"/proc/{process}")
    privileges = [line for line in (facts / "status").read_text().splitlines() if line.startswith(_PRIVILEGES)]
    links = [os.readlink(facts / name) for name in ("root", "ns/mnt", "ns/net", "ns/pid", "ns/user")]
    return [privileges, (facts / "cgroup").read_bytes(), links]


def _read_at_start(environment: dict[bytes, bytes]) -> dict[bytes, bytes]:
    return {name: value for name, value in environment.items() if name.startswith(_READ_AT_START)}


def _take_environment(environment: dict[bytes, bytes]) -> None:
    for name in os.environb.keys() - environment.keys():
        del os.environb[name]
    os.environb.update(environment.items() - os.environb.items())
    tempfile.tempdir = None
    time.tzset()


def _take_files(files: dict[int, int], own: list[int]) -> list[int]:
    """Give each of the client's files the number that it has there. Return the new numbers of our own."""
    first_free = max([2, *files]) + 1

    def out_of_the_way(file: int) -> int:
        moved = fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, first_free)
        os.close(file)
        return moved

    own = list(map(out_of_the_way, own))
    files = {number: out_of_the_way(file) for number, file in files.items()}
    os.closerange(0, 3)
    for number, file in files.items():
        os.dup2(file, number)
        os.close(file)
    return own


def _open_standard_streams(open_files: list[int]) -> None:
    """Open them anew, as Python does at its start, since a stream remembers whether it is a terminal or can seek."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        stream = None
        if number in open_files:
            by_lines = name == "stderr" or old.write_through or os.isatty(number)
            buffering = 1 if by_lines else -1
            errors = old.errors if name == "stderr" else "surrogateescape"
            stream = open(number, old.mode, buffering, old.encoding, errors, "\n", closefd=False)  # noqa: SIM115
            stream.buffer.raw.name = old.name
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def _take_limits(client: int) -> None:
    os.sched_setaffinity(0, os.sched_getaffinity(client))
    os.setpriority(os.PRIO_PROCESS, 0, os.getpriority(os.PRIO_PROCESS, client))
    for limit in _LIMITS:
        resource.setrlimit(limit, resource.prlimit(client, limit))


def _die_with(lifeline: int) -> None:
    """Have Linux kill this process when the pipe's other end is closed, which only the client's death does."""
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
