import json
import os
import subprocess
import sys

import pytest

from gpublast.kernels.ahead.listing import listed_calls

SCRIPT = """
import contextlib, gc, importlib, json, pkgutil, sys
from gpublast import cli
from gpublast.kernels import cpu, jit
from gpublast.execution.gpu.emulated_device import EmulatedDevice
from gpublast.execution.gpu.first_use import wrong_answers
from oracles.searches import reports, screens

for module in pkgutil.walk_packages(cpu.__path__, f"{cpu.__name__}."):
    importlib.import_module(module.name)

def signatures():
    compiled = [item for item in gc.get_objects() if type(item) is jit.Kernel]
    kernels = [item for item in compiled if item.py_func.__module__.startswith("gpublast")]
    return {f"{item.__module__}.{item.__qualname__}": len(item.loaded) for item in kernels}

with contextlib.redirect_stdout(sys.stderr):
    assert cli.run(["doctor", "--backend", "cpu"]) == 0
after_doctor = signatures()
called = [variant.file_name for variant in jit.linked]
assert reports("cpu") == reports("emulated")
assert all(any(found.values()) for found in screens())
assert not wrong_answers(EmulatedDevice())
print(json.dumps([after_doctor, called, signatures()]))
"""


@pytest.mark.thorough
def test_searches_compile_each_kernel_exactly_once_and_doctor_misses_none():
    """A second signature, say for a read-only array, would lengthen the first run. None means that it is never run."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, check=True)
    after_doctor, called, signatures = json.loads(done.stdout)
    assert len(signatures) > 10
    assert signatures == dict.fromkeys(signatures, 1)
    assert not [name for name, count in after_doctor.items() if not count], "see cli/doctor_steps/answers.py"
    assert {call.file_name for call in listed_calls()} == set(called), "run scripts/list_kernels.py"
