import numpy as np
import pytest

import gpublast
from gpublast.arrays import gather
from gpublast.kernels.layout import HSP


@pytest.mark.parametrize("count", [0, 1, 2, 127, 128, 1000])
@pytest.mark.parametrize("kind", [np.uint8, ">i4", HSP])
def test_ranges_are_gathered_alike_however_many(kind, count):
    random = np.random.default_rng(count)
    source = np.frombuffer(random.bytes(900 * np.dtype(kind).itemsize), kind)
    starts, stops = np.sort(random.integers(0, len(source) + 1, (count, 2), np.int32)).T
    gathered = gather(source, starts, stops)
    assert gathered.dtype == source.dtype
    assert gathered.tobytes() == b"".join(
        source[start:stop].tobytes() for start, stop in zip(starts, stops, strict=True)
    )


@pytest.mark.parametrize("last", [(-1, 2), (8, 11), (5, 4)])
def test_the_kernel_refuses_a_range_outside_its_array(last):
    with pytest.raises(IndexError):
        gather(np.zeros(10, np.uint8), *np.array([(0, 10)] * 200 + [last]).T)


@pytest.mark.parametrize("letters", ["ACGT", "MKVLE"])
def test_spans_that_overlap_touch_or_cross_chunks_are_read_whole(tmp_path, letters):
    random = np.random.default_rng(5)
    text = "".join(random.choice(list(letters), 30_000))
    store = gpublast.format_database({"s": text, "t": text}, out=tmp_path / "db", chunk_size="2K")._store
    for step, size in (97, 400), (500, 500), (700, 31), (9000, 9100):
        starts = np.arange(0, len(text) - size, step)
        read = store.alphabet.decode(store.read(np.column_stack([starts, starts + size])).letters)
        assert read == "".join(text[start : start + size - 1] + "-" for start in starts)
