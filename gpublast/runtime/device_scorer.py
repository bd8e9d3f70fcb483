"""The host's side of Smith-Waterman on a device. As in device_seeders.py, each method's first argument is a stream."""

import functools

import numpy as np

from gpublast.kernels.cuda import smith_waterman
from gpublast.kernels.cuda.cells import PORTABLE, Cells
from gpublast.kernels.layout import Array, Profile, Sequences
from gpublast.runtime.device_seeders import cells_of
from gpublast.runtime.residents import Tables
from gpublast.runtime.streams import Stream

_MOST_PAIRS = 1 << 21  # that are laid out at once
_MOST_CARRY_WORDS = 1 << 26
_CARRY_SHARE = 16  # a launch's carry has at most one word for so many free bytes


class DevicePairScorer:
    def __init__(self, profile: Profile, opening: int, extension: int) -> None:
        @functools.cache
        def tiles(cells: Cells) -> tuple[Tables, Array]:
            scores, firsts = smith_waterman.make_tiles(cells, profile)
            return Tables(scores), firsts

        self._tiles, self._contexts, self._costs = tiles, len(profile.starts) - 1, (opening + extension, extension)

    def all_pairs(self, stream: Stream, subjects: Sequences) -> Array:
        scores = np.empty((self._contexts, len(subjects.starts) - 1), np.int32)
        for first in range(0, scores.size, _MOST_PAIRS):
            pairs = np.arange(first, min(first + _MOST_PAIRS, scores.size))
            scores.ravel()[first : first + _MOST_PAIRS] = self.bounds(stream, subjects, *divmod(pairs, scores.shape[1]))
        return scores

    def bounds(self, stream: Stream, subjects: Sequences, contexts: Array, numbers: Array) -> Array:
        """The exact scores of these pairs."""
        spans = np.column_stack([subjects.starts[numbers], subjects.starts[numbers + 1] - subjects.starts[numbers] - 1])
        letters, cells = stream.subjects(subjects.letters), cells_of(stream)
        scores = self._scores(stream, cells, letters, contexts, spans)
        doubtful = scores >= cells.exact_below
        scores[doubtful] = self._scores(stream, PORTABLE, letters, contexts[doubtful], spans[doubtful])
        return scores

    def _scores(self, stream: Stream, cells: Cells, letters: Array, contexts: Array, spans: Array) -> Array:
        scores = np.empty(len(contexts), np.int32)
        if not len(contexts):
            return scores
        (tiles, firsts), costs = self._tiles(cells), [cells.word(-cost) for cost in self._costs]
        room = min(stream.device.free_bytes() // _CARRY_SHARE + 1, _MOST_CARRY_WORDS)
        for launch in smith_waterman.share_out(cells, firsts, contexts, spans, room):
            carry, output = (
                stream.empty(size, np.uint32) for size in (launch.carry_words, len(launch.slots) // cells.width)
            )
            arguments = *stream.tables(tiles), *stream.upload(launch[:3]), letters, *costs, carry, output
            stream.launch(smith_waterman.score_kernel(cells), len(launch.blocks), arguments)
            found, is_pair = stream.download(output).view(cells.dtype), launch.pairs >= 0
            scores[launch.pairs[is_pair]] = found[is_pair].clip(max=cells.exact_below)
            del carry, arguments
        return scores
