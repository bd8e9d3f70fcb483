"""Put one part's lines against each later part into the order of its reads, by way of a temporary file."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from gpublast.kernels.cpu.overlap.overlap_lines import deal
from gpublast.kernels.layout import Array
from gpublast.tools.overlap.parts import naming


class Lines(NamedTuple):
    """Of a part's reads from `start` on, number i has `text[bounds[i] : bounds[i + 1]]`."""

    start: int
    text: Array
    bounds: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.bounds) - 1


def merged(pairs: Iterable[Iterable[Lines]], folder: Path) -> Iterator[Lines]:
    """Each pair of parts gives lines for the same reads, cut anywhere. One piece of each is in memory at a time."""
    with naming(folder), tempfile.TemporaryFile(dir=folder) as file:
        places = [[_put(file, lines) for lines in pair] for pair in pairs]
        streams = [map(_take, [file] * len(pair), pair) for pair in places]
        heads = [next(stream) for stream in streams]
        start = heads[0].start
        while True:
            stop = min(head.stop for head in heads)
            yield _interleaved(heads, start, stop)
            try:
                heads = [
                    next(stream) if head.stop == stop else head for head, stream in zip(heads, streams, strict=True)
                ]
            except StopIteration:
                return
            start = stop


def _put(file: IO[bytes], lines: Lines) -> int:
    place = file.tell()
    pickle.dump(lines, file, pickle.HIGHEST_PROTOCOL)
    return place


def _take(file: IO[bytes], place: int) -> Lines:
    file.seek(place)
    lines: Lines = pickle.load(file)
    return lines


def _interleaved(heads: list[Lines], start: int, stop: int) -> Lines:
    spans = [head.bounds[start - head.start : stop - head.start + 1] for head in heads]
    bounds = np.sum([span - span[0] for span in spans], axis=0)
    text = np.empty(bounds[-1], np.uint8)
    places = bounds[:-1].copy()
    for head, span in zip(heads, spans, strict=True):
        deal(head.text, span, places, text)
    return Lines(start, text, bounds)
