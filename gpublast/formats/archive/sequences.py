"""Queries and subjects as the Bioseqs of a request, and back."""

import re
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

import numpy as np

from gpublast.asn1.seqids import value_of
from gpublast.asn1.values import AsnWord, NotationError
from gpublast.formats.archive.parts import fields_of, member, seqid_in
from gpublast.formats.fields.names import Named
from gpublast.formats.fields.titles import query_title
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet
from gpublast.seqio.deflines import MERGED
from gpublast.seqio.records import decode_title
from gpublast.seqio.seqids import SeqId

_BASES = np.array([DNA.letters.index(base) for base in "ACGT"], np.uint8)
_BITS_OF_A_BASE = {"ncbi2na": 2, "ncbi4na": 4}
_NAMED_ESCAPES = dict(zip(b"\a\b\t\n\v\f\r\"'\\", "abtnvfr\"'\\", strict=True))
_ESCAPED = re.compile(rb"""[^ -~]|["'\\]""")
_LETTERS = re.compile(r"[A-Za-z*-]*")


class Bioseq(NamedTuple):
    ids: list[SeqId]
    title: str
    letters: bytes

    def header(self, with_ids: bool) -> bytes:
        """Return its line of a FASTA file, without the mark."""
        ids = "|".join(seqid.fasta.rstrip().replace(" ", "_") for seqid in self.ids)
        return (f"{ids} {self.title}".rstrip() if with_ids else self.title).encode()


def write_fasta(sequences: Iterable[Bioseq], file: IO[bytes], with_ids: bool) -> None:
    file.writelines(b">%b\n%b\n" % (each.header(with_ids), each.letters) for each in sequences)
    file.flush()


def bioseq_value(name: Named, header: bytes, letters: bytes) -> list[Any]:
    """`header` is the sequence's line in its FASTA file, without the mark."""
    line = [("label", ("str", "DefLine")), ("data", ("str", ">" + _ESCAPED.sub(_escape, header).decode()))]
    description: list[Any] = [("user", [("type", ("str", "CFastaReader")), ("data", [line])])]
    if title := name.leading.title if name.is_parsed else query_title(decode_title(header).partition(MERGED)[0]):
        description.append(("title", title.encode(errors="surrogateescape").decode("latin-1")))
    instance = [
        ("repr", AsnWord("raw" if letters else "virtual")),
        ("mol", AsnWord("na" if name.alphabet is DNA else "aa")),
        ("length", len(letters)),
        *([("seq-data", _coded(letters, name.alphabet))] if letters else []),
    ]
    return [("id", list(map(value_of, name.leading.ids))), ("descr", description), ("inst", instance)]


def _escape(match: re.Match[bytes]) -> bytes:
    """Escape a byte as C does. An octal number is short unless an octal digit follows."""
    byte = match[0][0]
    if byte in _NAMED_ESCAPES:
        return b"\\" + _NAMED_ESCAPES[byte].encode()
    following = match.string[match.end() : match.end() + 1]
    return (b"\\%03o" if b"0" <= following <= b"7" else b"\\%o") % byte


def _coded(letters: bytes, alphabet: Alphabet) -> tuple[str, Any]:
    if alphabet is not DNA:
        return "ncbieaa", letters.upper().decode()
    codes = DNA.encode(letters)
    if (codes & (codes - 1)).any():
        return "ncbi4na", _packed(codes, 4)
    return "ncbi2na", _packed((codes >> 1) - (codes >> 3), 2)


def _shifts(bits: int) -> Array:
    return np.arange(8 - bits, -1, -bits, dtype=np.uint8)


def _packed(codes: Array, bits: int) -> bytes:
    rows = np.append(codes, np.zeros(-len(codes) % (8 // bits), np.uint8)).reshape(-1, 8 // bits)
    packed: bytes = np.bitwise_or.reduce(rows << _shifts(bits), axis=1).tobytes()
    return packed


def read_bioseq(value: Any) -> tuple[Bioseq, Alphabet]:
    fields = fields_of(value, "a Bioseq")
    ids = list(map(seqid_in, member(fields, "id", list)))
    if not ids:
        raise NotationError("a Bioseq has no id")
    title = member(fields_of(fields.get("descr", []), "a Bioseq's descr"), "title", str, "")
    instance = fields_of(fields.get("inst"), "a Bioseq's inst")
    alphabet = PROTEIN if member(instance, "mol", AsnWord) == "aa" else DNA
    length = member(instance, "length", int)
    letters = _decoded(instance.get("seq-data"), length, alphabet) if length else ""
    if len(letters) != length or not _LETTERS.fullmatch(letters):
        raise NotationError(f"{ids[0].bare[:60]} does not have the {length:,} letters that its length says")
    return Bioseq(ids, title, letters.encode()), alphabet


def _decoded(data: Any, length: int, alphabet: Alphabet) -> str:
    match data:
        case ("ncbi2na" | "ncbi4na" as coding, bytes(packed)) if alphabet is DNA:
            bits = _BITS_OF_A_BASE[coding]
            codes = (np.frombuffer(packed, np.uint8)[:, None] >> _shifts(bits) & (1 << bits) - 1).ravel()
            return DNA.decode((_BASES[codes] if bits == 2 else codes)[: max(length, 0)])
        case ("ncbistdaa", bytes(codes)) if alphabet is PROTEIN:
            return PROTEIN.decode(np.frombuffer(codes, np.uint8))
        case ("iupacna" | "iupacaa" | "ncbieaa", str(letters)):
            return letters
    raise NotationError(f"a Bioseq's seq-data is missing, or is not {alphabet}")
