"""The host's side of seeding on a device: the seeders of execution/backends.py, with a seat as the first argument."""

from collections.abc import Sequence

import numpy as np

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.protein_scan import ProteinScans
from gpublast.execution.gpu.rows import DeviceRows, sort_rows
from gpublast.execution.gpu.streams import Tables
from gpublast.kernels.common.stretches import STRETCH_COLUMNS, find_stretches
from gpublast.kernels.common.twohit import NOTHING_BARRED, UNGAPPED_COLUMNS, replay_stretch
from gpublast.kernels.common.word_replay import NO_EDGES, SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cuda.grid import MARGIN
from gpublast.kernels.cuda.word_scan import scan_sample
from gpublast.kernels.layout import Array, Packed, Profile, Samples, Seeding, Sequences

_BY_DIAGONAL = np.array([(0, 1), (1, 1)], np.int32)


class DeviceSeeder:
    def __init__(self, profile: Profile, seeding: Seeding, scans: Sequence[str] | None = None) -> None:
        self._tables = Tables(profile, seeding, _BY_DIAGONAL)
        self._scans = ProteinScans(profile, seeding, scans)

    def scan(self, seat: Seat, subjects: Sequences) -> DeviceRows:
        scan = self._scans.scan_for(seat.device)
        size = len(subjects.letters)
        with seat.stream() as stream:
            profile, seeding, order = stream.tables(self._tables)
            padded = stream.upload_with_margins(subjects.letters, MARGIN)
            there = Sequences(padded[MARGIN : MARGIN + size], stream.upload(subjects.starts))
            cells, _ = stream.collect("cells", self._scans.filler(stream, seat, scan, padded, size), (2,), np.int32)
            cells = sort_rows(stream, cells, order)
            stretches = stream.empty((len(cells), STRETCH_COLUMNS), np.int32)
            count = stream.counters()
            stream.launch(find_stretches, len(cells), (cells, profile, seeding, there, stretches, count))
            return DeviceRows(seat, stretches[: stream.read_counters(count)[0]], there)

    def replay(
        self, seat: Seat, stretches: DeviceRows, subjects: Sequences, barred: Array = NOTHING_BARRED
    ) -> DeviceRows:
        with seat.stream() as stream:
            arguments = stretches.rows, *stream.tables(self._tables)[:2], stretches.subjects, stream.upload(barred)
            hits, _ = stream.collect_from(replay_stretch, len(stretches), arguments, (UNGAPPED_COLUMNS,), np.int32)
            return DeviceRows(seat, hits, stretches.subjects)


class DeviceWordSeeder:
    def __init__(self, table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array) -> None:
        self._tables = Tables(table, rule, profile, cutoffs, xdrops)

    def scan(
        self, seat: Seat, subjects: Packed, samples: Samples, most: int, wanted: Array | None = None
    ) -> tuple[Array, int]:
        """It reports the pairs that are not wanted too. The host's next bound drops them."""
        threads = int(samples.before[-1])
        with seat.stream() as stream:
            arguments = *stream.tables(self._tables)[:2], *stream.upload((subjects, samples))
            cells, count = stream.collect_from(scan_sample, threads, arguments, (), np.int64, most)
            return stream.download(cells), count

    def replay(
        self, seat: Seat, diagonals: Array, cells: Array, states: Array, subjects: Packed, edges: Array = NO_EDGES
    ) -> Array:
        with seat.stream() as stream:
            listed = stream.upload((diagonals, cells, states))
            arguments = *listed, *stream.tables(self._tables), *stream.upload((subjects, edges))
            # A cell gives at most one seed. A second launch for more room would start from the changed states.
            seeds = stream.empty((len(cells), SEED_COLUMNS), np.int32)
            count = stream.counters()
            stream.launch(replay_words, len(states), (*arguments, seeds, count))
            states[:] = stream.download(listed[2])
            return stream.download(seeds[: stream.read_counters(count)[0]])
