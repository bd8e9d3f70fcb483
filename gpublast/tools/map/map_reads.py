"""`map_reads`: check the settings, run batches of reads on threads, and hand out the results in order."""

import functools
import itertools
import logging
import numbers
import time
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import numpy as np

from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, store_of
from gpublast.db.index.fm.search import FmIndex
from gpublast.errors import DatabaseError, SettingError
from gpublast.execution.limits import thread_count
from gpublast.execution.scheduler import Scheduler, made_ahead
from gpublast.kernels.cpu.map.map_layout import MOST_ERRORS, Reads
from gpublast.kernels.cpu.map.map_lines import Placements
from gpublast.options.settings import DEFAULT_LIMIT
from gpublast.seqio.sources import Source, name_of
from gpublast.tools.map.formats import Format
from gpublast.tools.map.placer import Placer
from gpublast.tools.map.reads import name_at, part_of, read_blocks

_MOST_READS = 1 << 13  # in a unit
_UNIT_SECONDS = 0.05
_UNIT_BYTES = 1 << 23  # a unit that has so much output leaves the rest until that is written
_log = logging.getLogger("gpublast")

_Piece = tuple[Reads, Placements] | str  # a round, and after it the blocks of its lines


class Placement(NamedTuple):
    """Where a read lies. `start` and `end` count from 1 on the forward strand, and both are included."""

    subject: str
    start: int
    end: int
    strand: str  # "+" or "-"
    errors: int
    cigar: str  # along the forward strand
    mismatches: tuple[int, ...]  # places in the read as given, from 1
    site: str  # the subject under the read as given: lower case where they differ, and "-" for a letter that it lacks


class MappedRead(NamedTuple):
    id: str
    placements: list[Placement]  # by errors, and then in the database's order
    total: int  # more than there are placements if the limit was reached


def map_reads(
    reads: Source,
    database: Source | Database,
    *,
    mismatches: int | None = None,
    edits: int | None = None,
    all: bool = False,
    limit: int | None = None,
    threads: int | None = None,
) -> "ReadMapping":
    """Place each read on both strands of a DNA database, within so many `mismatches` or `edits`.

    A read gets its placements with the fewest errors, up to `limit` (1,000), or with `all` every placement.
    """
    if (mismatches is None) == (edits is None):
        raise SettingError("give either `mismatches` or `edits`")
    setting, errors = ("mismatches", mismatches) if edits is None else ("edits", edits)
    if not isinstance(errors, numbers.Integral) or not 0 <= int(errors) <= MOST_ERRORS:
        raise SettingError(f"`{setting}` must be a whole number from 0 to {MOST_ERRORS}, not {errors!r}")
    if limit is not None and all:
        raise SettingError("`all` gives every placement, so it takes no `limit`")
    if limit is not None and (not isinstance(limit, numbers.Integral) or limit < 1):
        raise SettingError(f"`limit` must be a whole number from 1 up, not {limit!r}")
    threads = thread_count(threads)
    opened = open_database(database, "dna", hint=" --index fm", index="fm", threads=threads)
    if opened.type != "dna":
        raise DatabaseError(f"{opened.name}: a {store_of(opened).alphabet} database, and map needs a DNA one")
    index = FmIndex(store_of(opened))
    blocks = read_blocks(reads, int(errors))
    first = list(itertools.islice(blocks, 1))  # so that a wrong file is refused before anything is written
    most = None if all else int(limit or DEFAULT_LIMIT)
    placer = Placer(store_of(opened), index, name_of(reads), int(errors), edits is not None, most)
    return ReadMapping(opened, placer, itertools.chain(first, blocks), threads)


class ReadMapping(Iterator[MappedRead]):
    """An iterator over the reads, in order. The work is done as it is read, or else by `write`."""

    def __init__(self, database: Database, placer: Placer, blocks: Iterator[Reads], threads: int) -> None:
        self._store = store_of(database)
        self._placer = placer
        self._blocks = blocks
        self._threads = threads
        self._size = 1
        self._has_begun = False

    def __next__(self) -> MappedRead:
        return next(self._results)

    def write(self, file: TextIO, outfmt: str = "sam") -> None:
        """Map all the reads, and write their lines as they come. `outfmt` is "sam" or "table"."""
        layout = self._begin(outfmt, is_for_file=True)
        file.write(layout.header)
        for piece in self._pieces(layout):
            if isinstance(piece, str):
                file.write(piece)

    def _begin(self, outfmt: str, is_for_file: bool) -> Format:
        if self._has_begun:
            raise SettingError("these reads have been taken already; call map_reads again")
        layout = Format(outfmt, self._store, self._placer.reference, is_for_file)
        self._has_begun = True
        return layout

    @functools.cached_property
    def _results(self) -> Iterator[MappedRead]:
        pieces = self._pieces(self._begin("table", is_for_file=False))
        lines = (line for piece in pieces if isinstance(piece, str) for line in piece.split("\n")[:-1])
        for reads, placed in (piece for piece in pieces if not isinstance(piece, str)):
            counts = np.minimum(placed.totals, np.diff(placed.firsts)).tolist()
            for number, (count, total) in enumerate(zip(counts, placed.totals.tolist(), strict=True)):
                yield MappedRead(name_at(reads, number), list(map(_placement, itertools.islice(lines, count))), total)

    def _pieces(self, layout: Format) -> Iterator[_Piece]:
        limited = 0
        example = ""
        with Scheduler(self._threads) as scheduler:
            units = (functools.partial(self._unit, layout, reads) for reads in self._batches())
            for piece in itertools.chain.from_iterable(scheduler.map(units)):
                if not isinstance(piece, str) and (is_cut := piece[1].totals > np.diff(piece[1].firsts)).any():
                    limited = limited + is_cut.sum()
                    example = example or name_at(piece[0], int(is_cut.argmax()))
                yield piece
        if limited:
            message = "%s: %d of the reads had more best placements than the limit of %d, such as %s"
            _log.warning(message, self._placer.source, limited, self._placer.limit, example)

    def _batches(self) -> Iterator[Reads]:
        for block in self._blocks:
            start = 0
            while start < len(block.starts) - 1:
                stop = start + self._size
                yield part_of(block, start, stop)
                start = stop

    def _unit(self, layout: Format, reads: Reads) -> Iterator[_Piece]:
        """It also sizes later batches, since a read may cost a microsecond or a second. That changes no output."""
        started = time.thread_time()
        pieces, size = made_ahead(self._work(layout, reads), _size_of, _UNIT_BYTES)
        load = max((time.thread_time() - started) / _UNIT_SECONDS, 2 * size / _UNIT_BYTES, 1 / 16)
        self._size = min(max(int((len(reads.starts) - 1) / load), 1), _MOST_READS)
        return pieces

    def _work(self, layout: Format, reads: Reads) -> Iterator[_Piece]:
        for found in self._placer.rounds(reads):
            yield found
            yield from layout.lines(*found)


def _size_of(piece: _Piece) -> int:
    return len(piece) if isinstance(piece, str) else piece[1].placements.nbytes


def _placement(line: str) -> Placement:
    _, subject, start, end, strand, errors, cigar, mismatches, site = line.split("\t")
    places = () if mismatches == "." else tuple(map(int, mismatches.split(",")))
    return Placement(subject, int(start), int(end), strand, int(errors), cigar, places, site)
