import re
import sys

import pytest

from gpublast.cli.doctor_steps import answers as doctor_answers
from gpublast.cli.doctor_steps import checks, rates
from gpublast.execution.gpu import compiling, cupy_device
from oracles import cupy_stand_in

pytestmark = pytest.mark.thorough


@pytest.fixture(autouse=True)
def _brief(monkeypatch):
    """tests/kernels/test_signatures.py runs it in full."""
    monkeypatch.setattr(rates, "_LONG_ENOUGH", 0)
    monkeypatch.setattr(rates, "_QUERIES", 1)
    monkeypatch.setattr(doctor_answers, "SEARCHES", {"megablast": doctor_answers.SEARCHES["megablast"]})
    monkeypatch.setattr(doctor_answers, "SCREENS", doctor_answers.SCREENS[:1])
    monkeypatch.setattr(doctor_answers, "LOOK_UPS", doctor_answers.LOOK_UPS[:1])


def problems(done):
    found = re.findall("PROBLEM: (.*)", done.out)
    assert done.code == bool(found)
    assert done.err.endswith(f"found {len(found)} problem{'s' * (len(found) > 1)}\n") == bool(found)
    return found


def test_each_real_device_gets_a_speed(cli, cupy):
    assert not problems(done := cli("doctor"))
    assert "driver for CUDA 13.0, runtime 12.9" in done.out
    assert re.findall(r"(sm_\d+).*\n  kernels: +(\w+)", done.out) == [("sm_90", "tuned"), ("sm_75", "portable")]
    assert done.out.count("GCUPS") == 3


def test_an_emulated_one_does_not(cli):
    assert not problems(done := cli("doctor", "--backend", "emulated", "--devices", "0,1"))
    assert (done.out.count("right"), done.out.count("GCUPS")) == (3, 1)


def test_no_gpu_is_a_problem_only_if_one_is_asked_for(cli, cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert not problems(done := cli("doctor"))
    assert "CuPy is missing" in done.out
    for flags in (["--backend", "cuda"], ["--devices", 0]):
        assert problems(cli("doctor", *flags))[0].startswith("CuPy is missing")


def test_kernels_that_fail_on_a_device(cli, cupy):
    first, _ = cupy_device.open_gpus(None)
    cupy.launcher.launch = lambda *launch: (
        first.portable and cupy_stand_in._device() == 0 and cupy_stand_in.launch(*launch)
    )
    fell_back, wrong = problems(cli("doctor"))
    assert fell_back == "portable, since the tuned ones failed"
    assert wrong.startswith("a wrong answer")


def test_a_device_that_fails_after_its_check(cli, cupy):
    (device,) = cupy_device.open_gpus([0])
    cupy.launcher.launch = lambda *launch: 1 / 0 if device.is_checked else cupy_stand_in.launch(*launch)
    assert problems(cli("doctor", "--devices", 0)) == ["failed megablast"]


def test_wrong_answers_on_the_cpu_and_an_empty_cache(cli, monkeypatch, tmp_path):
    doctor_answers.SEARCHES["megablast"], doctor_answers.SCREENS[0] = ("genes", {}, 0), ("genes", 20, 0)
    monkeypatch.setattr(checks, "cache_folder", lambda: tmp_path)
    answers, cache = problems(cli("doctor", "--backend", "cpu"))
    assert answers.startswith("failed megablast, screen of genes")
    assert cache.endswith("set GPUBLAST_CACHE")


def test_compiling_for_cards_that_are_not_here(cli, monkeypatch):
    def compile_kernel(kernel, arguments, capability):
        if capability == (9, 0):
            raise ImportError("no numba_cuda")

    monkeypatch.setattr(compiling, "compile_kernel", compile_kernel)
    monkeypatch.setattr(compiling, "is_compiled", lambda *_: True)
    (problem,) = problems(done := cli("doctor", "--backend", "cpu", "--compile-for", "75,90,120"))
    assert problem.startswith("no numba_cuda: install")
    assert re.findall(r"(sm_\d+): +(\d+) kernels", done.out) == [("sm_75", "13"), ("sm_120", "16")]
    cli("doctor", "--compile-for", "sm_80").refused(1, "--compile-for", "80,90")
