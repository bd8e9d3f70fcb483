import os
import subprocess
import sys

import fuzz
import pytest

pytestmark = pytest.mark.thorough


def run_script(tmp_path, preamble, *arguments):
    """With no bounds checks, for which every kernel would be compiled again."""
    code = f"import sys, os, time, fuzz\n{preamble}\nsys.exit(fuzz.main())"
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "0", "PYTHONPATH": os.path.dirname(fuzz.__file__)}
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)


def test_a_few_cases_of_every_target_give_results_and_clear_errors(tmp_path):
    done = run_script(tmp_path, "fuzz.SECONDS = fuzz.COMPILING_SECONDS", "--cases", "2")
    assert done.returncode == 0, done.stdout + done.stderr
    results, errors = ([int(line.split()[at]) for line in done.stdout.splitlines()[:-1]] for at in (1, 3))
    assert min(sum(results), sum(errors)) > 0
    assert sum(results + errors) == 2 * len(fuzz.TARGETS)


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [("[][0]", "IndexError"), ("os.kill(os.getpid(), 9)", "crash"), ("time.sleep(60)", "hang"), ("4", "exit code 4")],
)
def test_a_fault_is_reported_and_its_input_kept(tmp_path, fault, verdict):
    fails = f"print('gpublast: error: ', file=sys.stderr) or ({fault})"
    preamble = f"fuzz.SECONDS, parent = 1, os.getpid()\nfuzz.cli.run = lambda _: os.getpid() != parent and ({fails})"
    done = run_script(tmp_path, preamble, "fastq", "--cases", "1")
    assert (done.returncode, done.stdout[: len(verdict)]) == (1, verdict)
    assert (tmp_path / "fuzz-faults/fastq-0/reads.fastq").exists()
