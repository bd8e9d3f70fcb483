"""Cut the reads into parts, and compare each part with itself and with every later one.

A row's query is the earlier of its two reads, and rows are in order of query and then of target. So the text does not
depend on where parts or units end, and a job's place in it is the number of reads that are finished.
"""

import contextlib
import functools
import itertools
import logging
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import xxhash

from gpublast.execution.opening import open_scheduler
from gpublast.execution.scheduler import Scheduler, within_threads
from gpublast.execution.shared import Shared
from gpublast.kernels.cpu.overlap.overlap_layout import LONGEST, PackedReads
from gpublast.kernels.cpu.overlap.overlap_pack import pack_reads
from gpublast.seqio.sources import Source
from gpublast.tools.overlap.aligners import EXACT
from gpublast.tools.overlap.exact import build_index, word_size
from gpublast.tools.overlap.merging import Lines, merged
from gpublast.tools.overlap.pairs import Pair, Pieces
from gpublast.tools.overlap.parts import LARGEST, ReadPart, cut_into_parts, save_part
from gpublast.tools.overlap.reading import packed_blocks

_FIXED = 192 << 20  # bytes: Python, numba and the kernels
_FOR_A_THREAD = 40 << 20
_FOR_A_ROW = 1000  # of a unit: its text, in each of the results that wait for one thread
_MOST_ROWS = 1 << 17  # of a unit
_FOR_STRINGS = 16  # times less room for a part that an aligner will spell out and index in its own way
_MOST_FILES = 32  # past so many, neighbours share a part, since the pairs grow as the square
_log = logging.getLogger("gpublast")


@dataclass(frozen=True)
class OverlapRequest:
    sources: Sequence[Source]
    least: int
    aligner: str
    threads: int
    memory: int
    cluster: str | None
    scratch: Path | None


class _Kept(NamedTuple):
    part: ReadPart | Path
    reads: int  # how many
    words: int


class OverlapJob(contextlib.ExitStack):
    """The reads are taken when they are first needed. Leaving it stops the work and removes its files."""

    def __init__(self, request: OverlapRequest, is_verbose: bool = False) -> None:
        super().__init__()
        self._request = request
        self._is_verbose = is_verbose
        self._digest = xxhash.xxh3_128()
        spare = request.memory - _FIXED
        self._threads = min(request.threads, max(spare // 3 // _FOR_A_THREAD, 1))
        self._most_rows = min(spare // 3 // self._threads // _FOR_A_ROW, _MOST_ROWS)
        self._room = min(spare * 2 // 5 // (1 if request.aligner == EXACT else _FOR_STRINGS), LARGEST)
        self._reads = 0  # the number in all the parts
        self._share = 0.0  # the share of the work that is done

    def fingerprint(self) -> str:
        """Of the ids and the letters, however they are spread over files."""
        return self._digest.hexdigest() if self._parts else ""

    def progress(self) -> tuple[float, float | None]:
        return self._reads * self._share, self._reads or None

    def texts(self, skipped: int = 0) -> Iterator[tuple[str, int]]:
        """Blocks of PAF, each with the number of reads that it finishes, counting from the very first."""
        parts = self._parts
        first = 0
        work = sum(part.reads * (len(parts) - number) for number, part in enumerate(parts))
        for number, queries in enumerate(parts):
            later = parts[number:]
            start = min(max(skipped - first, 0), queries.reads)
            self._share += start * len(later) / work
            if start < queries.reads:
                pairs = (self._counted(pair, work) for pair in self._pairs(queries, later, start))
                for lines in merged(pairs, self._folder) if later[1:] else itertools.chain.from_iterable(pairs):
                    yield str(lines.text.data, "utf-8"), first + lines.stop
            first += queries.reads

    def _pairs(self, queries: _Kept, later: list[_Kept], start: int) -> Iterator[Iterator[Lines]]:
        """Merging holds a piece of every pair at once, so many pairs get small ones."""
        aligner = self._request.aligner
        least = self._request.least
        most_rows = self._most_rows * 4 // max(len(later), 4) + 1
        pieces = Pieces(self._scheduler, most_rows, queries.words / queries.reads, aligner)
        pairs = (Shared(Pair, queries.part, None if it is queries else it.part, aligner, least) for it in later)
        return pieces.of(pairs, start, queries.reads)

    def _counted(self, pair: Iterator[Lines], work: int) -> Iterator[Lines]:
        for lines in pair:
            self._share += (lines.stop - lines.start) / work
            yield lines

    @functools.cached_property
    def _scheduler(self) -> Scheduler:
        threads = self._threads
        cluster = self._request.cluster
        return self.enter_context(open_scheduler(threads, cluster) if cluster else within_threads(threads))

    @functools.cached_property
    def _folder(self) -> Path:
        place = self._request.scratch or (Path() if self._request.cluster else None)
        folder = tempfile.TemporaryDirectory(prefix="gpublast-parts-", dir=place, ignore_cleanup_errors=True)
        return Path(self.enter_context(folder)).resolve()

    @functools.cached_property
    def _parts(self) -> list[_Kept]:
        """A lone part stays in memory, unless a cluster needs it."""
        sources = self._request.sources
        local = self._scheduler.local
        parts = list[_Kept]()
        together = -(-len(sources) // _MOST_FILES)
        files = (self._blocks(sources[first : first + together]) for first in range(0, len(sources), together))
        for reads, is_last in cut_into_parts(files, self._room, local):
            part = ReadPart(reads, build_index(reads, self._request.least, local))
            stays = is_last and not parts and not self._request.cluster
            kept = part if stays else save_part(part, self._folder / str(len(parts)))
            parts.append(_Kept(kept, len(reads.starts) - 1, len(reads.records)))
            del reads, part
        self._reads = sum(part.reads for part in parts)
        pairs = len(parts) * (len(parts) + 1) // 2
        if self._is_verbose:
            _log.info("reads: %s, parts: %d, pairs of parts: %d", f"{self._reads:,}", len(parts), pairs)
        return parts

    def _blocks(self, sources: Sequence[Source]) -> Iterator[PackedReads]:
        least = self._request.least
        window = least if self._request.aligner == EXACT else LONGEST + 1  # the others need no seeds
        pack = functools.partial(pack_reads, word=word_size(least), least=window)
        for source in sources:
            for block in packed_blocks(source, pack, self._scheduler.local):
                self._digest.update(block.records.data)
                yield block
