"""What the start of a text says of its format."""

import re
from collections.abc import Iterator

from gpublast.errors import InputError
from gpublast.seqio.blocks import is_fastq
from gpublast.seqio.untidy.tidying import INVISIBLE

HEAD = 1 << 16  # bytes that are enough to tell a text's layout
_FIRST_MARK = re.compile(rb"(?:\s|%b|[;#!].*)*+([>@])" % INVISIBLE)
_PLAIN_HEADER = re.compile(rb"\n*+>(?!\?)")  # but not a gap line
_ONLY_HEADERS = re.compile(rb"(?:\s*+>.*+)++\s*")
_FOREIGN = {
    rb"LOCUS +\S+ +\d|LOCUS {7}": "a GenBank file",
    rb"ID {3}\S": "an EMBL or UniProt flat file",
    rb"PK\x03\x04": "a zip archive or a word-processor file",
    rb"\xd0\xcf\x11\xe0|\{\\rtf": "a word-processor file",
    rb"%PDF": "a PDF file",
    rb"(?i:<!doctype|<html|<\?xml)": "a web page or XML file",
    rb"[A-Z][\w-]*\s*::=": "an ASN.1 file, such as makeblastdb reads with -input_type asn1_txt",
    rb"CLUSTAL|# STOCKHOLM": "a multiple alignment",
    rb"(?s:.{257}ustar(  )?\0)": "a tar archive",
    rb"[^\0]{0,4096}\0": "a binary file",
}


def refuse_foreign(head: bytes, name: str) -> None:
    if head.startswith((b">", b"@")) and b"\0" not in head:  # no pattern can match, so none is compiled
        return
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, head.lstrip()):
            raise InputError(f"{name}: this is {kind}; save the sequences as FASTA in plain text")


def first_mark(head: bytes) -> bytes:
    """The > or @ of the header that a text starts with, if it does."""
    match = _FIRST_MARK.match(head)
    return match[1] if match else b""


def starts_with_records(head: bytes) -> bool:
    """Whether the text is surely FASTA or FASTQ."""
    return is_fastq(head) or (first_mark(head) == b">" and not has_only_headers(head))


def is_for_blocks(head: bytes) -> bool:
    """Whether the text starts as FASTQ or with a plain FASTA header, so that `split_blocks` can take it as it is."""
    return is_fastq(head) or (bool(_PLAIN_HEADER.match(head)) and not has_only_headers(head))


def has_only_headers(head: bytes) -> bool:
    """Whether every line starts with >, as in a table whose names have that mark."""
    return bool(_ONLY_HEADERS.fullmatch(head)) and (len(head) < HEAD or b"\n" in head)


def split_head(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Return enough of the text to tell its layout, and the blocks after that."""
    head = b""
    for block in blocks:
        head += block
        if len(head) >= HEAD or is_fastq(head):
            break
    return head, blocks
