"""A search's queries: read once as they are needed, or surveyed first, for a shard or a journal."""

import contextlib
import copy
import itertools
import logging
import pickle
import tempfile
import threading
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
import xxhash

from gpublast.disk import names_stream
from gpublast.errors import GpublastError
from gpublast.execution.limits import usual_memory
from gpublast.seqio.alphabets import Alphabet, take_sample
from gpublast.seqio.long_records import Room
from gpublast.seqio.ranges import within
from gpublast.seqio.records import Records
from gpublast.seqio.sources import Source, as_path, read_records
from gpublast.seqio.untidy.mixtures import unmixed

_FIRST_QUERIES = 1000


class Survey(NamedTuple):
    count: int  # type: ignore[assignment]
    positions: int  # letters, and a sentinel after each query
    digest: str  # the same however the file is wrapped or compressed


class Queries:
    def __init__(
        self, source: Source, letters: range | None, shard: tuple[int, int] | None, max_memory: int | None
    ) -> None:
        """Only these `letters` of each query are searched, and only the queries of this `shard`.

        A query is refused if its search could not keep to `max_memory`, which is in bytes.
        """
        self._source = source
        self._letters = letters
        self._shard = shard
        self._room = Room.for_queries(max_memory or usual_memory())
        path = as_path(source)
        self.sample, blocks = take_sample(read_records(source, room=self._room))
        self._blocks = self._within(blocks)
        self.can_reread = bool(path and not names_stream(path) and path.is_file())
        self.can_read_ahead = self.can_reread or isinstance(source, list | tuple | dict)
        self._survey: Survey | None = None
        self._lock = threading.Lock()
        self.skipped = 0  # positions of the share that `blocks` left out

    def expect(self, alphabet: Alphabet, is_named: bool) -> None:
        """Check each query's alphabet as it is read, and those of the sample at once."""
        _, self._blocks = take_sample(unmixed(self._blocks, alphabet, is_named, "name the program"))

    def start_shorter_than(self, length: int) -> bool:
        """Say whether the first thousand queries are all shorter than this, and not all empty."""
        seen: list[Records] = []
        lengths: list[int] = []
        while len(lengths) < _FIRST_QUERIES and max(lengths, default=0) < length:
            if (block := next(self._blocks, None)) is None:
                break
            seen.append(block)
            lengths += (np.diff(block.starts[: _FIRST_QUERIES + 1]) - 1).tolist()
        self._blocks = itertools.chain(seen, self._blocks)
        return 0 < max(lengths[:_FIRST_QUERIES], default=0) < length

    def survey(self) -> Survey:
        """Count and hash the queries. If they can be read only once, call this before `blocks`, to spool them."""
        with self._lock:
            if self._survey is None and self.can_reread:
                with _unheard():
                    self._survey = _surveyed(self._within(read_records(self._source, room=self._room)))
            elif self._survey is None:
                spool = tempfile.TemporaryFile(prefix="gpublast-")  # noqa: SIM115
                self._survey = _surveyed(_spooling(self._blocks, spool))
                self._blocks = _spooled(spool)
            return self._survey

    def share(self) -> range | None:
        """Return the positions at which this shard's queries start, if that can be known."""
        number, shards = self._shard or (1, 1)
        if not (self.can_reread or self._survey or self._shard):
            return None
        total = self.survey().positions
        return range(-(-total * (number - 1) // shards), -(-total * number // shards))

    def blocks(self, first: int) -> tuple[int, Iterator[Records]]:
        """Skip to query `first` or to the shard's start. Return the number of the next query, and the blocks left."""
        share = self.share() if self._shard else None
        number = 0
        position = 0
        start = share.start if share else 0
        if share is not None and not share:
            return 0, iter(())
        for block in self._blocks:
            skipped = max(int(block.starts.searchsorted(start - position)), first - number)
            if skipped < len(block.titles):
                position += int(block.starts[skipped])
                self.skipped = position - start
                rest = block.part(skipped, len(block.titles)) if skipped else block
                return number + skipped, self._until(rest, share.stop - position if share else np.inf)
            number += len(block.titles)
            position += len(block.letters)
        return number, iter(())

    def read_ahead(self, first: int) -> tuple[int, Iterator[Records]]:
        """Do as `blocks` does, with a reader of its own. Warnings and errors are left for the search to give."""
        ahead = copy.copy(self)
        ahead._blocks = _quietly(self._within(read_records(self._source, room=self._room)))
        return ahead.blocks(first)

    def _until(self, block: Records | None, room: float) -> Iterator[Records]:
        while block and room > 0:
            count = int(block.starts.searchsorted(room))
            yield block if count >= len(block.titles) else block.part(0, count)
            room -= len(block.letters)
            block = next(self._blocks, None) if room > 0 else None

    def _within(self, blocks: Iterator[Records]) -> Iterator[Records]:
        return within(blocks, self._letters, keeps_wholes=True) if self._letters else blocks


def _surveyed(blocks: Iterator[Records]) -> Survey:
    count = 0
    positions = 0
    titles = xxhash.xxh3_64()
    letters = xxhash.xxh3_64()
    for block in blocks:
        count += len(block.titles)
        positions += len(block.letters)
        titles.update(b"\n".join([*block.titles, b""]))
        letters.update(block.letters)
    return Survey(count, positions, titles.hexdigest() + letters.hexdigest())


def _spooling(blocks: Iterator[Records], spool: IO[bytes]) -> Iterator[Records]:
    for block in blocks:
        pickle.dump(block, spool)
        yield block


def _spooled(spool: IO[bytes]) -> Iterator[Records]:
    with spool, contextlib.suppress(EOFError):
        spool.seek(0)
        while True:
            yield pickle.load(spool)


def _quietly(blocks: Iterator[Records]) -> Iterator[Records]:
    while True:
        block = None
        with _unheard(), contextlib.suppress(GpublastError, OSError):
            block = next(blocks, None)
        if block is None:
            return
        yield block


@contextlib.contextmanager
def _unheard() -> Iterator[None]:
    """Silence this thread's warnings, since the search gives them when it reads the queries itself."""
    log = logging.getLogger("gpublast")
    thread = threading.get_ident()

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_anothers)
    try:
        yield
    finally:
        log.removeFilter(is_anothers)
