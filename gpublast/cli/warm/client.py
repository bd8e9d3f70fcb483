"""Hand a shim's call to the warm process, and stand in for it until it ends. If that cannot be done, run it cold.

The arguments are the folder of the socket, and then the cold command line. This runs as `python -I -S client.py` for
every call, so it imports only modules that are written in C: even `os` would make it a quarter slower.

The client sends its open files and a request. The call's process answers with its id, and waits for a byte that tells
it to begin, so no call can run both warm and cold. Then come lines with its exit status, of which the last one holds.
"""

import _signal  # type: ignore[import-not-found]
import _socket
import marshal
import posix
import sys

PASSED_ON = (_signal.SIGHUP, _signal.SIGINT, _signal.SIGTERM)  # any other kills this process, and the call with it
_PATIENCE_SECONDS = 20


def address(folder: int) -> str:
    """Name the socket by way of its open folder, since a socket's path may have only 107 bytes."""
    return f"/proc/self/fd/{folder}/socket"


def peer_of(connection: _socket.socket) -> int:
    """Return the id of the process at the other end. Raise PermissionError if it is another user's."""
    process, user, _ = memoryview(connection.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, 12)).cast("I")
    if user != posix.geteuid():
        raise PermissionError("the other end belongs to another user")
    return process


def _open_files() -> list[int]:
    """List them all, since a shell passes <(...) as /dev/fd/63."""
    numbers = posix.listdir("/proc/self/fd")  # one of them is the listing's own, which is closed by now
    return [int(number) for number in numbers if posix.access(f"/proc/self/fd/{number}", posix.F_OK)]


def _hand_over(folder: str, command: list[str]) -> tuple[_socket.socket, int]:
    """Return the connection to a process that is ready to run the command, and that process's id."""
    files = _open_files()
    umask = posix.umask(0)
    posix.umask(umask)
    ignored = [number for number in PASSED_ON if _signal.getsignal(number) == _signal.SIG_IGN]
    request = marshal.dumps((command, posix.environ, files, umask, ignored, sys.getfilesystemencoding()))
    connection = _socket.socket(_socket.AF_UNIX)
    connection.settimeout(_PATIENCE_SECONDS)
    connection.connect(address(posix.open(folder, posix.O_PATH)))
    peer_of(connection)
    lifeline, _ = posix.pipe()  # the other end stays open for as long as this process lives
    sent = [lifeline, posix.open(".", posix.O_PATH), *files]
    rights = b"".join(number.to_bytes(4, sys.byteorder) for number in sent)
    connection.sendmsg([len(request).to_bytes(4)], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, rights)])
    connection.sendall(request)
    process = int(connection.recv(64).removeprefix(b"ready ").split(b"status")[0])
    connection.settimeout(None)
    return connection, process


def _pass_signals_on(process: int) -> None:
    def send(number: int, _: object = None) -> None:
        try:  # noqa: SIM105
            posix.kill(process, number)
        except ProcessLookupError:
            pass

    def suspend(number: int, _: object) -> None:
        send(_signal.SIGSTOP)
        _signal.signal(number, _signal.SIG_DFL)
        _signal.raise_signal(number)
        _signal.signal(number, suspend)
        send(_signal.SIGCONT)

    for number in (*PASSED_ON, _signal.SIGTSTP):
        if _signal.getsignal(number) != _signal.SIG_IGN:
            _signal.signal(number, send if number in PASSED_ON else suspend)


def _exit_status(connection: _socket.socket) -> int:
    """Wait for the call's end. A negative status is the signal that killed it."""
    said = b"status %d\n" % -_signal.SIGKILL  # if both it and the warm process were killed, nothing more is said
    try:
        connection.send(b"!")
        while more := connection.recv(64):
            said += more
    except ConnectionError:
        pass
    return int(said.split()[-1])


def _main(folder: str, *command: str) -> None:
    if _signal.getsignal(_signal.SIGINT) != _signal.SIG_IGN:
        _signal.signal(_signal.SIGINT, _signal.SIG_DFL)
    try:
        connection, process = _hand_over(folder, list(command))
    except (OSError, ValueError):
        posix.execv(command[0], command)
    _pass_signals_on(process)
    status = _exit_status(connection)
    if status < 0:
        if -status != _signal.SIGKILL:
            _signal.signal(-status, _signal.SIG_DFL)
        _signal.raise_signal(-status)
    sys.exit(status if status >= 0 else 128 - status)


if __name__ == "__main__":
    _main(*sys.argv[1:])
