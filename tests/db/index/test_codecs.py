import itertools
import random

import numpy as np
import pytest

from gpublast.db.index.qgram.layout import CODECS
from gpublast.kernels.cpu.qgram.join import find_lists, intersect
from gpublast.kernels.cpu.qgram.postings import CURSOR, PostingCoding, encode
from gpublast.kernels.cpu.util.bitstream import SLACK
from oracles import qgram


def encoded(lists, codec, universe, shift=0, buckets=1):
    """The directory and the bits that the kernel writes."""
    postings = np.array([gram << 32 | block for gram in sorted(lists) for block in lists[gram]])
    coding, directory = PostingCoding(CODECS.index(codec), universe, shift), np.zeros(buckets + 1, np.int64)
    size = encode(postings, coding, directory, np.empty(0, np.uint8), 0)
    stream = np.zeros(-(-size // 8) + SLACK, np.uint8)
    assert encode(postings, coding, directory, stream, 0) == size
    bits = "".join(f"{byte:08b}" for byte in stream)
    assert "1" not in bits[size:]
    return np.maximum.accumulate(directory).tolist(), bits[:size]


def decoded(directory, bits, gram, codec, universe, shift=0, cuts=()):
    """One list, as the kernels read it in windows between these cuts."""
    stream = np.frombuffer(np.packbits(list(map(int, bits))).tobytes() + b"\xff" * SLACK, np.uint8)
    coding, cursors = PostingCoding(CODECS.index(codec), universe, shift), np.zeros(1, CURSOR)
    find_lists(
        stream, coding, np.array([gram]), np.array([0]), *np.array(directory)[gram >> shift :, None][:2], cursors
    )
    found = np.zeros(universe // 8 + 1, np.uint8)
    scratch = (*np.empty((2, len(bits) + 1), np.int32), np.zeros(universe // 8 + 1, np.uint8))
    for window in itertools.pairwise([0, *cuts, universe]):
        spans = np.full((1, 2), -1, np.int32)
        intersect(stream, coding, cursors, np.zeros((1, 1), np.int32), *window, spans, *scratch, found)
    return [8 * at + bit for at in np.flatnonzero(found != 0).tolist() for bit in range(8) if found[at] >> bit & 1]


def header(count, bits):
    return "1" + qgram.delta(count) + qgram.delta(bits - count + 1)


@pytest.mark.parametrize(
    ("codec", "number", "code"),
    [
        ("gamma", 9, "0001001"),
        ("gamma", 4, "00100"),
        ("delta", 13, "00100101"),
        ("delta", 7, "01111"),
        ("delta", 17, "001010001"),
    ],
)
def test_published_codes(codec, number, code):
    """A list of one block holds its number, counted from 1."""
    entry = header(1, len(code)) + code
    assert encoded({0: [number - 1]}, codec, 100) == ([0, len(entry)], entry)
    assert decoded([0, len(entry)], entry, 0, codec, 100) == [number - 1]


@pytest.mark.parametrize(("codec", "bits"), [("gamma", 33), ("delta", 36)])
def test_published_gaps(codec, bits):
    gaps = "".join(map(getattr(qgram, codec), [14, 3, 8, 4, 1, 6, 6]))
    assert len(gaps) == bits
    blocks = [number - 1 for number in (14, 17, 25, 29, 30, 36, 42)]
    assert encoded({0: blocks}, codec, 100)[1] == header(7, bits) + gaps


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("universe", [1, 2, 65, 1000, 2**19, 2**27])
def test_random_lists(codec, universe):
    rng, shift = random.Random(universe), 28 if universe > 1000 else 2
    lists = {(4 << shift) - 1: [universe - 1], 0: list(range(min(universe, 200)))}
    lists[1] = sorted({*lists[0][:150], universe - 1})  # a long gap after short ones
    for _ in range(6):
        count = min(universe, rng.choice([1, 2, 7, 64, 300]))
        lists[rng.randrange(3, 2 << shift)] = sorted(rng.sample(range(universe), count))
    directory, bits = encoded(lists, codec, universe, shift, 4)
    assert (directory, bits) == qgram.stream(lists, codec, universe, shift, 4)
    for gram in [*lists, 2, 2 << shift]:
        cuts = sorted(rng.choices([*lists.get(gram, []), rng.randrange(universe)], k=rng.choice([0, 5])))
        assert decoded(directory, bits, gram, codec, universe, shift, cuts) == lists.get(gram, [])
