"""The cuda back end and `auto`, on a stand-in for CuPy."""

import contextlib
import inspect
import io
import re
import subprocess
import sys

import pytest

import gpublast
from gpublast import SettingError
from gpublast.blast.stages.seeding import seeders
from gpublast.execution import backend_selection
from gpublast.execution.gpu import cupy_device, streams, unit_queue
from gpublast.execution.gpu.card_set import CardSet
from gpublast.execution.gpu.devices import NoGpu
from gpublast.execution.gpu.first_use import check_once, wrong_answers
from gpublast.kernels.common.gapped import EXTENSION
from gpublast.kernels.cpu.seed_protein import scan_costs
from helpers import PROTEINS, QUERIES, read_fasta
from oracles import cupy_stand_in
from oracles.cupy_stand_in import CUDARuntimeError
from oracles.searches import reports

SHORT = [(title, letters[:50]) for title, letters in read_fasta(QUERIES)[:3]]


@pytest.fixture
def search(example_db):
    """It compares with the CPU, and returns the statistics."""

    def report(**settings):
        found = gpublast.search(SHORT, example_db, threads=1, **settings)
        found.write(text := io.StringIO())
        return text.getvalue(), found.stats()

    def compared(**settings):
        text, stats = report(**settings)
        assert text == report(backend="cpu")[0] != ""
        return stats

    return compared


@pytest.fixture
def large(monkeypatch):
    """Every search counts as large."""
    monkeypatch.setattr(backend_selection, "_STARTING_SECONDS", 0)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def test_cupy_is_used_as_cuda_demands(cupy, cpu_reports, search, monkeypatch, caplog):
    monkeypatch.setattr(streams, "_MOST_STAGING", 1 << 14)
    assert reports("cuda") == cpu_reports
    assert [bool(count) for count in search(backend="cuda")["units"].values()] == [False, True, True]
    assert "failed" not in caplog.text
    assert [device.portable for device in cupy_device.open_gpus(None)] == [False, True]  # sm_90 and sm_75


def parameters(function):
    """Compiled functions have their signatures in their docstrings, and a class has its own in the first line."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        names = ["args"]
    if "args" in names and (text := re.match(r"[\w.]+\((.*)\)", inspect.getdoc(function) or "")):
        names = [re.split("[=:]", part)[0].split()[-1].lstrip("*") for part in text[1].split(",") if part]
    return [name for name in names if name != "self"]


def test_the_stand_in_has_the_names_and_parameters_of_the_real_cupy():
    def compare(ours, theirs):
        if callable(ours):
            assert parameters(ours) == parameters(theirs)[: len(parameters(ours))], ours
        for name, member in vars(ours).items() if not isinstance(ours, property) else ():
            if not name.startswith("_"):
                compared.append(compare(member, getattr(theirs, name)))
            elif name in ("__enter__", "__add__", "__len__", "__getitem__"):
                assert hasattr(theirs, name)

    real, compared = pytest.importorskip("cupy"), []
    compare(cupy_stand_in.make(), real)
    assert len(compared) > 25
    assert hasattr(real.RawKernel, "max_dynamic_shared_size_bytes")
    memory = real.cuda.MemoryPointer(real.cuda.UnownedMemory(1 << 20, 4096, None, 0), 0)
    records = real.ndarray((5, 2), EXTENSION, memory)
    assert (records.strides, records.flags.c_contiguous) == ((72, 36), True)
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    error = real.cuda.runtime.CUDARuntimeError(cupy_device._OUT_OF_MEMORY)
    assert (isinstance(error, RuntimeError), error.status) == (True, cupy_device._OUT_OF_MEMORY)
    assert "cudaErrorMemoryAllocation" in str(error)
    assert "cudaErrorNoDevice" in str(type(error)(cupy_device._NO_DEVICE))


def test_the_real_cupy_finds_a_device_or_a_reason():
    pytest.importorskip("cupy")
    try:
        outcome = str(cupy_device.open_gpus(None)[0])
    except NoGpu as reason:
        outcome = str(reason)
    assert outcome.startswith(("device 0 (", "no NVIDIA driver works", "there is no CUDA device"))


def test_auto_imports_nothing_of_cuda_for_a_small_search(tmp_path):
    (tmp_path / "cupy.py").write_text("raise SystemExit('CuPy was imported')")
    script = (
        f"import sys, gpublast; assert list(gpublast.search({str(QUERIES)!r}, {str(PROTEINS)!r}, backend='auto'))\n"
        "sys.exit(' '.join(name for name in sys.modules if 'cuda' in name and 'gpublast' in name) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_auto_calls_in_the_gpus_once_the_search_is_large(cupy, search, monkeypatch):
    def add_now(cards, find_devices):
        cards.add(find_devices())
        for card in cards:
            check_once(card.device)
            card.is_ready = True

    monkeypatch.setattr(seeders.NeighbourhoodSeeding, "batch_size", (100_000, 1))
    monkeypatch.setattr(CardSet, "add_later", add_now)
    monkeypatch.setattr(unit_queue, "_PATIENCE", float("inf"))
    monkeypatch.setenv("GPUBLAST_DEVICES", "1")
    small = search()
    assert (small["backend"], list(small["units"])) == ("cpu", ["cpu"])
    monkeypatch.setattr(backend_selection, "_STARTING_SECONDS", small["cells"] * scan_costs._CELL_SECONDS / 2)
    stats = search()
    assert (stats["backend"], list(stats["units"])) == ("cuda", ["cpu", "1"])
    assert stats["units"]["cpu"] > small["units"]["cpu"] / 3
    assert stats["units"]["1"] > 0


def test_naming_devices_asks_for_them(cupy, search, monkeypatch):
    assert search(devices=1)["units"].keys() == {"cpu", "1"}
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    with pytest.raises(SettingError, match=r"devices cannot .* no device 6: the last is 1 with CUDA_VISIBLE_DEV"):
        search(devices="0,6")


def without_a_driver(cupy, _):
    cupy.cuda.runtime.getDeviceCount, cupy.cuda.runtime.driverGetVersion = raising(CUDARuntimeError(35)), lambda: 0


@pytest.mark.parametrize(
    ("spoil", "reason", "warns"),
    [
        (lambda _, patch: patch.setitem(sys.modules, "cupy", None), "CuPy is missing: install .* cuda13 extra", False),
        (without_a_driver, "no NVIDIA driver .* install one", False),
        (lambda c, p: p.setattr(c.cuda.runtime, "getDeviceCount", raising(CUDARuntimeError(35))), "driver", True),
        (lambda c, p: p.setattr(c.cuda.runtime, "getDeviceCount", raising(CUDARuntimeError(100))), "no CUDA", False),
        (lambda _, patch: patch.setitem(sys.modules, "numba_cuda", None), "numba-cuda is missing: install", True),
    ],
)
def test_without_a_gpu_cuda_says_why_and_auto_goes_on(cupy, large, search, monkeypatch, caplog, spoil, reason, warns):
    spoil(cupy, monkeypatch)
    assert search()["backend"] == "cpu"
    assert len(re.findall(f"searching on the CPU, since .*{reason}", caplog.text)) == len(caplog.messages) == warns
    with pytest.raises(SettingError, match=f"backend cuda cannot run: .*{reason}"):
        search(backend="cuda")


def test_a_wrong_answer_falls_back_to_the_portable_kernels(cupy, search, caplog):
    (device,) = cupy_device.open_gpus([0])
    cupy.launcher.launch = lambda *launch: device.portable and cupy_stand_in.launch(*launch)
    for _ in range(2):
        assert search(devices=0)["units"]["cpu"] == 0
    (warning,) = caplog.messages
    assert re.fullmatch(
        r"device 0 \(Stand-in\) failed its check \(a wrong answer .*\); trying the portable .*", warning
    )


@pytest.mark.parametrize(
    ("launch", "reason"),
    [
        (lambda *_: None, "a wrong answer"),
        (raising(OSError("\n^^^\n no libnvvm\nmore")), "(no libnvvm)"),
        (raising(KeyError()), "(KeyError)"),
        (raising(ImportError("no nvvm")), "no nvvm: install"),
    ],
)
def test_and_then_to_the_cpu(cupy, search, caplog, launch, reason):
    cupy.launcher.launch = launch
    assert search(devices=0)["units"]["0"] == 0
    portable, cpu = caplog.messages
    assert portable.endswith("trying the portable kernels")
    assert reason in cpu
    assert cpu.endswith("its work goes to the CPU")


def test_the_check_notices_any_kernel_that_does_nothing(cupy, monkeypatch):
    def launch(kernel, *rest):
        launched.add(kernel.__name__)
        if kernel.__name__ != broken:
            cupy_stand_in.launch(kernel, *rest)

    launched, broken, cupy.launcher.launch = set(), None, launch
    (device,) = cupy_device.open_gpus([0])
    assert not wrong_answers(device)
    monkeypatch.setattr(cupy_stand_in, "RUBBISH", 0)  # with rubbish, the next kernel would crash this process
    for broken in sorted(launched):
        with contextlib.suppress(gpublast.GpublastError):
            assert wrong_answers(device), broken


def test_a_card_too_full_for_a_context_is_not_taken_for_a_faulty_one(cupy, search, monkeypatch, caplog):
    monkeypatch.setattr(seeders.NeighbourhoodSeeding, "batch_size", (100_000, 1))
    cupy.cuda.runtime.setDevice = raising(CUDARuntimeError(2))
    assert search(devices=0)["units"]["0"] == 0
    assert caplog.messages == ["device 0 (Stand-in) failed (out of memory); its work goes to the CPU"]
    assert not cupy_device.open_gpus([0])[0].portable
