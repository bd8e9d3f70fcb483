"""The FM-index against brute force."""

import random
import re

import numpy as np
import pytest

import gpublast
from gpublast.index.fm import limits, open_fm
from gpublast.kernels.layout import Sequences

LETTERS = {"dna": b"ACGT", "protein": b"ACDEFGHIKLMNPQRSTVWYXU*"}


def build(folder, kind, records, **options):
    source = folder / "in.fa"
    source.write_bytes(b"".join(b">r%d\n%s\n" % pair for pair in enumerate(records)))
    return gpublast.format_database(source, out=folder / "db", type=kind, index="fm", **options)


def encoded(database, patterns):
    codes = [database._store.alphabet.encode(pattern).tobytes() + b"\0" for pattern in patterns]
    return Sequences(np.frombuffer(b"".join(codes), np.uint8), np.cumsum([0, *map(len, codes)]))


def brute_force(kind, records, pattern):
    if not pattern or (kind == "dna" and pattern.strip(b"ACGT")):
        return []
    starts, finder = (
        np.cumsum([0, *(len(record) + 1 for record in records)]),
        re.compile(b"(?=%s)" % re.escape(pattern)),
    )
    return [
        start + hit.start() for start, record in zip(starts, records, strict=False) for hit in finder.finditer(record)
    ]


@pytest.mark.parametrize("part", [10**9, 3000])
@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("kind", LETTERS)
def test_counts_and_positions_are_those_of_brute_force(tmp_path, monkeypatch, kind, compact, part):
    monkeypatch.setattr(limits, "PART_BYTES", part)
    rng, letters = random.Random(f"{kind} {compact} {part}"), LETTERS[kind]
    weights = [1 / (1 + place) for place in range(len(letters))]
    records = [bytes(rng.choices(letters, weights, k=size)) for size in (1, 9000, 2, 127, 128, 2999, 700, 20000, 63)]
    records += [records[6], letters[:1] * 500, b"NN" + records[3] + b"N" * 70 + records[4] + b"RN", b"N"]
    database = build(tmp_path, kind, records, compact=compact, chunk_size=1024)
    index, joined = open_fm(database._store), b"".join(records)
    assert (len(index.parts) > 3) == (part == 3000)
    patterns = [b"", joined, b"N", *records, *(bytes([letter]) for letter in letters)]
    patterns += [joined[at : at + rng.choice([2, 3, 5, 9, 40])] for at in rng.sample(range(len(joined)), 150)]
    patterns += [bytes(rng.choices(letters, k=rng.randint(2, 9))) for _ in range(50)]
    patterns += [a[-4:] + b[:4] for a, b in zip(records, records[1:], strict=False)]
    expected, given = [brute_force(kind, records, pattern) for pattern in patterns], encoded(database, patterns)
    counts, numbers, positions = index.locate(given, 10**30)
    assert index.count(given).tolist() == counts.tolist() == list(map(len, expected))
    pairs = [(number, position) for number, found in enumerate(expected) for position in found]
    assert list(zip(numbers.tolist(), positions.tolist(), strict=True)) == pairs
    limited, numbers, positions = index.locate(given, 3)
    kept = list(zip(numbers.tolist(), positions.tolist(), strict=True))
    assert limited.tolist() == counts.tolist()
    assert np.bincount(numbers, minlength=len(counts)).tolist() == np.minimum(counts, 3).tolist()
    assert kept == sorted(set(kept) & set(pairs))
