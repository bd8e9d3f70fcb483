"""Whole searches on emulated devices give the CPU's bytes, whatever befalls the devices."""

import contextlib
import io
import itertools
import os
import sys
import threading
import traceback

import numpy as np
import pytest

import gpublast
from gpublast.blast.stages import preliminary_units
from gpublast.blast.stages.seeding import seeders, word_seeder
from gpublast.execution.gpu import cards, first_use, paces, streams
from gpublast.execution.gpu.emulated_device import EmulatedFault
from gpublast.execution.units import current_unit
from helpers import PROTEINS, QUERIES, ROOT, read_fasta
from oracles.searches import reports

pytestmark = pytest.mark.thorough

PATIENCE = 30  # a wait times out only when the queue is wrong
GENES = read_fasta(ROOT / "conf/example/genes.fa")
_PROTEIN_QUERIES = [(title, letters[:60]) for title, letters in read_fasta(QUERIES)[:3]]
_GENE_QUERIES = [(title, letters[:300]) for title, letters in GENES[:3]]
_PROTEINS = read_fasta(PROTEINS)[::4]
INPUTS = {
    "protein": (_PROTEIN_QUERIES, _PROTEINS, {}),
    "psiblast": (_PROTEIN_QUERIES, _PROTEINS, {"program": "psiblast", "num_iterations": 2, "evalue": 100}),
    "blastx": (_GENE_QUERIES, _PROTEINS, {"evalue": 100}),
    "tblastn": (_PROTEIN_QUERIES, GENES, {"evalue": 100}),
    "dna": (_GENE_QUERIES, GENES, {"task": "blastn"}),
}
_EXPECTED = {}  # the CPU's report for each
every_kind = pytest.mark.parametrize("kind", INPUTS)


@pytest.fixture(scope="module")
def databases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    return {kind: gpublast.format_database(subjects, out=folder / kind) for kind, (_, subjects, _) in INPUTS.items()}


@pytest.fixture
def search(databases, devices, monkeypatch):
    """Search on so many checked devices, in a pass for each query. It compares with the CPU, and returns the units."""
    monkeypatch.setattr(seeders.NeighbourhoodSeeding, "batch_size", (100_000, 1))
    monkeypatch.setattr(word_seeder, "_BATCH_QUERIES", 1)
    monkeypatch.setattr(paces, "_UNIT_SECONDS", 0)  # so a unit is one slice, however fast this machine is
    for device in devices:
        first_use.check_once(device)

    def report(kind, **settings):
        found = gpublast.search(INPUTS[kind][0], databases[kind], **INPUTS[kind][2], **settings)
        found.write(text := io.StringIO(), "6 std btop")
        return text.getvalue(), found.stats()["units"]

    def compared(kind, count, threads=1):
        text, units = report(kind, backend="emulated", devices=range(count), threads=threads)
        if kind not in _EXPECTED:
            _EXPECTED[kind] = report(kind, backend="cpu", threads=1)[0]
        assert text == _EXPECTED[kind] != ""
        return units

    return compared


def before_each_call(owner, name, action, monkeypatch):
    real = getattr(owner, name)

    def method(*arguments):
        action(*arguments)
        return real(*arguments)

    monkeypatch.setattr(owner, name, method)


def fail_after(device, launches, monkeypatch):
    count = itertools.count()

    def fail(*_):
        if next(count) >= launches:
            raise EmulatedFault("it fell off the bus")

    before_each_call(device, "launch", fail, monkeypatch)


@pytest.mark.parametrize("numbers", ["0", "1,3", "0,1,2,3"])
def test_every_kind_of_search(cpu_reports, devices, monkeypatch, caplog, numbers):
    monkeypatch.setenv("GPUBLAST_DEVICES", numbers)
    assert reports("emulated") == cpu_reports
    assert ",".join(str(device.number) for device in devices if device.is_checked) == numbers
    assert "failed" not in caplog.text


@every_kind
@pytest.mark.parametrize("count", [1, 2, 4])
def test_every_device_works_and_gets_its_memory_back(search, devices, kind, count):
    others = set(threading.enumerate())
    units = search(kind, count)
    for thread in set(threading.enumerate()) - others:  # one may drop its batch's tables after handing in its result
        thread.join(PATIENCE)
    assert units.pop("cpu") == 0
    assert [number for number, taken in units.items() if taken] == list("0123"[:count])
    assert [device.free_bytes() for device in devices] == [device.memory for device in devices]


def test_one_thread_fills_every_stream(search, devices, monkeypatch):
    together, firsts = threading.Barrier(8), itertools.count()
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 2000)
    before_each_call(streams.Stream, "counters", lambda *_: next(firsts) < 8 and together.wait(PATIENCE), monkeypatch)
    assert search("protein", 4, threads=1)["cpu"] == 0
    assert next(firsts) > 8


@every_kind
def test_letters_go_up_once_and_only_gapped_hits_come_back(search, monkeypatch, kind):
    uploads, rows = [], set()
    before_each_call(streams.Stream, "upload_with_margins", lambda *_: uploads.append(None), monkeypatch)
    before_each_call(streams.Stream, "download", lambda _, source: rows.add(source.shape[1:]), monkeypatch)
    units = search(kind, 1)["0"]
    assert (len(uploads), rows) == ((0, {(), (7,)}) if kind == "dna" else (units, {(), (9,)}))


@pytest.mark.parametrize("kind", ["protein", "dna"])
def test_a_batchs_tables_are_uploaded_once(search, monkeypatch, kind):
    def note(stream, arrays):
        if sys._getframe(2).f_code.co_name == "tables":
            uploaded.append(arrays)

    uploaded = []
    before_each_call(streams.Stream, "upload", note, monkeypatch)
    search(kind, 1)
    assert 3 <= len(uploaded) == len(set(map(id, uploaded)))


def test_no_numpy_runs_while_a_stream_is_held(cpu_reports, devices, monkeypatch):
    """Only the copying in streams.py, and the emulated device itself, may call it."""

    def watch(frame, event, function):
        callers = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
        if not any(name.endswith(("emulated_device.py", "streams.py", "devices.py")) for name in callers):
            seen.add(os.path.basename(frame.f_code.co_filename))
            owner = type(getattr(function, "__self__", None))
            if "numpy" in f"{getattr(function, '__module__', '')} {owner.__module__} {frame.f_code.co_filename}":
                seen.add(f"NumPy in {frame.f_code.co_name}")

    @contextlib.contextmanager
    def stream(seat, real=cards.Seat.stream):
        with real(seat) as held:
            sys.setprofile(watch)
            try:
                yield held
            finally:
                sys.setprofile(None)

    seen = set()
    reports("emulated")
    monkeypatch.setattr(cards.Seat, "stream", stream)
    assert reports("emulated") == cpu_reports
    assert {"protein_scan.py", "gapped_scorer.py", "pair_scorer.py", "seeders.py"} <= seen
    assert not [name for name in seen if name.startswith("NumPy")]


@every_kind
@pytest.mark.parametrize(("count", "failing"), [(1, [0]), (2, [1]), (2, [0, 1]), (4, [0, 2, 3])])
def test_a_failed_device_hands_on_its_work(search, devices, monkeypatch, caplog, kind, count, failing):
    for number in failing:
        fail_after(devices[number], [1, 3, 0, 2][number], monkeypatch)
    units = search(kind, count, threads=2)
    assert bool(units["cpu"]) == (count == len(failing))
    heirs = ["the other devices"] * (len(failing) - 1) + ["the CPU" if units["cpu"] else "the other devices"]
    assert sorted(message.split(" goes to ")[1] for message in caplog.messages) == sorted(heirs)
    assert sorted(message.split(";")[0] for message in caplog.messages) == [
        f"device {number} (emulated) failed (it fell off the bus)" for number in failing
    ]


def test_the_cpu_does_not_cover_up_a_bug_in_an_emulated_kernel(search, devices):
    devices[0].launch = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        search("protein", 1)


@every_kind
@pytest.mark.parametrize("count", [1, 2, 4])
def test_out_of_memory_shrinks_the_units(search, databases, monkeypatch, caplog, kind, count):
    def refuse(*_):
        if current_unit().can_split and current_unit().letters > room:
            raise MemoryError

    usual, room = sum(search(kind, count).values()), databases[kind].letters // 8
    monkeypatch.setattr(cards, "_LEAST_LETTERS", room)
    before_each_call(streams.Stream, "counters", refuse, monkeypatch)
    units = search(kind, count)
    assert (units["cpu"], caplog.messages) == (0, [])
    assert sum(units.values()) > usual


@pytest.mark.parametrize("launches", range(0, 24, 2))
def test_a_device_may_fail_at_any_point_of_the_chain(search, devices, monkeypatch, launches):
    fail_after(devices[0], launches, monkeypatch)
    assert search("blastx", 1)["cpu"] > 0


@every_kind
@pytest.mark.parametrize("count", [1, 2])
def test_a_device_with_no_room_for_the_tables_is_given_up(search, devices, monkeypatch, caplog, kind, count):
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 100)
    devices[0].memory = 1000
    units = search(kind, count)
    heirs = "the CPU" if count == 1 else "the other devices"
    assert caplog.messages == [f"device 0 (emulated) failed (out of memory); its work goes to {heirs}"]
    assert units["0"] == 0


@every_kind
@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_full_hit_buffer_is_redone_in_parts(search, monkeypatch, kind, count):
    usual = sum(search(kind, count).values())
    monkeypatch.setattr(streams, "_MOST_HIT_BYTES", 32)
    units = search(kind, count)
    assert units["cpu"] == 0
    assert sum(units.values()) > usual


def test_a_full_hit_buffer_is_never_overrun(cpu_reports, devices, monkeypatch):
    def launch(kernel, count, arguments, real=devices[0].launch):
        *inputs, output, counter = arguments
        if not kernel.__name__.startswith(("scan", "gapless", "replay")):
            return real(kernel, count, arguments)
        memory = np.concatenate([output, np.full((10_000, *output.shape[1:]), 77, output.dtype)])
        real(kernel, count, (*inputs, memory[: len(output)], counter))
        assert (memory[len(output) :] == 77).all()
        output[:] = memory[: len(output)]
        return (overflowed if counter[0] > len(output) else fitted).add(kernel.__name__)

    overflowed, fitted, devices[0].launch = set(), set(), launch
    monkeypatch.setattr(streams, "_MOST_HIT_BYTES", 1)
    assert reports("emulated") == cpu_reports
    fitted.remove("replay_words")  # it is always given room for all its seeds
    assert overflowed == fitted >= {"scan_neighbours", "gapless_packed", "replay_stretch", "scan_sample"}
