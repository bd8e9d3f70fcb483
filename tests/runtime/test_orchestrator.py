"""Whole searches on emulated devices give the CPU's bytes, whatever befalls the devices."""

import io
import itertools
import sys
import threading

import numpy as np
import pytest

import gpublast
from gpublast.pipeline import run, score, seeders, word_seeder
from gpublast.runtime import first_use, orchestrator, residents, streams
from gpublast.runtime.backends import open_backend
from gpublast.runtime.gpu.emulated_device import EmulatedFault
from gpublast.runtime.units import Crowded, Unit
from helpers import PROTEINS, QUERIES, ROOT, read_fasta
from oracles.searches import reports

pytestmark = pytest.mark.thorough

PATIENCE = 30  # a wait times out only when the orchestrator is wrong
GENES = read_fasta(ROOT / "conf/example/genes.fa")
INPUTS = {
    "protein": ([(title, letters[:60]) for title, letters in read_fasta(QUERIES)[:3]], read_fasta(PROTEINS)[::4], {}),
    "dna": ([(title, letters[:300]) for title, letters in GENES[:3]], GENES, {"task": "blastn"}),
}
_EXPECTED = {}  # the CPU's report for each
both_kinds = pytest.mark.parametrize("kind", INPUTS)


@pytest.fixture(scope="module")
def databases(tmp_path_factory):
    name = tmp_path_factory.mktemp("devices") / "db"
    return {kind: gpublast.format_database(subjects, out=name) for kind, (_, subjects, _) in INPUTS.items()}


@pytest.fixture
def search(databases, devices, monkeypatch):
    """Search on so many checked devices, in a pass for each query. It compares with the CPU, and returns the units."""
    monkeypatch.setattr(seeders.NeighbourhoodSeeding, "batch_size", (100_000, 1))
    monkeypatch.setattr(word_seeder, "_BATCH_QUERIES", 1)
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


@both_kinds
@pytest.mark.parametrize("count", [1, 2, 4])
def test_every_device_works_and_gets_its_memory_back(search, devices, kind, count):
    others = set(threading.enumerate())
    units = search(kind, count)
    for thread in set(threading.enumerate()) - others:  # one may drop its batch's tables after handing in its result
        thread.join(PATIENCE)
    assert units.pop("cpu") == 0
    assert [number for number, taken in units.items() if taken] == list("0123"[:count])
    assert [device.free_bytes() for device in devices] == [device.memory for device in devices]


def test_one_thread_fills_every_stream_and_holds_one_core(search, devices, monkeypatch):
    together, firsts, on_host, most = threading.Barrier(8), itertools.count(), [], []

    def shortlisted(*arguments, real=score.shortlisted):
        on_host.append(None)
        threading.Event().wait(0.001)
        most.append(len(on_host))
        on_host.pop()
        return real(*arguments)

    for device in devices:
        before_each_call(device, "launch", lambda *_: next(firsts) < 8 and together.wait(PATIENCE), monkeypatch)
    monkeypatch.setattr(score, "shortlisted", shortlisted)
    search("protein", 4, threads=1)
    assert max(most) == 1


def test_a_slow_card_leaves_the_work_to_a_fast_one(search, devices, monkeypatch):
    """The slow one stalls until the other has done ten units, of two launches each."""
    launches, is_far_ahead = itertools.count(1), threading.Event()
    before_each_call(devices[0], "launch", lambda *_: is_far_ahead.wait(PATIENCE) or 1 / 0, monkeypatch)
    before_each_call(devices[1], "launch", lambda *_: next(launches) < 20 or is_far_ahead.set(), monkeypatch)
    assert search("protein", 2)["1"] >= 10


@both_kinds
def test_letters_that_fit_and_tables_are_uploaded_once(search, databases, monkeypatch, kind):
    def uploads():
        letters.clear()
        tables.clear()
        units = search(kind, 1)["0"]
        return units, len(letters), len(tables)

    def note(stream, array):
        letters.extend([None] * (sys._getframe(2).f_code.co_name == "subjects" and array.dtype.kind == "u"))

    letters, tables = [], []
    before_each_call(streams.Stream, "_upload", note, monkeypatch)
    before_each_call(
        streams.Stream,
        "upload",
        lambda *_: sys._getframe(2).f_code.co_name == "tables" and tables.append(0),
        monkeypatch,
    )
    # One pass's units may overtake the last one's, unless the device has one stream.
    monkeypatch.setattr(orchestrator, "_STREAMS", 1)
    units, copies, batches = uploads()
    each = 2 if kind == "protein" else 1  # its scan has a table of its own
    assert (copies * 3, batches) == (units, 3 * each)
    monkeypatch.setattr(residents.Residents, "_has_room", lambda *_: False)
    assert uploads() == (units, units, 3 * each)


def test_slices_take_half_of_the_memory_and_make_way_only_when_stale(devices):
    def offer(key, pass_number):
        with stream.serving(unit := Unit(100, key, pass_number)):
            stream.subjects(np.zeros(100, np.uint8))
        kept.offer(unit)
        unit.uploads.clear()
        return "".join(key for key in "abcdef" if Unit(key=key) in kept)

    devices[0].memory = 700
    stream = streams.Stream(devices[0], kept := residents.Residents(devices[0]))
    assert [offer(key, 0) for key in "abcd"] == ["a", "ab", "abc", "abc"]
    assert [offer(key, 1) for key in "dab"] == ["abc"] * 3
    assert offer("e", 2) == "abe"


@both_kinds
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


@both_kinds
@pytest.mark.parametrize("count", [1, 2, 4])
def test_out_of_memory_shrinks_the_units(search, databases, monkeypatch, caplog, kind, count):
    def refuse(stream, _):
        if stream._unit.can_split and stream._unit.letters > room:
            raise MemoryError

    usual, room = sum(search(kind, count).values()), databases[kind].letters // (8 * count)
    monkeypatch.setattr(orchestrator, "_LEAST_LETTERS", room)
    before_each_call(streams.Stream, "subjects", refuse, monkeypatch)
    units = search(kind, count)
    assert (units["cpu"], caplog.messages) == (0, [])
    assert sum(units.values()) > usual


def test_out_of_memory_evicts_before_it_shrinks(devices):
    def call(key, scratch):
        with Unit(1 << 20, key, can_split=True):
            return shared.call(lambda s: (s.subjects(letters), s.empty(scratch, np.uint8)) and "device", None)

    shared, letters = orchestrator.Orchestrator(devices[:1]), np.zeros(1 << 20, np.uint8)
    devices[0].memory = 8 << 20
    assert (call("a", 0), call("b", 0), devices[0].free_bytes()) == ("device", "device", 6 << 20)
    assert (call("c", 6 << 20), devices[0].free_bytes()) == ("device", 7 << 20)
    with pytest.raises(Crowded):
        call("d", 8 << 20)
    assert devices[0].free_bytes() == 8 << 20


@both_kinds
@pytest.mark.parametrize("count", [1, 2])
def test_a_device_with_no_room_for_the_tables_is_given_up(search, devices, monkeypatch, caplog, kind, count):
    monkeypatch.setattr(run, "_UNIT_LETTERS", 100)
    devices[0].memory = 1000
    units = search(kind, count)
    heirs = "the CPU" if count == 1 else "the other devices"
    assert caplog.messages == [f"device 0 (emulated) failed (out of memory); its work goes to {heirs}"]
    assert units["0"] == 0


@both_kinds
@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_full_hit_buffer_is_redone_in_parts(search, monkeypatch, kind, count):
    usual = sum(search(kind, count).values())
    monkeypatch.setattr(streams, "_MOST_HIT_BYTES", {"protein": 64, "dna": 32}[kind])
    units = search(kind, count)
    assert units["cpu"] == 0
    assert sum(units.values()) > usual


def test_a_full_hit_buffer_is_never_overrun(cpu_reports, devices, monkeypatch):
    def launch(kernel, count, arguments, real=devices[0].launch):
        *inputs, output, counter = arguments
        if not (isinstance(counter, np.ndarray) and counter.shape == (1,) and counter.dtype == np.int64):
            return real(kernel, count, arguments)
        memory = np.concatenate([output, np.full((10_000, *output.shape[1:]), 77, output.dtype)])
        real(kernel, count, (*inputs, memory[: len(output)], counter))
        assert (memory[len(output) :] == 77).all()
        output[:] = memory[: len(output)]
        return (overflowed if counter[0] > len(output) else fitted).add(kernel.__name__)

    overflowed, fitted, devices[0].launch = set(), set(), launch
    monkeypatch.setattr(streams, "_MOST_HIT_BYTES", 1)
    assert reports("emulated") == cpu_reports
    assert overflowed == fitted != set()


def test_a_devices_units_are_far_larger_than_a_cores(databases, monkeypatch):
    def units(backend):
        found = gpublast.search(INPUTS["protein"][0], databases["protein"], backend=backend, threads=1)
        list(found)
        return sum(found.stats()["units"].values())

    monkeypatch.setattr(run, "_UNIT_LETTERS", 200)
    assert units("cpu") > 8 * units("emulated")


def test_the_index_is_weighed_against_a_scan_at_the_devices_rate(databases, monkeypatch):
    def seconds(**settings):
        found = gpublast.search(INPUTS["dna"][0], databases["dna"], task="blastn", threads=1, **settings)
        monkeypatch.setattr(found._run.candidates, "chosen_for", lambda _, seeder: bool(seen.append(seeder)))
        list(found)
        return seen.pop().seconds_for_each_letter() - word_seeder._READING_SECONDS

    seen = []
    assert seconds(backend="cpu") == pytest.approx(40 * seconds(backend="emulated", devices="0,1"), rel=1e-9, abs=0)
    assert open_backend("emulated", [0], 40).speedup == 0.5
