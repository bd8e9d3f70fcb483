"""The host's side of each CUDA kernel: the back ends' seeders, with a stream as each method's first argument.

A method may be run again from its start, on any device, and by many threads at once.
"""

import numpy as np

from gpublast.kernels.common.twohit import replay_diagonal
from gpublast.kernels.common.word_replay import SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cuda.gapless import scan_diagonal
from gpublast.kernels.cuda.word_scan import scan_sample
from gpublast.kernels.layout import Array, Packed, Profile, Samples, Seeding
from gpublast.runtime.residents import Tables
from gpublast.runtime.streams import Stream


class DeviceSeeder:
    def __init__(self, profile: Profile, seeding: Seeding) -> None:
        self._tables, self._seeding = Tables(*profile, seeding.words, seeding.cutoffs.clip(1)), seeding
        self._contexts, self._longest = len(seeding.cutoffs), int(np.diff(profile.starts).max())

    def scan(self, stream: Stream, letters: Array) -> Array:
        rows, starts, scores, _, cutoffs = stream.tables(self._tables)
        arguments = rows, starts, scores, cutoffs, stream.subjects(letters), self._longest
        threads = self._contexts * (len(letters) + self._longest)
        return stream.collect(scan_diagonal, threads, arguments, (2,), np.int32)[0]

    def replay(self, stream: Stream, diagonals: Array, letters: Array) -> Array:
        rows, _, scores, words, _ = stream.tables(self._tables)
        arrays = stream.upload(diagonals), rows, scores, words, stream.subjects(letters)
        rules = self._seeding.word_size, self._seeding.threshold, self._seeding.window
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
