"""`gpublast run`. Most tests share one pipeline, which only waits, and call its shims as its own programs would."""

import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import pytest

from gpublast.cli.warm import client
from helpers import PROTEINS, files_in

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="run needs Linux")

RUN = [sys.executable, "-m", "gpublast", "run"]
RECORD = b">one\nMKVLAAGIVGLLLAQWERTYHCDN\n"


def soon(condition):
    """The limit only keeps a fault from hanging the suite."""
    limit = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < limit
        time.sleep(0.01)
    return found


def fact(process, name):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{process}/{name}").read_bytes()
    return b""


def state(process):
    return fact(process, "stat").rpartition(b") ")[2][:1].decode() or "Z"


class Pipeline:
    def __init__(self, folder):
        self.folder = folder
        environment = os.environ | {"TMPDIR": str(folder), "BLASTDB": "/nowhere"}
        command = [*RUN, "--", "sh", "-c", 'echo "$PATH"; read line']
        self.process = subprocess.Popen(command, env=environment, stdin=PIPE, stdout=PIPE, stderr=PIPE)
        self.shims = Path(self.process.stdout.readline().decode().split(":")[0])
        (self.server,) = soon(self.warm_processes)

    def warm_processes(self):
        """The server, and its forks."""
        processes = [int(name) for name in os.listdir("/proc") if name.isdigit()]
        servers = [each for each in processes if b"warm.server" in fact(each, "cmdline")]
        return {each for each in servers if f"TMPDIR={self.folder}\0".encode() in fact(each, "environ")}

    def start(self, name, *arguments, **options):
        options = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE} | options
        return subprocess.Popen([self.shims / name, *arguments], **options)

    def call(self, *words, stdin=b"", **options):
        process = self.start(*words, **options)
        return (*process.communicate(stdin), process.returncode)

    def waiting_call(self, **options):
        """Return a client whose call reads its standard input, and the call's process."""
        others = self.warm_processes()
        process = self.start("makeblastdb", "-dbtype", "prot", "-out", "db", "-title", "t", **options)
        (call,) = soon(lambda: self.warm_processes() - others)
        process.stdin.write(RECORD + b"A" * (1 << 17) + b"\n")  # more than the pipe holds, so the call has begun
        process.stdin.flush()
        return process, call


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    pipeline = Pipeline(tmp_path_factory.mktemp("longer-than-a-sockets-path" * 4))
    yield pipeline
    pipeline.process.communicate()


@pytest.fixture
def pipeline(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shared


def test_a_search_gives_the_cold_report_before_and_after_its_kernels_are_loaded(pipeline, cli, example_db):
    words = ["blastp", "-db", str(example_db), "-outfmt", "7"]
    query = b">" + PROTEINS.read_bytes().split(b">")[1]
    cold = cli(*words, stdin=query).out.encode()
    assert [pipeline.call(*words, stdin=query) for _ in range(2)] == [(cold, b"", 0)] * 2


def test_a_call_has_its_own_folder_environment_umask_and_files(pipeline):
    os.mkdir("inner")
    reading, writing = os.pipe()
    os.write(writing, RECORD)
    os.close(writing)
    words = ["makeblastdb", "-in", f"/dev/fd/{reading}", "-dbtype", "prot", "-out", "db", "-title", "t"]
    assert pipeline.call(*words, cwd="inner", umask=0o027, pass_fds=[reading])[1:] == (b"", 0)
    os.close(reading)
    assert Path("inner/db.psq").stat().st_mode & 0o777 == 0o640
    words = ["blastdbcmd", "-db", "db", "-entry", "all"]
    assert pipeline.call(*words, env=os.environ | {"BLASTDB": "inner"}) == (RECORD, b"", 0)
    out, err, code = pipeline.call(*words)
    assert (out, err[:16], code) == (b"", b"gpublast: error:", 2)


def test_a_database_that_is_made_again_is_read_again(pipeline):
    for record in (RECORD, RECORD.replace(b"MKV", b"WWW")):
        pipeline.call("makeblastdb", "-dbtype", "prot", "-out", "db", "-title", "t", stdin=record)
        assert pipeline.call("blastdbcmd", "-db", "db", "-entry", "all") == (record, b"", 0)


def test_a_closed_stream_stays_closed(pipeline):
    _, err, code = pipeline.call("blastp", "-version", preexec_fn=lambda: os.close(1))
    assert (err, code) == (b"gpublast: error: standard output: Bad file descriptor\n", 6)


def test_calls_run_side_by_side_with_their_own_limits(pipeline):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (200, 300))
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        os.nice(1)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    process, call = pipeline.waiting_call(preexec_fn=limit)
    assert pipeline.call("blastp", "-version")[0].startswith(b"blastp: 2.")
    assert resource.prlimit(call, resource.RLIMIT_NOFILE) == (200, 300)
    assert len(os.sched_getaffinity(call)) == 1
    assert os.getpriority(os.PRIO_PROCESS, call) == os.getpriority(os.PRIO_PROCESS, process.pid)
    process.send_signal(signal.SIGHUP)
    process.communicate()
    assert process.returncode == 0


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 143), (signal.SIGINT, -2), (signal.SIGKILL, -9)])
def test_a_signal_to_the_shim_ends_the_call(pipeline, number, code):
    process, call = pipeline.waiting_call(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    process.send_signal(number)
    assert process.wait() == code
    soon(lambda: state(call) == "Z")
    assert process.communicate()[1] == b""
    assert not Path("db.pin").exists()


def test_a_call_is_suspended_with_its_shim_and_its_death_is_the_shims(pipeline):
    process, call = pipeline.waiting_call(process_group=0)
    process.send_signal(signal.SIGTSTP)
    soon(lambda: state(call) == state(process.pid) == "T")
    process.send_signal(signal.SIGCONT)
    soon(lambda: state(call) != "T")
    os.kill(call, signal.SIGUSR1)
    process.communicate()
    assert process.returncode == -signal.SIGUSR1


def test_a_variable_that_is_read_at_the_start_makes_a_call_cold(pipeline):
    out, err, code = pipeline.call("blastp", "-version", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert (out[:10], code) == (b"blastp: 2.", 0)
    assert b"gpublast.cli" in err


def test_only_this_user_is_served(pipeline, monkeypatch):
    assert pipeline.shims.parent.stat().st_mode & 0o777 == 0o700
    one, other = socket.socketpair()
    with one, other:
        assert client.peer_of(one) == os.getpid()
        monkeypatch.setattr(client.posix, "geteuid", lambda: os.getuid() + 1)
        with pytest.raises(PermissionError):
            client.peer_of(one)


def test_calls_outlive_the_warm_process_and_nothing_outlives_the_pipeline(tmp_path_factory, tmp_path):
    pipeline = Pipeline(tmp_path_factory.mktemp("run"))
    process, _ = pipeline.waiting_call(cwd=tmp_path)
    os.kill(pipeline.server, signal.SIGKILL)
    assert (process.communicate()[1], process.returncode) == (b"", 0)
    titles = pipeline.call("blastdbcmd", "-db", "db", "-entry", "all", "-outfmt", "%t", cwd=tmp_path)
    assert titles == (b"one\n", b"", 0)
    pipeline.process.communicate()
    assert files_in(pipeline.folder) == []


def test_killing_run_ends_the_warm_process(tmp_path):
    pipeline = Pipeline(tmp_path)
    pipeline.process.kill()
    pipeline.process.communicate()
    assert (pipeline.warm_processes(), files_in(tmp_path)) == (set(), [])


def test_the_command_gets_only_another_path_and_gives_its_exit_code():
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("LC_", "LANG", "OPENB"))}
    script = ["sh", "-c", "env | grep -v ^PATH= | sort; grep SigIgn /proc/self/status; ls /proc/self/fd; exit 7"]
    ours, plain = (subprocess.run(words, env=environment, capture_output=True) for words in ([*RUN, *script], script))
    assert (ours.stdout, ours.stderr, ours.returncode) == (plain.stdout, b"", 7)


def test_a_missing_command_is_a_short_error():
    done = subprocess.run([*RUN, "--", "no-such-pipeline"], capture_output=True, text=True)
    assert (done.stderr, done.returncode) == ("gpublast: error: no-such-pipeline: command not found\n", 127)
