"""Parse and pack FASTA or FASTQ on all the threads.

The text is cut where a record seems to start. Wrapped FASTQ can mislead that guess: then a piece ends in an unfinished
record, and the next piece is parsed again with that in front.
"""

import functools
import itertools
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.errors import InputError
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.map import map_parse
from gpublast.kernels.cpu.map.map_layout import Reads
from gpublast.kernels.cpu.overlap.overlap_layout import LONGEST, PackedReads
from gpublast.seqio import fasta, sources
from gpublast.seqio.streams import read_text_to_the_fault
from gpublast.seqio.untidy import heads
from gpublast.tools.map.reads import FAULTS, from_records, name_at, with_plain_names

_PIECE = 1 << 20  # bytes, so that its arrays stay in the processor's cache
_LONGEST_RECORD = 3 * LONGEST  # bytes
_PLACE = "\0"  # in a message, stands for the record at which reading stopped, until all before it are parsed
_log = logging.getLogger("gpublast")

_Pack = Callable[[Reads], PackedReads]


class _Parsed(NamedTuple):
    text: bytes
    reads: Reads
    packed: PackedReads | None  # unless a read needs a closer look
    taken: int  # bytes
    lines: int  # in those
    fault: int
    at: int


class Reader:
    def __init__(self, source: sources.Source, pack: _Pack) -> None:
        self._source, self._name, self._pack = source, sources.name_of(source), pack
        self._count = self._lines = 0
        self._broken: InputError | None = None

    def blocks(self, scheduler: Scheduler) -> Iterator[PackedReads]:
        """None is empty."""
        path = sources.as_path(self._source)
        texts = read_text_to_the_fault(path, lambda: _PLACE) if path else sources.read_text(self._source)
        try:
            head = next(texts, b"")
        except InputError as error:
            raise self._placed(error) from None
        heads.refuse_foreign(head, self._name)
        is_fastq, rest = head.lstrip().startswith(b"@"), b""
        pieces = self._pieces(itertools.chain([head], texts), is_fastq)
        for parsed in scheduler.map(functools.partial(self._parse, piece, is_fastq) for piece in pieces):
            if rest:
                parsed = self._parse(rest + parsed.text, is_fastq)
            rest = parsed.text[parsed.taken :] if is_fastq else b""
            for packed in self._accept(parsed, is_fastq):
                self._count += len(packed.starts) - 1
                if len(packed.starts) > 1:
                    yield packed
        if self._broken:
            raise self._placed(self._broken)
        if rest:
            raise InputError(f"{self._name}, record {self._count + 1:,}: {FAULTS[map_parse.CUT_SHORT]}")
        if not self._count:
            _log.warning("%s: no reads", self._name)

    def _placed(self, error: InputError) -> InputError:
        return InputError(str(error).replace(_PLACE, f"{self._name}, record {self._count + 1:,}"))

    def _pieces(self, texts: Iterator[bytes], is_fastq: bool) -> Iterator[bytes]:
        """Each ends with a line break. A fault in reading waits, so that the records before it are counted."""
        rest = b""
        try:
            for text in texts:
                for start in range(0, len(text), _PIECE):
                    rest += memoryview(text)[start : start + _PIECE]
                    if cut := _fastq_cut(rest) if is_fastq else rest.rfind(b"\n>") + 1:
                        yield rest[:cut]
                        rest = rest[cut:]
                if len(rest) > _LONGEST_RECORD:
                    raise InputError(f"{_PLACE}: it is past the limit of {LONGEST:,} letters")
        except InputError as error:
            self._broken = error
            if is_fastq:
                yield rest[: rest.rfind(b"\n") + 1]
        else:
            yield rest + b"\n"

    def _parse(self, text: bytes, is_fastq: bool) -> _Parsed:
        letters = np.frombuffer(text, np.uint8)
        codes, qualities, names = np.empty((3, len(text)), np.uint8)
        starts, name_starts = np.empty((2, len(text) // 2 + 1), np.int64)
        room = Reads(codes, qualities, starts, names, name_starts)
        count, taken, fault, at = map_parse.split_reads(letters, is_fastq, room)
        reads = Reads(codes, qualities, starts[: count + 1], names[: name_starts[count]], name_starts[: count + 1])
        is_plain = np.diff(reads.name_starts).all() and reads.names.max(initial=0) < 128
        packed = self._pack(reads) if is_plain and len(text) <= LONGEST else None
        return _Parsed(text, reads, packed, taken, int(np.count_nonzero(letters[:taken] == ord("\n"))), fault, at)

    def _accept(self, parsed: _Parsed, is_fastq: bool) -> Iterator[PackedReads]:
        """FASTA with anything unusual in it goes to the parser that every command shares."""
        text = parsed.text
        if parsed.fault in (map_parse.WHOLE, map_parse.CUT_SHORT):
            yield parsed.packed or self._checked(parsed.reads)
            self._lines += parsed.lines
        elif is_fastq:
            record, line = self._count + len(parsed.reads.starts), self._lines + text.count(b"\n", 0, parsed.at) + 1
            letter = text[parsed.at : parsed.at + 4].decode(errors="replace")[0]
            raise InputError(f"{self._name}, record {record:,}, line {line:,}: {FAULTS[parsed.fault].format(letter)}")
        else:
            blocks = fasta.parse(iter([text]), self._name, keep_empty=True, lines_before=self._lines, is_list=True)
            for records in blocks:
                yield self._checked(from_records(records))
            self._lines += text.count(b"\n")

    def _checked(self, reads: Reads) -> PackedReads:
        if (lengths := np.diff(reads.starts)).size:
            reads = with_plain_names(reads, self._count)
            if lengths.max() > LONGEST:
                number = int(lengths.argmax())
                place = f"{self._name}, record {self._count + number + 1:,} ({name_at(reads, number)[:60]})"
                raise InputError(f"{place}: its {lengths[number]:,} letters are past the limit of {LONGEST:,}")
        return self._pack(reads)


def _fastq_cut(text: bytes) -> int:
    """Qualities may start with @ too, but then a header follows, or the letters and not a + come two lines on."""
    last = cut = text.rfind(b"\n@") + 1
    for _ in range(4):
        lines = text[cut:].split(b"\n", 2)
        if not cut or (len(lines) == 3 and lines[2].startswith(b"+")):
            return cut
        cut = text.rfind(b"\n@", 0, cut - 1) + 1
    return last
