"""The host's side of seeding on a device: the back ends' seeders, with a stream as each method's first argument.

A method may be run again from its start, on any device, and by many threads at once.
"""

import functools

import numpy as np

from gpublast.kernels.common.twohit import replay_diagonal
from gpublast.kernels.common.word_replay import SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu.neighbours import list_neighbours
from gpublast.kernels.cuda import gapless
from gpublast.kernels.cuda.cells import PACKED, PORTABLE, Cells
from gpublast.kernels.cuda.neighbour_scan import scan_neighbours
from gpublast.kernels.cuda.word_scan import scan_sample
from gpublast.kernels.layout import Array, Packed, Profile, Samples, Seeding
from gpublast.runtime.residents import Tables
from gpublast.runtime.streams import Stream

# From here up, the host's work on the diagonals that pass the gapless scan should cost more than the word scan does.
# It is an estimate from instruction counts, and is a cutoff of about 30 under BLOSUM62.
_WORDS_FROM_CHANCE = 1e-5


def cells_of(stream: Stream) -> Cells:
    return PORTABLE if stream.device.portable else PACKED


class DeviceSeeder:
    def __init__(self, profile: Profile, seeding: Seeding) -> None:
        self._tables, self._word_size = Tables(profile, seeding), seeding.word_size
        self._tiles = functools.cache(lambda cells: Tables(*gapless.make_tiles(cells, profile, seeding.cutoffs)))
        neighbours = list_neighbours(profile.rows, seeding) if seeding.chance >= _WORDS_FROM_CHANCE else None
        self._neighbours = neighbours and Tables(neighbours)

    def scan(self, stream: Stream, letters: Array) -> Array:
        if self._neighbours:
            arguments = *stream.tables(self._neighbours), *stream.tables(self._tables), stream.subjects(letters)
            words = max(len(letters) - self._word_size, 0)
            return stream.collect(scan_neighbours, words, arguments, (2,), np.int32)[0]
        cells = cells_of(stream)
        scores, *limits = stream.tables(self._tiles(cells))
        blocks, stretches = stream.upload(gapless.share_out(len(scores), letters))
        carry = stream.empty(len(letters) if len(scores) > 1 else 1, np.uint32)
        arguments = scores, blocks, *limits, stretches, stream.subjects(letters), carry
        reports, _ = stream.collect(gapless.scan_kernel(cells), len(blocks), arguments, (4,), np.int32)
        return gapless.reported_cells(cells, reports)

    def replay(self, stream: Stream, diagonals: Array, letters: Array) -> Array:
        profile, seeding = stream.tables(self._tables)
        arrays = stream.upload(diagonals), profile.rows, profile.scores, seeding.words, stream.subjects(letters)
        rules = seeding.word_size, seeding.threshold, seeding.window
        return stream.collect(replay_diagonal, len(diagonals), (*arrays, *rules), (4,), np.int32)[0]


class DeviceWordSeeder:
    def __init__(self, table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array) -> None:
        self._tables = Tables(table, rule, profile, cutoffs, xdrops)

    def scan(self, stream: Stream, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
        arguments = *stream.tables(self._tables)[:2], stream.subjects(subjects), stream.upload(samples)
        return stream.collect(scan_sample, int(samples.before[-1]), arguments, (), np.int64, most)

    def replay(self, stream: Stream, diagonals: Array, cells: Array, subjects: Packed) -> Array:
        arguments = *stream.upload((diagonals, cells)), *stream.tables(self._tables), stream.subjects(subjects)
        return stream.collect(replay_words, len(diagonals) - 1, arguments, (SEED_COLUMNS,), np.int32)[0]
