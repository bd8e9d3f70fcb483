"""Output files are whole or absent, and a process ends quietly when it is told to."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import CASES, GPUBLAST, PROTEINS, QUERIES, ROOT, files_in, run_with_full_disk, wait_for

TABLE = CASES["example-table"].expected.read_text()
READS = ROOT / "conf/example/reads.fastq"
STATUSES = {signal.SIGINT: -signal.SIGINT, signal.SIGTERM: 143, signal.SIGHUP: 129}


@pytest.fixture
def search(cli, example_db):
    return lambda *flags, query=QUERIES: cli("search", "--db", example_db, "--query", query, *flags)


@pytest.fixture
def command(cli, example_db):
    return [*GPUBLAST, "blastp", "-db", example_db, "-outfmt", "6"]


def test_a_file_is_replaced_only_by_a_whole_result(search, tmp_path):
    Path("hits").write_text("old")
    search("--out", "hits", "--stats", "stats", query="absent.fa").refused(1)
    assert (files_in(tmp_path), Path("hits").read_text()) == (["hits"], "old")
    assert search("--out", "hits") == (0, "", "")
    assert (files_in(tmp_path), Path("hits").read_text()) == (["hits"], TABLE)


def test_output_to_a_link_a_device_and_a_dash(search):
    Path("link").symlink_to("hits")
    search("--out", "link")
    assert (Path("link").is_symlink(), Path("hits").read_text()) == (True, TABLE)
    assert search("--out", os.devnull, "--stats", os.devnull) == (0, "", "")
    assert search("--out", "-").out == TABLE


@pytest.mark.parametrize("flag", ["--out", "--stats"])
def test_inputs_are_not_overwritten(cli, flag):
    Path("in.fa").write_bytes(QUERIES.read_bytes())
    Path("link.fa").symlink_to("in.fa")
    cli("search", "--db", PROTEINS, "--query", "in.fa", flag, "link.fa").refused(1, flag, "overwrite")
    cli("search", "--db", "in.fa", "--query", QUERIES, flag, "./in.fa").refused(1, flag, "overwrite")
    assert Path("in.fa").read_bytes() == QUERIES.read_bytes()
    cli("formatdb", "in.fa", "--out", "db")
    cli("search", "--db", "db", "--query", QUERIES, flag, "db.protein.gpdb/manifest.json").refused(1, "of a database")
    assert cli("info", "db").code == 0


def test_redirected_input_is_not_overwritten(command):
    Path("in.fa").write_bytes(QUERIES.read_bytes())
    with open("in.fa") as file:
        done = subprocess.run([*command, "-out", "in.fa"], stdin=file, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "gpublast: error: -out would overwrite the input in.fa\n")
    assert Path("in.fa").read_bytes() == QUERIES.read_bytes()


def test_results_and_stats_need_a_file_each(search, tmp_path):
    search("--out", "both", "--stats", "./both").refused(1, "--out and --stats")
    assert files_in(tmp_path) == []


def test_an_output_that_cannot_be_made(search):
    search("--out", "absent/hits").refused(6, "absent/hits: No such file")
    search("--out", ".").refused(6, "Is a directory")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_device(search, command):
    search("--out", "/dev/full").refused(6, "/dev/full: No space left")
    with open("/dev/full", "w") as full:
        done = subprocess.run([*command, "-query", QUERIES], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (6, "gpublast: error: standard output: No space left on device\n")


def test_a_disk_that_fills_leaves_no_partial_file(search, example_db, tmp_path):
    search()  # so that the kernels are in the cache
    done = run_with_full_disk("search", "--db", example_db, "--query", QUERIES, "--out", "hits", room=3000)
    assert (done.returncode, done.stderr) == (6, "gpublast: error: hits: File too large\n")
    assert files_in(tmp_path) == []


def run_with_no_reader(command):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
    return done.returncode, done.stderr


def test_a_reader_that_leaves_ends_the_search_quietly(search, command):
    search()  # so that the kernels are in the cache
    assert run_with_no_reader([*command, "-query", QUERIES, "--stats", "stats.json"]) == (0, "")
    assert json.loads(Path("stats.json").read_text())["program"] == "blastp"


def test_a_reader_that_leaves_the_help(command, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    assert run_with_no_reader([*command, "-help"]) == (0, "")


def run_closed(redirections, *command):
    return subprocess.run(["sh", "-c", f'"$@" {redirections}', "sh", *command], capture_output=True, text=True)


def test_a_closed_standard_error_keeps_warnings_out_of_the_results(command):
    done = run_closed("</dev/null 2>&-", *command)
    assert (done.returncode, done.stdout) == (0, "")


def test_a_closed_standard_input_is_not_an_empty_file(command):
    done = run_closed("<&-", *command)
    assert (done.returncode, done.stderr) == (1, "gpublast: error: standard input: Bad file descriptor\n")


@pytest.mark.thorough
@pytest.mark.parametrize(
    "words",
    [
        ["search", "--db", PROTEINS, "--query", os.devnull],
        ["search", "--db", PROTEINS, "--query", os.devnull, "--out", "/dev/stdout"],
        ["reads", "trim", READS, "-q", "20"],
        ["--version"],
    ],
    ids=["search", "by its name", "trim", "version"],
)
def test_a_closed_standard_output_is_an_error(words):
    done = run_closed(">&-", *GPUBLAST, *words)
    assert done.returncode == 6
    assert done.stderr.splitlines()[-1].startswith("gpublast: error: standard output: ")


def test_a_closed_standard_output_does_not_stop_what_goes_to_files(command):
    assert run_closed(">&-", *command, "-query", QUERIES, "-out", "hits").returncode == 0
    assert Path("hits").read_text() == TABLE
    assert run_closed(">&-", *GPUBLAST, "makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "db").returncode == 0


def start(command, handler):
    """A search that waits for its queries, whatever signals the test runner ignores."""
    before = {stop: signal.signal(stop, handler) for stop in (signal.SIGINT, signal.SIGHUP)}
    try:
        return subprocess.Popen([*command, "-out", "hits"], stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    finally:
        for stop, old in before.items():
            signal.signal(stop, old)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda stop: stop.name)
def test_a_signal_ends_the_search_quietly_and_leaves_nothing(command, tmp_path, stop):
    with start([*command, "--stats", "stats"], signal.SIG_DFL) as process:
        process.stdin.write(b"\n" * (1 << 21))  # more than a pipe holds, so this returns once the search is reading
        process.stdin.flush()
        assert files_in(tmp_path)
        process.send_signal(stop)
        assert (process.communicate()[1], process.returncode) == (b"", STATUSES[stop])
    assert files_in(tmp_path) == []


def test_nohup_is_respected(command, tmp_path):
    with start([*command, "--stats", "stats"], signal.SIG_IGN) as process:
        wait_for(lambda: files_in(tmp_path), process)
        process.send_signal(signal.SIGHUP)
        process.communicate(QUERIES.read_bytes())
    assert Path("hits").read_text() == TABLE


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_that_lands_in_a_finaliser_still_stops_it(stop):
    script = f"""
import signal, time, gpublast.cli

class Unlucky:
    def __del__(self):
        signal.raise_signal({int(stop)})

def run(arguments):
    try:
        Unlucky()
        time.sleep(10)
    except KeyboardInterrupt:
        return 130
    return 0

signal.signal({int(stop)}, signal.default_int_handler)  # whatever the tests were started with
gpublast.cli.run = run
gpublast.cli.main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.stderr, done.returncode) == (b"", STATUSES[stop])


def test_ctrl_c_kills_a_process_that_does_not_come_back_to_python():
    script = """
import signal, time, gpublast.cli

def run(arguments):
    signal.signal(signal.SIGINT, lambda *_: time.sleep(60))
    signal.raise_signal(signal.SIGINT)

gpublast.cli._STOPPING_SECONDS = 0
gpublast.cli.run = run
gpublast.cli.main()
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGINT
