"""Parse a text of sequences into records, a block at a time. Whatever is not FASTA is first recast as FASTA."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.seqio.blocks import (
    ASSEMBLY_GAP,
    END,
    HEADER,
    LETTERS,
    LONGEST_RECORD,
    PLUS,
    QUALITIES,
    ReadBlock,
    is_fastq,
    split_blocks,
)
from gpublast.seqio.long_records import GrowingRecord, Room
from gpublast.seqio.records import Records, decode_title, id_of
from gpublast.seqio.streams import LONGEST_LINE, emptied
from gpublast.seqio.untidy.blast_tidying import BlastFile, BlastTidier
from gpublast.seqio.untidy.heads import refuse_foreign, split_head, starts_with_records
from gpublast.seqio.untidy.tidying import IGNORED, Tidier, split_records

_log = logging.getLogger("gpublast")
_NAMED_WARNINGS = 10
_FASTQ_BLOCK = 1 << 22  # bytes
_LONG_RECORD = 1 << 23  # bytes, past which a FASTA record is parsed in pieces
_TAIL = 1 << 12  # bytes at the end of such a piece, in which it is cut
_LINE_END = re.compile(rb"[^/\s][ \t]*(?=\n)")  # but not that of GenBank's //, whose meaning the next line decides
_AMONG_LETTERS = re.compile(rb"[-A-Za-z*. ](?=[-A-Za-z*. ]{64})")
_NOT_IN_LETTERS = b">;#!`"  # a line with one of these is a header or has a comment, so it cannot be cut
_MARKS = bytes(range(ord("!"), ord("~") + 1))
_BASES = bytes(code for code in _MARKS if chr(code).isalpha())


def parse(
    blocks: Iterator[bytes],
    name: str,
    *,
    keep_empty: bool = False,
    keep_qualities: bool = False,
    is_list: bool = False,
    as_blast: BlastFile | None = None,
    room: Room | None = None,
) -> Iterator[Records]:
    """Yield the records of a text with LF line ends. A sequence that has no header gets an empty title.

    With `is_list`, such sequences are short, so each line is one even if all have the same length.
    """
    parser = Parser(name, keep_empty, as_blast, room)
    head, blocks = split_head(blocks)
    refuse_foreign(head, name)
    if not (starts_with_records(head) or parser.tidier.takes_as_it_is(head)):
        from gpublast.seqio.untidy.layouts import recast  # few files need it

        head, blocks = split_head(recast(head, blocks, name, is_list))
    blocks = itertools.chain([head], blocks)
    if is_fastq(head):
        found = parser.parse_fastq(blocks, keep_qualities)
    elif keep_qualities and head.strip():
        raise InputError(f"{name}: this is not FASTQ, so it has no qualities to keep")
    else:
        found = parser.parse_fasta(blocks)
    del head
    yield from (records for records in found if records.titles)
    if parser.skipped > _NAMED_WARNINGS:
        _log.warning("%s: skipped %d records with no letters in all", name, parser.skipped)


class Parser:
    """The parser of one file, which sees it a piece at a time."""

    def __init__(
        self, name: str, keep_empty: bool, as_blast: BlastFile | None = None, room: Room | None = None
    ) -> None:
        self.tidier = BlastTidier(name, as_blast) if as_blast else Tidier(name)
        self.skipped = 0  # records with no letters
        self._name = name
        self._keeps_empty = keep_empty
        self._on_empty = as_blast and as_blast.on_empty
        self._room = room or Room()
        self._lines = 0  # line breaks before the current piece
        self._records = 0  # before the current piece

    def parse_fasta(self, blocks: Iterator[bytes]) -> Iterator[Records]:
        growing: GrowingRecord | None = None  # the record that the last piece ended in
        for text, is_unfinished in self._with_gaps_filled(self._pieces(blocks)):
            self.tidier.continued_title = growing.title if growing else b""
            titles, letters = self._split(text)
            del text
            start = 0
            stop = len(letters)
            if growing or letters.startswith(b"\0"):  # usually there are no letters before the piece's first header
                titles = titles[1:]
                start = letters.index(0) + 1
            if growing:
                growing.add(memoryview(letters)[: start - 1])
                if titles or not is_unfinished:
                    yield self._checked(growing.finish())
                    growing = None
            if is_unfinished and titles:
                stop = letters.rfind(0, 0, -1) + 1
                growing = GrowingRecord(self._name, titles.pop(), self._room)
                growing.add(memoryview(letters)[stop:-1])
            letters = letters[start:stop]
            yield self._checked(Records(self._name, titles, letters))

    def parse_fastq(self, blocks: Iterator[bytes], keep_qualities: bool) -> Iterator[Records]:
        for block in split_blocks(blocks, self._name, _FASTQ_BLOCK, max(LONGEST_RECORD, 2 * self._room.letters)):
            if keep_qualities:
                _only(_BASES, block, LETTERS, PLUS, "a base")  # a gap or a digit would be dropped, but not its quality
                qualities = _only(_MARKS, block, QUALITIES, END, "a quality").replace(b"\n", b"")
                yield dataclasses.replace(self.parse_block(block), qualities=qualities)
            else:
                yield self.parse_block(block)

    def parse_block(self, block: ReadBlock) -> Records:
        """Parse a block of the file that `split_blocks` gave."""
        self.tidier.is_fastq = block.is_fastq
        self._lines = 2 * (block.numbers[0] - 1) if block.is_fastq else block.lines_before
        text, starts = block.column(HEADER, PLUS)
        text[starts[:-1]] = ord(">")
        piece = b"\n" + text[:-1].data
        if not block.is_fastq:
            piece, is_cut = next(self._with_gaps_filled([(piece, False)]))
            if is_cut:
                raise InputError(f"{block.place(0)} or later: gap lines add up to over {_LONG_RECORD:,} letters")
        titles, letters = self._split(piece)
        titles = list(map(bytes.rstrip, titles[1:])) if block.is_fastq else titles[1:]
        return self._checked(Records(self._name, titles, letters[1:]))

    def _pieces(self, blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
        """Cut the text before a header's line break, or else inside a long record, which the flag then says.

        Each piece starts with a line break.
        """
        held = [b"\n"]
        for block in blocks:
            cut = block.rfind(b"\n>", 0, block.rfind(b">") + 1)  # one byte is found far sooner
            if cut >= 0 and block[cut + 2 : cut + 3] not in (b"?", b""):  # that may be a gap, and no header
                held.append(block[:cut])
                yield emptied(held), False
                held.append(block[cut:])
                continue
            held.append(block)
            if (size := sum(map(len, held))) <= _LONG_RECORD:
                continue
            if line_end := _LINE_END.search(block, len(block) - _TAIL):
                held[-1] = block[: line_end.end()]
                yield emptied(held), True
                held.append(block[line_end.end() :])
            elif (letter := _AMONG_LETTERS.search(block, len(block) - _TAIL)) and _ends_in_letters(held):
                held[-1] = block[: letter.end()]
                yield emptied(held), True
                held.append(b"\n" + block[letter.end() :])
                self._lines -= 1
            elif size > LONGEST_LINE + _LONG_RECORD:
                line = self._lines + sum(part.count(b"\n") for part in held)
                raise InputError(f"{self._name}, line {line}: it is past the limit of {LONGEST_LINE >> 20} MB")
        yield emptied(held), False

    def _with_gaps_filled(self, pieces: Iterable[tuple[bytes, bool]]) -> Iterator[tuple[bytes, bool]]:
        """Replace each gap line by its unknown letters. A piece that would grow by too many is cut inside a gap."""
        for text, is_unfinished in pieces:
            held: list[bytes] = []
            start = 0
            room = _LONG_RECORD
            for gap in ASSEMBLY_GAP.finditer(text) if b"?" in text else ():
                held.append(text[start : gap.start() + 1])
                start = gap.end()
                length = max(int(gap[1]), 1)
                while length > room:
                    held.append(self.tidier.unknown * room)
                    yield emptied(held), True
                    held.append(b"\n")
                    self._lines -= 1
                    length -= room
                    room = _LONG_RECORD
                held.append(self.tidier.unknown * length)
                room -= length
            held.append(text[start:])
            del text  # only the parser is to hold it
            yield emptied(held), is_unfinished

    def _split(self, text: bytes) -> tuple[list[bytes], bytes]:
        """Return the titles, and the letters with a zero after each record's. The first is what precedes any header."""
        titles, bodies = split_records(text, self.tidier.keeps_indents)
        letters = b"\0".join([*bodies, b""])
        del bodies
        size = len(letters)
        letters = letters.replace(b"\n", b"")
        breaks = size - len(letters)
        others = letters.translate(None, self.tidier.plain)
        if len(others) > len(titles):
            if self.tidier.must_mend(text, others.replace(b"\0", b"", len(titles))):
                titles, letters = self.tidier.mend(text, self._lines)
            elif len(others.translate(None, IGNORED)) < len(others):
                letters = letters.translate(None, IGNORED)
        self._lines += breaks
        return titles, letters

    def _checked(self, records: Records) -> Records:
        """Refuse a record that is too long, and leave out the empty ones unless they are to be kept."""
        lengths = np.diff(records.starts) - 1
        before = self._records
        self._records += len(lengths)
        if len(lengths):
            self._room.check(self._name, records.titles[lengths.argmax()], int(lengths.max()))
        if self._keeps_empty or lengths.all():
            return records
        for number in np.flatnonzero(lengths == 0).tolist():
            self.skipped += 1
            if self._on_empty:
                self._on_empty(before + number + 1, records.titles[number])
            if self.skipped <= _NAMED_WARNINGS:
                name = id_of(decode_title(records.titles[number])) or "a record with no title"
                _log.warning("%s: skipped %s, which has no letters", self._name, name)
        letters = re.sub(b"\0\0+", b"\0", records.letters).lstrip(b"\0")
        return Records(self._name, list(itertools.compress(records.titles, lengths)), letters)


def _ends_in_letters(parts: list[bytes]) -> bool:
    """Whether the last line of the text can only be a line of letters."""
    for part in reversed(parts):
        start = part.rfind(b"\n")
        if any(part.find(mark, start + 1) >= 0 for mark in _NOT_IN_LETTERS):
            return False
        if start >= 0:
            break
    return True


def _only(allowed: bytes, block: ReadBlock, first: int, stop: int, what: str) -> bytes:
    """Return a column of the block, and refuse a record that has any but the allowed bytes in it."""
    column, starts = block.column(first, stop)
    text = column.tobytes()
    if others := text.translate(None, allowed + b"\n"):
        row = int(starts.searchsorted(text.index(others[0]), "right")) - 1
        raise InputError(f"{block.place(row)}: {others[:4].decode(errors='replace')[0]!r} is not {what}")
    return text
