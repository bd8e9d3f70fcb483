"""Parse FASTA text, or FASTQ recast as it, a block of records at a time."""

import codecs
import dataclasses
import itertools
import logging
import re
import string
from collections.abc import Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.sequences.fastq import Fastq, is_fastq
from gpublast.sequences.records import HARD_SPACES, Records, decode_title, id_of
from gpublast.sequences.streams import TruncatedError

MAX_SEQUENCE = 1_000_000_000  # letters; with a chunk beside it, positions still fit 32 bits

_log = logging.getLogger("gpublast")
_LETTERS = string.ascii_letters.encode() + b"*"
_IGNORED = string.digits.encode() + b" \t\n\v\f\x1a"
_GAPS = b"-."
# Hard spaces in UTF-8 and in Latin-1, zero-width ones, and the byte-order marks of joined files.
_INVISIBLE = "|".join(HARD_SPACES + "\u200b\ufeff").encode() + b"|\xa0"
STRAYS = re.compile(rb"^[ \t]*[;#].*|" + _INVISIBLE, re.MULTILINE)  # and comments
_HIDDEN_HEADER = re.compile(rb"\n(?:%b|[ \t])+>" % _INVISIBLE)
_BAD = re.compile(b"[^" + re.escape(_LETTERS + _IGNORED + _GAPS) + b"]")
_NAMED_WARNINGS = 10
_FOREIGN = {
    rb"LOCUS +\S+ +\d|LOCUS {7}": "a GenBank file",
    rb"ID {3}\S": "an EMBL or UniProt flat file",
    rb"PK\x03\x04": "a zip archive or a word-processor file",
    rb"\xd0\xcf\x11\xe0|\{\\rtf": "a word-processor file",
    rb"%PDF": "a PDF file",
    rb"(?i:<!doctype|<html|<\?xml)": "a web page or XML file",
    rb"CLUSTAL|# STOCKHOLM": "a multiple alignment",
    rb"(?s:.{257}ustar(  )?\0)": "a tar archive",
    rb"[^\0]{0,4096}\0": "a binary file",
}


def parse(
    blocks: Iterator[bytes], name: str, *, keep_empty: bool = False, keep_qualities: bool = False, lines_before: int = 0
) -> Iterator[Records]:
    """The records of a text with LF line ends. Letters before any header are a record with an empty title."""
    blocks = _to_the_cut(blocks)
    head = next(blocks, b"")
    refuse_foreign(head, name)
    blocks = itertools.chain([head], blocks)
    parser, fastq = _Parser(name, keep_empty, lines_before), Fastq(name, keep_qualities, lines_before)
    if keep_qualities and head.strip() and not is_fastq(head):
        raise InputError(f"{name}: this is not FASTQ, so it has no qualities to keep")
    for text in fastq.as_fasta(blocks) if is_fastq(head) else _whole_records(blocks, name):
        records = parser.parse(text)
        del text  # it may be a chromosome
        if keep_qualities:
            records = dataclasses.replace(records, qualities=fastq.qualities)
        if records.titles:
            yield records
    if parser.skipped > _NAMED_WARNINGS:
        _log.warning("%s: skipped %d records with no letters in all", name, parser.skipped)


def refuse_foreign(head: bytes, name: str) -> None:
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, head.lstrip()):
            raise InputError(f"{name}: this is {kind}; save the sequences as FASTA in plain text")


def first_mark(head: bytes) -> bytes:
    """The > or @ of the header that a text starts with, if it does."""
    match = re.match(rb"(?:\s|%b|[;#].*)*+([>@])" % _INVISIBLE, head)
    return match[1] if match else b""


def _whole_records(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Cut the text before a header's line break, so that each piece but the first starts with one."""
    held = [b"\n"]
    for block in blocks:
        cut = block.rfind(b"\n>", 0, block.rfind(b">") + 1)  # one byte is found far sooner
        if cut < 0:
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
    def __init__(self, name: str, keep_empty: bool, lines_before: int) -> None:
        self.name, self.keep_empty = name, keep_empty
        self.lines = lines_before  # line breaks before the current piece
        self.skipped = 0
        self.warned_of_gaps = False

    def parse(self, text: bytes) -> Records:
        titles, bodies = _split(text)
        letters = b"\0".join([*bodies, b""])
        del bodies
        size, letters = len(letters), letters.replace(b"\n", b"")
        breaks, others = size - len(letters), letters.translate(None, _LETTERS)
        if others.translate(None, _IGNORED) != bytes(len(titles)):
            titles, letters = self._mend(text)
        elif len(others) > len(titles):
            letters = letters.translate(None, _IGNORED)
        self.lines += breaks
        if letters.startswith(b"\0"):  # the usual case: no letters before the first header
            titles, letters = titles[1:], letters[1:]
        return self._without_empty(Records(self.name, titles, letters))

    def _mend(self, text: bytes) -> tuple[list[bytes], bytes]:
        """The slow way, for a piece that holds more than letters, numbers and spaces."""
        titles, bodies = _split(_HIDDEN_HEADER.sub(b"\n>", text))
        bodies = [STRAYS.sub(b"", body) for body in bodies]
        for number, body in enumerate(bodies):
            if bad := _BAD.search(body):
                breaks = sum(earlier.count(b"\n") for earlier in bodies[:number]) + body.count(b"\n", 0, bad.start())
                line = self.lines + breaks
                shown = codecs.decode(body[bad.start() :][:4], errors="replace")[0]
                hint = "; a header must start its line" if shown == ">" else ""
                record = f" (in {name[:60]})" if (name := id_of(decode_title(titles[number]))) else ""
                raise InputError(f"{self.name}, line {line}{record}: {shown!r} is not a sequence letter{hint}")
        letters = b"\0".join([*bodies, b""]).translate(None, _IGNORED)
        ungapped = letters.translate(None, _GAPS)
        if len(ungapped) < len(letters) and not self.warned_of_gaps:
            self.warned_of_gaps = True
            _log.warning("%s: dropped the alignment gaps ('-' and '.') from its sequences", self.name)
        return titles, ungapped

    def _without_empty(self, records: Records) -> Records:
        lengths = np.diff(records.starts) - 1
        if lengths.max(initial=0) > MAX_SEQUENCE:
            name = id_of(decode_title(records.titles[lengths.argmax()]))
            raise InputError(f"{self.name}: {name} is past the limit of {MAX_SEQUENCE:,} letters")
        if self.keep_empty or lengths.all():
            return records
        for number in np.flatnonzero(lengths == 0):
            self.skipped += 1
            if self.skipped <= _NAMED_WARNINGS:
                name = id_of(decode_title(records.titles[number])) or "a record with no title"
                _log.warning("%s: skipped %s, which has no letters", self.name, name)
        letters = re.sub(b"\0\0+", b"\0", records.letters).lstrip(b"\0")
        return Records(self.name, list(itertools.compress(records.titles, lengths)), letters)


def _split(text: bytes) -> tuple[list[bytes], list[bytes]]:
    """Titles and bodies; each body starts with its header's line break. The first pair is what precedes any header."""
    parts = re.split(rb">(?<=\n>)[ \t]*(.*)", text)
    return [b"", *parts[1::2]], parts[::2]
