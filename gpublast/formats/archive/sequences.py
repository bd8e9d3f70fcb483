"""Queries and subjects as the Bioseqs of a request, and back."""

import functools
import itertools
import re
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

import numpy as np
import xxhash

from gpublast.asn1.seqids import value_of
from gpublast.asn1.text import TextReader, pattern
from gpublast.asn1.values import AsnWord, Filled, Form, NotationError, Recurring, Slot
from gpublast.formats.archive.parts import fields_of, member, seqid_in
from gpublast.formats.fields.names import Named
from gpublast.formats.fields.titles import query_title
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet
from gpublast.seqio.deflines import MERGED
from gpublast.seqio.records import decode_title
from gpublast.seqio.seqids import SeqId

_PLAIN_BASES = b"ACGTUacgtu"
_AS_QUARTERS = bytes.maketrans(_PLAIN_BASES, b"0123301233")
_AS_HEX = bytes.maketrans(bytes(range(16)), b"0123456789abcdef")
_FROM_HEX = str.maketrans("0123456789abcdef", DNA.letters)
_FOUR_BASES = np.array(list(map("".join, itertools.product("ACGT", repeat=4))), "S4").view(np.uint32)  # of each byte
_USUAL_QUERY = pattern(
    r'seq << id << local str "(?P<id>[\w.-]++)" >>, descr << '
    r'user << type str "CFastaReader", data << << label str "DefLine", data str "[^"]*+" >> >> >>'
    r'(?:, title "(?P<title>[^"\r]*+)")? >>, '
    r"inst << repr raw, mol (?P<mol>aa|na), length (?P<length>\d{1,9}), seq-data "
    r"""(?:ncbieaa "(?P<letters>[A-Z*\n]++)"|(?P<coding>ncbi[24]na) '(?P<hex>(?:\n?[\dA-F]{2})++\n?)'H) >> >>"""
)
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


def ambiguous_ids(sequences: Iterable[Bioseq]) -> set[SeqId]:
    """Return the ids that different sequences share. An alignment cannot say which of those it is of."""
    digests: dict[SeqId, int] = {}
    ambiguous: set[SeqId] = set()
    for ids, _, letters in sequences:
        digest = xxhash.xxh3_64_intdigest(letters.upper())
        ambiguous.update(seqid for seqid in ids if digests.setdefault(seqid, digest) != digest)
    return ambiguous


def bioseq_value(name: Named, header: bytes, letters: bytes) -> Filled:
    """`header` is the sequence's line in its FASTA file, without the mark."""
    defline = name.leading
    title = defline.title if name.is_parsed else query_title(decode_title(header).partition(MERGED)[0])
    line = ">" + _ESCAPED.sub(_escape, header).decode()
    row = list(map(value_of, defline.ids)), line, title, len(letters), letters and _coded(letters, name.alphabet)
    return Filled(_bioseq_form(name.alphabet is DNA, bool(title), bool(letters)), row)


@functools.cache
def _bioseq_form(is_dna: bool, has_title: bool, has_letters: bool) -> Form:
    ids, header, title, length, data = range(5)
    line = [("label", ("str", "DefLine")), ("data", ("str", Slot(header)))]
    description = [
        ("user", [("type", ("str", "CFastaReader")), ("data", [line])]),
        *([("title", Slot(title))] if has_title else []),
    ]
    instance = [
        ("repr", AsnWord("raw" if has_letters else "virtual")),
        ("mol", AsnWord("na" if is_dna else "aa")),
        ("length", Recurring(length)),
        *([("seq-data", Slot(data))] if has_letters else []),
    ]
    return Form([("id", Slot(ids)), ("descr", description), ("inst", instance)])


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
    if letters.translate(None, _PLAIN_BASES):
        digits = DNA.encode(letters).tobytes().translate(_AS_HEX).decode()
        return "ncbi4na", bytes.fromhex(digits + "0" * (len(digits) % 2))
    quarters = letters.translate(_AS_QUARTERS) + b"0" * (-len(letters) % 4)
    return "ncbi2na", int(quarters, 4).to_bytes(len(quarters) // 4)


def read_usual_query(text: TextReader) -> tuple[Bioseq, Alphabet] | None:
    """Read the next Seq-entry by one pattern, if it is as usual. Otherwise leave the reader where it is."""
    if not (found := text.take(_USUAL_QUERY)):
        return None
    title = (found["title"] or "").replace("\n", "")
    letters = found["letters"].replace("\n", "") if found["letters"] else bytes.fromhex(found["hex"].replace("\n", ""))
    data = found["coding"] or "ncbieaa", letters
    return _bioseq([SeqId("lcl", found["id"])], title, found["mol"], int(found["length"]), data)


def read_bioseq(value: Any) -> tuple[Bioseq, Alphabet]:
    fields = fields_of(value, "a Bioseq")
    ids = list(map(seqid_in, member(fields, "id", list)))
    if not ids:
        raise NotationError("a Bioseq has no id")
    title = member(fields_of(fields.get("descr", []), "a Bioseq's descr"), "title", str, "")
    instance = fields_of(fields.get("inst"), "a Bioseq's inst")
    return _bioseq(
        ids, title, member(instance, "mol", AsnWord), member(instance, "length", int), instance.get("seq-data")
    )


def _bioseq(ids: list[SeqId], title: str, molecule: str, length: int, data: Any) -> tuple[Bioseq, Alphabet]:
    alphabet = PROTEIN if molecule == "aa" else DNA
    letters = _decoded(data, length, alphabet) if length else ""
    if len(letters) != length or not _LETTERS.fullmatch(letters):
        raise NotationError(f"{ids[0].bare[:60]} does not have the {length:,} letters that its length says")
    return Bioseq(ids, title, letters.encode()), alphabet


def _decoded(data: Any, length: int, alphabet: Alphabet) -> str:
    match data:
        case ("ncbi2na", bytes(packed)) if alphabet is DNA:
            return _FOUR_BASES.take(np.frombuffer(packed, np.uint8)).tobytes().decode()[:length]
        case ("ncbi4na", bytes(packed)) if alphabet is DNA:
            return packed.hex().translate(_FROM_HEX)[:length]
        case ("ncbistdaa", bytes(codes)) if alphabet is PROTEIN:
            return PROTEIN.decode(np.frombuffer(codes, np.uint8))
        case ("iupacna" | "iupacaa" | "ncbieaa", str(letters)):
            return letters
    raise NotationError(f"a Bioseq's seq-data is missing, or is not {alphabet}")
