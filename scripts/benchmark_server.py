#!/usr/bin/env python3
"""Race a warm `gpublast serve` against BLAST+'s blastp: 300-letter proteins against Swiss-Prot, one at a time.

Both get the same threads. The server's time runs from the request until the table has arrived, and blastp's includes
its start-up. Prints the figures as JSON, and a summary on standard error. Exits with 1 if any table differs. Use an
idle machine.
"""

import argparse
import contextlib
import http.client
import json
import os
import random
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import datasets

_LETTERS = 300
_ENVIRONMENT = os.environ | {"BLAST_USAGE_REPORT": "false"}


def _run(*words: object, stdin: str = "") -> str:
    command = list(map(str, words))
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, env=_ENVIRONMENT)
    if done.returncode:
        raise SystemExit(f"{done.stderr[-2000:]}\nfailed: {shlex.join(command)}")
    return done.stdout


@contextlib.contextmanager
def _serving(gpublast: list[str], database: Path, threads: int) -> Iterator[int]:
    """The server's port."""
    command = [*gpublast, "serve", str(database), "--port", "0", "--threads", str(threads)]
    command += ["--keep-in", f"{database}-searches"]  # saving them is a part of the time
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            said = ""
            for line in server.stderr or ():
                said += line
                if port := re.search(r"at http://127\.0\.0\.1:(\d+)/", line):
                    yield int(port[1])
                    return
            raise SystemExit(f"{said}\nfailed: {shlex.join(command)}")
        finally:
            server.terminate()


def _ask(port: int, path: str, body: object = None) -> str:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("POST" if body else "GET", f"/api/jobs{path}", json.dumps(body) if body else None)
        return connection.getresponse().read().decode()


def _timed(action: Callable[[], str]) -> tuple[float, str]:
    start = time.perf_counter()
    text = action()
    return time.perf_counter() - start, text


def _race(port: int, database: Path, query: str, threads: int, repeats: int) -> dict[str, float]:
    jobs = []

    def ours() -> str:
        jobs.append(job := json.loads(_ask(port, "?wait=60", {"query": query})))
        return _ask(port, f"/{job['id']}/results?outfmt=6")

    def theirs() -> str:
        return _run("blastp", "-db", database, "-outfmt", 6, "-num_threads", threads, stdin=query)

    turns = [(_timed(theirs), _timed(ours)) for _ in range(repeats)]
    (blastp_s, wanted), (server_s, table) = map(min, zip(*turns, strict=True))
    return {
        "blastp_s": blastp_s,
        "server_s": server_s,
        "search_s": min(job["seconds"] for job in jobs),  # the rest of the server's time is overhead
        "html_s": _timed(lambda: _ask(port, f"/{jobs[-1]['id']}/results?outfmt=html"))[0],
        "speed": blastp_s / server_s,
        "same_rows": table == wanted,
    }


def main(words: list[str]) -> int:
    beside_python = shutil.which("gpublast", path=Path(sys.executable).parent)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=5, help="drawn from Swiss-Prot's proteins of 300 letters")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of each search; the fastest counts")
    parser.add_argument("--gpublast", type=shlex.split, default=[beside_python or "gpublast"], help="the command")
    options = parser.parse_args(words)
    programs = {"blastp": "apt-get install ncbi-blast+", options.gpublast[0]: "make install"}
    missing = [f"the program {name}: {command}" for name, command in programs.items() if not shutil.which(name)]
    missing += [
        f"the Debian package {name}: {datasets.command_that_gets(name)}"
        for name in datasets.missing_packages("swissprot")
    ]
    if missing:
        raise SystemExit("\n  ".join(["this benchmark needs", *missing]))
    source = datasets.path_of("swissprot")
    results = {}
    fitting = [record for record in datasets.read(source) if len(record[1]) == _LETTERS]
    with tempfile.TemporaryDirectory() as scratch:
        theirs = Path(scratch, "theirs")
        ours = Path(scratch, "ours")
        _run("makeblastdb", "-in", source, "-dbtype", "prot", "-out", theirs)
        _run(*options.gpublast, "formatdb", source, "--out", ours)
        with _serving(options.gpublast, ours, options.threads) as port:
            for title, letters in random.Random(options.seed).sample(fitting, options.queries):
                figures = _race(port, theirs, f">{title}\n{letters}\n", options.threads, options.repeats)
                results[title] = {name: round(value, 3) for name, value in figures.items()}
                line = "{:12}blastp {blastp_s:.2f} s, server {server_s:.2f} s: {speed:.2f} times".format(
                    title, **figures
                )
                print(line + ("" if figures["same_rows"] else "; THE ROWS DIFFER"), file=sys.stderr)
    print(
        json.dumps({"median_speed": statistics.median(each["speed"] for each in results.values()), "queries": results})
    )
    return int(not all(figures["same_rows"] for figures in results.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
