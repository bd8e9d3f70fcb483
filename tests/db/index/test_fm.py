"""The FM-index against published cases and brute force, and as it is stored."""

import itertools
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import h5py
import numpy as np
import pytest

import gpublast
from gpublast.db.index.fm import limits
from gpublast.db.index.fm.part import ARRAYS
from gpublast.db.index.fm.search import FmIndex
from gpublast.db.index.fm.suffixes import sort_suffixes
from gpublast.errors import DatabaseError, SettingError
from gpublast.execution.gpu.cards import Card, Seat
from gpublast.execution.gpu.emulated_device import EmulatedDevice, open_emulated
from gpublast.execution.gpu.first_use import check_once
from gpublast.kernels.common import fm_ranks
from gpublast.kernels.cpu.fm import fm_bits
from gpublast.kernels.cpu.fm.fm_transform import transform
from gpublast.kernels.layout import Sequences
from gpublast.seqio.long_records import MAX_SEQUENCE
from helpers import PROTEINS
from oracles.devices import running_on

LETTERS = {"dna": b"ACGT", "protein": b"ACDEFGHIKLMNPQRSTVWYXU*", "text": bytes(range(256))}
both_layouts = pytest.mark.parametrize("compact", [False, True])


def build(folder, kind, records, **options):
    source = {f"r{number}": record if kind == "text" else record.decode() for number, record in enumerate(records)}
    return gpublast.format_database(source, out=folder / "db", type=kind, **{"index": "fm"} | options)


def as_patterns(codes):
    return Sequences(np.frombuffer(b"\0".join([*codes, b""]), np.uint8), np.cumsum([0, *(len(c) + 1 for c in codes)]))


def encoded(database, patterns):
    return as_patterns([database._store.alphabet.encode(pattern).tobytes() for pattern in patterns])


def brute_force(kind, records, pattern):
    if not pattern or (kind == "dna" and set(pattern) - set(b"ACGT")):
        return []
    found, start = [], 0
    for record in records:
        at = -1
        while (at := record.find(pattern, at + 1)) >= 0:
            found.append(start + at)
        start += len(record) + 1
    return found


@pytest.mark.parametrize(
    ("text", "expected"), [("banana$", "annb$aa"), ("ACAAGATGCACAATGTCCCA$", "ACCC$CAGACAAGCTATTGAA")]
)
def test_published_transforms(text, expected):
    letters = sorted(set(text))
    symbols = np.array([letters.index(letter) for letter in text], np.uint8)
    rows = sort_suffixes(symbols, 1)
    transform(symbols, 0, rows, 4, np.zeros(5, np.int64), np.empty(len(text), np.uint32))
    assert "".join(letters[row >> 1] for row in rows) == expected


@both_layouts
@pytest.mark.parametrize("kind", LETTERS)
def test_a_published_backward_search(tmp_path, kind, compact):
    database = build(tmp_path, kind, [b"ACAAGATGCACAATGTCCCA"], compact=compact)
    found = FmIndex(database._store).locate(encoded(database, [b"ATG"]), 10)
    assert [array.tolist() for array in found] == [[2], [0, 0], [5, 12]]


@pytest.mark.thorough
@pytest.mark.parametrize("part", [10**9, 3000])
@both_layouts
@pytest.mark.parametrize("kind", LETTERS)
def test_counts_and_positions_are_those_of_brute_force(tmp_path, monkeypatch, kind, compact, part):
    monkeypatch.setattr(limits, "PART_BYTES", part)
    rng, letters = random.Random(f"{kind} {compact} {part}"), LETTERS[kind]
    weights = [1 / (1 + place) for place in range(len(letters))]
    records = [bytes(rng.choices(letters, weights, k=size)) for size in (1, 4200, 2, 127, 128, 2999, 700, 63)]
    records += [records[6], letters[:1] * 300, b"NN" + records[3] + b"N" * 70 + records[4] + b"RN", letters, b"N"]
    database = build(tmp_path, kind, records, compact=compact, chunk_size=4096)
    index, joined = FmIndex(database._store), b"".join(records)
    assert (len(index.parts) > 2) == (part == 3000)
    patterns = [b"", joined, b"N", *records, *(bytes([letter]) for letter in letters)]
    patterns += [joined[at : at + rng.choice([3, 4, 5, 9, 40])] for at in rng.sample(range(len(joined)), 100)]
    patterns += [bytes(rng.choices(letters, k=rng.randint(3, 9))) for _ in range(50)]
    patterns += [a[-4:] + gap + b[:4] for a, b in itertools.pairwise(records) for gap in (b"", letters[:1])]
    expected, given = [brute_force(kind, records, pattern) for pattern in patterns], encoded(database, patterns)
    counts, numbers, positions = index.locate(given, 10**30)
    assert index.count(given).tolist() == counts.tolist() == list(map(len, expected))
    with running_on("emulated"):
        assert index.count(given).tolist() == counts.tolist()
    pairs = [(number, position) for number, found in enumerate(expected) for position in found]
    assert list(zip(numbers.tolist(), positions.tolist(), strict=True)) == pairs
    limited, numbers, positions = index.locate(given, 3)
    kept = list(zip(numbers.tolist(), positions.tolist(), strict=True))
    assert limited.tolist() == counts.tolist()
    assert np.bincount(numbers, minlength=len(counts)).tolist() == np.minimum(counts, 3).tolist()
    assert kept == sorted(set(kept) & set(pairs))


@both_layouts
@pytest.mark.parametrize(
    ("kind", "records"),
    [("dna", [b"NNN"]), ("dna", [b"A"]), ("dna", [b"AN" * 300]), ("dna", [b"T" * 127]), ("text", [b"\0" * 447] * 2)],
)
def test_texts_of_one_letter_or_none(tmp_path, kind, records, compact):
    database, patterns = build(tmp_path, kind, records, compact=compact), [b"A", b"T", b"TT", b"\0", b"\0\0", b"C"]
    _, _, positions = FmIndex(database._store).locate(encoded(database, patterns), 1000)
    assert positions.tolist() == [at for pattern in patterns for at in brute_force(kind, records, pattern)]


@pytest.mark.parametrize("kind", ["dna", "protein"])
def test_codes_outside_the_alphabet_and_no_patterns(tmp_path, kind):
    index = FmIndex(build(tmp_path, kind, [b"A" * 5000, b"A"])._store)
    strange = as_patterns([b"\1" * at + code + b"\1" * (9 - at) for code in (b"\0", b"\xff") for at in range(10)])
    for backend in ("cpu", "emulated"):
        with running_on(backend):
            assert index.count(strange).tolist() == [0] * 20
            assert index.count(as_patterns([])).tolist() == []
    assert [len(array) for array in index.locate(as_patterns([]), 5)] == [0, 0, 0]


@both_layouts
def test_ranks_at_every_density(compact):
    """The steps run as plain Python here, on what the compiled encoder wrote."""
    rng = np.random.default_rng(0)
    bits = np.concatenate([rng.random(630) < share for share in (0, 1, 0.5, 0.02, 0.98, 0.3) * 2])
    words, packed = fm_bits.zeroed_words(len(bits)), np.packbits(bits, bitorder="little")
    words.view(np.uint8)[: len(packed)] = packed
    lines, offsets = fm_bits.encode(words, len(bits), compact)
    arrays = mock.Mock(bits=lines, offsets=offsets, binomials=fm_ranks.BINOMIALS)
    plain = {name: step.py_func for name, step in vars(fm_ranks).items() if hasattr(step, "py_func")}
    with mock.patch.multiple(fm_ranks, **plain), np.errstate(over="ignore"):
        rank = fm_ranks.rank_rrr if compact else fm_ranks.rank_plain
        for at in range(0, len(bits) + 1, 5):
            assert rank(arrays, at) == (bits[:at].sum(), bits[at : at + 1].sum())


def test_threads_share_one_copy_on_a_device_and_the_cpu_steps_in_if_it_is_full(tmp_path):
    database = build(tmp_path, "dna", [bytes(random.Random(0).choices(b"ACGT", k=5000))])
    index, given, card = FmIndex(database._store), encoded(database, [b"ACG", b"TT"]), Card(EmulatedDevice())

    def count_on_the_card(_):
        with Seat(card):
            return tuple(index.count(given))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(count_on_the_card, range(8))) == {counts := tuple(index.count(given))}
    assert len(card.residents) == 1
    check_once(*open_emulated(None))
    with mock.patch.object(EmulatedDevice, "free_bytes", return_value=0):
        assert tuple(dict(gpublast.count(["ACG", "TT"], database, backend="emulated")).values()) == counts


@both_layouts
def test_damage_to_any_array_is_found(tmp_path, compact):
    database = build(tmp_path, "dna", [bytes(random.Random(0).choices(b"ACGT", k=5000))], compact=compact)
    path, given = database._store.members[0].index_parts["fm"][0].volume.path, encoded(database, [b"ACG"])
    whole = path.read_bytes()
    with h5py.File(path, "r", locking=False) as file:
        places = [file["fm"][name].id.get_offset() for name in (*ARRAYS, "facts") if file["fm"][name].size]
        assert 0 < len(whole) - database.indexes["fm"]["bytes"] < 16384
    for at in places:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(DatabaseError, match=r"damaged .* of fm/"):
            FmIndex(gpublast.Database(database.name)._store).count(given)
        with pytest.raises(DatabaseError, match="damaged"):
            gpublast.Database(database.name).verify()


def test_both_indexes_and_the_same_bytes_on_any_threads(tmp_path):
    arrays = []
    for threads in (1, 2):
        database = gpublast.format_database(PROTEINS, out=tmp_path / "db", index=("qgram", "fm"), threads=threads)
        arrays.append([np.asarray(array).tobytes() for array in FmIndex(database._store).parts[0].arrays])
    assert (list(database.indexes), arrays[0]) == (["qgram", "fm"], arrays[1])
    assert len(list((tmp_path / "db.protein.gpdb").glob("*.h5"))) == 2


def test_what_cannot_be_built_is_refused(tmp_path):
    assert max(limits.PART_BYTES, 2 * (MAX_SEQUENCE + 1)) < 2**31, "the readers must refuse what cannot be sorted"
    for options in ({"index": "bwt"}, {"index": ["fm", 1]}, {"index": None, "compact": True}, {"threads": 0}, {"q": 3}):
        with pytest.raises(SettingError, match=f"^{list(options)[-1]} "):
            build(tmp_path, "dna", [b"ACGT"], **options)
    assert not list(tmp_path.iterdir())


def test_a_build_without_one_imports_no_numba():
    script = "import sys, gpublast.db.build.format_database; print(*sys.modules)"
    assert not {b"numba", b"pydivsufsort"} & set(subprocess.check_output([sys.executable, "-c", script]).split())
