"""Parse FASTA text, or FASTQ recast as it, a block of records at a time."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.seqio.fastq import Fastq, is_fastq
from gpublast.seqio.records import Records, decode_title, id_of
from gpublast.seqio.streams import TruncatedError
from gpublast.seqio.untidy.blast_tidying import BlastFile, BlastTidier
from gpublast.seqio.untidy.heads import refuse_foreign, split_head, starts_with_records
from gpublast.seqio.untidy.tidying import IGNORED, Tidier, split_records

MAX_SEQUENCE = 1_000_000_000  # letters; with a chunk beside it, positions still fit 32 bits

_log = logging.getLogger("gpublast")
_ASSEMBLY_GAP = re.compile(rb"\n>\? *(?:unk *)?([0-9]{1,9})\b.*")  # NCBI's line for so many unknown letters
_NAMED_WARNINGS = 10


def parse(
    blocks: Iterator[bytes],
    name: str,
    *,
    keep_empty: bool = False,
    keep_qualities: bool = False,
    lines_before: int = 0,
    is_list: bool = False,
    as_blast: BlastFile | None = None,
) -> Iterator[Records]:
    """The records of a text with LF line ends. A sequence that has no header gets an empty title.

    With `is_list`, such sequences are short, so each line is one even if all have the same length.
    """
    tidier = BlastTidier(name, as_blast) if as_blast else Tidier(name)
    head, blocks = split_head(_to_the_cut(blocks))
    refuse_foreign(head, name)
    if not (starts_with_records(head) or tidier.takes_as_it_is(head)):
        from gpublast.seqio.untidy.layouts import recast  # few files need it

        head, blocks = split_head(recast(head, blocks, name, is_list, lines_before))
    blocks = itertools.chain([head], blocks)
    tidier.is_fastq = is_fastq(head)
    if keep_qualities and head.strip() and not tidier.is_fastq:
        raise InputError(f"{name}: this is not FASTQ, so it has no qualities to keep")
    parser = _Parser(tidier, keep_empty, lines_before, as_blast)
    fastq = Fastq(name, keep_qualities, lines_before)
    for text in fastq.as_fasta(blocks) if tidier.is_fastq else _whole_records(blocks, name):
        records = parser.parse(text)
        del text  # it may be a chromosome
        if keep_qualities:
            records = dataclasses.replace(records, qualities=fastq.qualities)
        if records.titles:
            yield records
    if parser.skipped > _NAMED_WARNINGS:
        _log.warning("%s: skipped %d records with no letters in all", name, parser.skipped)


def _whole_records(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Cut the text before a header's line break, so that each piece but the first starts with one."""
    held = [b"\n"]
    for block in blocks:
        cut = block.rfind(b"\n>", 0, block.rfind(b">") + 1)  # one byte is found far sooner
        if cut < 0 or block[cut + 2 : cut + 3] in (b"?", b""):  # that may be a gap, and no header
            held.append(block)
            if sum(map(len, held)) > 2 * MAX_SEQUENCE:
                raise InputError(f"{name}: a record is past the limit of {MAX_SEQUENCE:,} letters")
        else:
            held.append(block[:cut])
            yield _emptied(held)
            held.append(block[cut:])
    yield _emptied(held)


def _emptied(parts: list[bytes]) -> bytes:
    text = b"".join(parts)
    parts.clear()
    return text


def _to_the_cut(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Of FASTQ in a truncated archive, all that is there comes before the error, which can then name the record."""
    head = b""
    try:
        for block in blocks:
            head = head or block[:1024]
            yield block
    except TruncatedError as error:
        if is_fastq(head or error.rest):
            yield error.rest
        raise


class _Parser:
    def __init__(self, tidier: Tidier, keep_empty: bool, lines_before: int, as_blast: BlastFile | None) -> None:
        self._tidier = tidier
        self._name = tidier.name
        self._keeps_empty = keep_empty
        self._on_empty = as_blast and as_blast.on_empty
        self._lines = lines_before  # line breaks before the current piece
        self._records = 0  # before the current piece
        self.skipped = 0

    def parse(self, text: bytes) -> Records:
        if b"?" in text:
            text = _ASSEMBLY_GAP.sub(lambda gap: b"\n" + self._tidier.unknown * max(int(gap[1]), 1), text)
        titles, bodies = split_records(text)
        letters = b"\0".join([*bodies, b""])
        del bodies
        size = len(letters)
        letters = letters.replace(b"\n", b"")
        breaks = size - len(letters)
        others = letters.translate(None, self._tidier.plain)
        if len(others) > len(titles):
            if self._tidier.must_mend(text, others.replace(b"\0", b"", len(titles))):
                titles, letters = self._tidier.mend(text, self._lines)
            elif len(others.translate(None, IGNORED)) < len(others):
                letters = letters.translate(None, IGNORED)
        self._lines += breaks
        if letters.startswith(b"\0"):  # the usual case: no letters before the first header
            titles = titles[1:]
            letters = letters[1:]
        records = self._without_empty(Records(self._name, titles, letters))
        self._records += len(titles)
        return records

    def _without_empty(self, records: Records) -> Records:
        lengths = np.diff(records.starts) - 1
        if lengths.max(initial=0) > MAX_SEQUENCE:
            name = id_of(decode_title(records.titles[lengths.argmax()]))
            raise InputError(f"{self._name}: {name} is past the limit of {MAX_SEQUENCE:,} letters")
        if self._keeps_empty or lengths.all():
            return records
        for number in np.flatnonzero(lengths == 0).tolist():
            self.skipped += 1
            if self._on_empty:
                self._on_empty(self._records + number + 1, records.titles[number])
            if self.skipped <= _NAMED_WARNINGS:
                name = id_of(decode_title(records.titles[number])) or "a record with no title"
                _log.warning("%s: skipped %s, which has no letters", self._name, name)
        letters = re.sub(b"\0\0+", b"\0", records.letters).lstrip(b"\0")
        return Records(self._name, list(itertools.compress(records.titles, lengths)), letters)
