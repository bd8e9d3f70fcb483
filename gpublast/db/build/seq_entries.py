"""Read the sequences of Seq-entries and Bioseq-sets in ASN.1, as makeblastdb does."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpublast.asn1.binary import encode
from gpublast.asn1.schema import UNUSED
from gpublast.asn1.seqids import seqid_of
from gpublast.asn1.stepwise import BinarySteps, TextSteps
from gpublast.asn1.values import DEEPEST, NotationError, visible
from gpublast.db.build.bioseqs import Bioseq, Descriptors, Piece
from gpublast.db.build.composed_titles import composed_title
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.remote.urls import Url
from gpublast.seqio import streams
from gpublast.seqio.accessions import archive_of
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet
from gpublast.seqio.deflines import Defline
from gpublast.seqio.long_records import GrowingRecord, Room
from gpublast.seqio.records import Records
from gpublast.seqio.seqids import SeqId

_BLOCK = 1 << 22  # letters
_AT_ONCE = 1 << 12  # records
_OBJECTS = ("Seq-entry", "Bioseq-set", "Bioseq")
_BASES = DNA.letters.replace("-", "N")
# For each coding that is in octets: its alphabet, the bits of a letter, and the letters by their codes.
_CODINGS = {
    "ncbi2na": (DNA, 2, "ACGT"),
    "ncbi4na": (DNA, 4, _BASES),
    "ncbi8na": (DNA, 8, _BASES),
    "ncbistdaa": (PROTEIN, 8, PROTEIN.letters),
}
_SPELLED = {"iupacna": DNA, "iupacaa": PROTEIN, "ncbieaa": PROTEIN}
_AS_UNKNOWN = {DNA.name: bytes.maketrans(b"\0-", b"NN"), PROTEIN.name: bytes.maketrans(b"\0", b"X")}


class Entries(NamedTuple):
    records: Records
    headers: Sequence[bytes]  # which have all that their ids hold
    is_tabled: Array  # BLAST+ gives DNA a table of ambiguities, even an empty one, unless it came whole in ncbi2na


def read_seq_entries(
    path: Path | Url, is_binary: bool, alphabet: Alphabet, room: Room, note_empty: Callable[[SeqId], None]
) -> Iterator[Entries]:
    """Yield some records of this alphabet at a time."""
    name = streams.name_of(path)
    held: list[tuple[Defline, bytes, bytes, bool]] = []
    letters = 0
    for bioseq, defline, header in _described(path, is_binary, alphabet, room.longest):
        length = sum(piece.length for piece in bioseq.pieces)
        if held and (len(held) == _AT_ONCE or letters + length > min(_BLOCK, room.letters)):
            yield _records(name, held)
            held = []
            letters = 0
        blocks = (block for piece in bioseq.pieces for block in _letters(piece, alphabet))
        is_tabled = bioseq.is_delta or any(piece.coding != "ncbi2na" for piece in bioseq.pieces)
        if not length:
            note_empty(seqid_of(bioseq.ids[0]))
        elif length <= room.letters:
            held.append((defline, header, b"".join([*blocks, b"\0"]), is_tabled))
            letters += length
        else:
            growing = GrowingRecord(name, defline.title.encode(), room)
            for block in blocks:
                growing.add(memoryview(block))
            yield Entries(dataclasses.replace(growing.finish(), deflines=[[defline]]), [header], np.array([is_tabled]))
    if held:
        yield _records(name, held)


def _records(name: str, held: list[tuple[Defline, bytes, bytes, bool]]) -> Entries:
    deflines, headers, letters, is_tabled = zip(*held, strict=True)
    titles = [each.title.encode() for each in deflines]
    return Entries(
        Records(name, titles, b"".join(letters), [[each] for each in deflines]), headers, np.array(is_tabled)
    )


def _letters(piece: Piece, alphabet: Alphabet) -> Iterator[bytes]:
    for start in range(0, piece.length, _BLOCK):
        stop = min(start + _BLOCK, piece.length)
        if isinstance(piece.data, str):
            yield piece.data[start:stop].encode("latin-1").translate(_AS_UNKNOWN[alphabet.name])
        elif piece.data is None:
            yield alphabet.unknown.encode() * (stop - start)
        else:
            _, bits, letters = _CODINGS[piece.coding]
            packed = np.frombuffer(piece.data[start * bits // 8 : (stop * bits + 7) // 8], np.uint8)
            codes = packed[:, None] >> np.arange(8 - bits, -1, -bits, dtype=np.uint8) & (1 << bits) - 1
            yield codes.tobytes()[: stop - start].translate(letters.ljust(256, alphabet.unknown).encode())


def _described(
    path: Path | Url, is_binary: bool, alphabet: Alphabet, longest: int
) -> Iterator[tuple[Bioseq, Defline, bytes]]:
    name = streams.name_of(path)
    steps: BinarySteps | TextSteps | None = None
    try:
        steps = BinarySteps(streams.read_bytes(path)) if is_binary else TextSteps(streams.read_text(path))
        for bioseq in _Walker(steps, alphabet, longest).bioseqs():
            yield bioseq, *_header(bioseq, alphabet)
    except NotationError as error:
        raise InputError(f"{name}, {error}; is it a Seq-entry in {'binary' if is_binary else 'text'} ASN.1?") from None
    except (KeyError, ValueError) as error:
        cause = f"a value lacks its {error.args[0]}" if isinstance(error, KeyError) else error
        raise InputError(f"{name}, {steps and steps.place}: {cause}") from None


def _header(bioseq: Bioseq, alphabet: Alphabet) -> tuple[Defline, bytes]:
    title = visible(composed_title(bioseq))
    values = [_of_alphabet(value, alphabet) for value in bioseq.ids]
    ids = tuple(map(seqid_of, values))
    if not ids or not all((each.accession or each.name) and visible(each.fasta) == each.fasta for each in ids):
        raise ValueError("a sequence has no id, or one that is empty or is not in ASCII")
    header = encode("Blast-def-line-set", [[("title", title), ("seqid", values), ("taxid", 0)]])
    return Defline(ids, title, bioseq.taxid), header


def _of_alphabet(value: Any, alphabet: Alphabet) -> Any:
    """As in BLAST+, an accession of the other alphabet becomes a local id."""
    seqid = seqid_of(value)
    kind, molecule = archive_of(seqid.accession.upper()) or ("", "any")
    is_foreign = kind == seqid.kind and molecule not in ("any", alphabet.name)
    return ("local", ("str", seqid.label())) if is_foreign else value


class _Walker:
    """It passes over the sequences of the other alphabet, and all annotation but the names of proteins."""

    def __init__(self, steps: BinarySteps | TextSteps, alphabet: Alphabet, longest: int) -> None:
        self._steps = steps
        self._alphabet = alphabet
        self._longest = longest

    def bioseqs(self) -> Iterator[Bioseq]:
        steps = self._steps
        while not steps.is_done:
            if isinstance(steps, BinarySteps):
                kind = "Bioseq-set" if steps.is_at_sequence else "Seq-entry"
            elif (kind := steps.begin()) not in _OBJECTS:
                raise NotationError(f"{steps.place}: did not expect a {kind[:30]}")
            yield from self._within(kind, [], 0)

    def _within(self, kind: str, inherited: list[Descriptors], depth: int) -> Iterator[Bioseq]:
        if depth > DEEPEST:
            raise NotationError(f"{self._steps.place}: values are nested over {DEEPEST} deep")
        if kind == "Bioseq":
            if (bioseq := self._bioseq(inherited)).is_protein == (self._alphabet is PROTEIN):
                yield bioseq
            return
        for name, part in self._steps.parts(kind):
            if name == "descr":
                inherited = [self._descriptors(), *inherited]
            elif part == UNUSED:
                self._steps.whole(UNUSED)
            else:
                yield from self._within(part, inherited, depth + 1)

    def _descriptors(self) -> Descriptors:
        descriptors = Descriptors()
        for _ in self._steps.parts("Seq-descr"):
            descriptors.add(*self._steps.whole("Seqdesc"))
        return descriptors

    def _bioseq(self, inherited: list[Descriptors]) -> Bioseq:
        bioseq = Bioseq([Descriptors(), *inherited])
        for name, part in self._steps.parts("Bioseq"):
            if name == "id":
                bioseq.ids = self._steps.whole(part)
            elif name == "descr":
                bioseq.levels[0] = self._descriptors()
            elif name == "inst":
                self._read_instance(bioseq)
            elif bioseq.is_protein and self._alphabet is PROTEIN and not bioseq.levels[0].first.get("title"):
                for feature in self._values_in("Bioseq.annot", "Seq-feat"):
                    bioseq.add_feature(dict(feature))
            else:
                self._steps.whole(UNUSED)
        return bioseq

    def _values_in(self, kind: str, wanted: str) -> Iterator[Any]:
        for name, part in self._steps.parts(kind):
            if part == wanted:
                yield self._steps.whole(part)
            elif name in ("", "data", "ftable", "delta"):
                yield from self._values_in(part, wanted)
            else:
                self._steps.whole(UNUSED)

    def _read_instance(self, bioseq: Bioseq) -> None:
        length = None
        for name, part in self._steps.parts("Seq-inst"):
            if name == "mol":
                bioseq.is_protein = self._steps.whole(part) == "aa"
            elif name == "length":
                length = self._steps.whole(part)
            elif name == "topology":
                bioseq.is_circular = self._steps.whole(part) == "circular"
            elif name not in ("seq-data", "ext") or bioseq.is_protein != (self._alphabet is PROTEIN):
                self._steps.whole(UNUSED)
            elif length is None:
                raise KeyError("length")
            elif not 0 <= length <= self._longest:
                raise ValueError(f"a sequence of {length:,} letters is past the limit of {self._longest:,}")
            elif name == "seq-data":
                bioseq.pieces = [self._piece(length, self._steps.whole(part))]
            else:
                bioseq.pieces = self._delta(self._values_in(part, "Delta-seq"), length) or bioseq.pieces
                bioseq.is_delta = True

    def _delta(self, parts: Iterator[tuple[str, Any]], room: int) -> list[Piece]:
        """As in BLAST+, a sequence that starts with a part of another has no letters, and a null location is a gap."""
        pieces: list[Piece] = []
        is_remote = False
        for kind, value in parts:
            is_remote |= kind == "loc" and not pieces
            if is_remote:
                continue
            if kind == "loc" and value[0] != "null":
                raise ValueError("a part of this sequence is in another record; only literal parts can be read")
            literal: dict[str, Any] = dict(value) if kind == "literal" else {"length": 1}
            room -= literal["length"] * (kind == "literal")
            if literal["length"] < 0 or room < 0:
                raise ValueError("the parts of a sequence do not fit its length")
            pieces.append(self._piece(literal["length"], literal.get("seq-data", ("gap", None))))
        return pieces

    def _piece(self, length: int, letters: tuple[str, Any]) -> Piece:
        coding, data = letters
        if coding == "gap":
            return Piece(length, coding, None)
        alphabet, bits, _ = _CODINGS.get(coding, (_SPELLED.get(coding), 8, ""))
        if alphabet is not self._alphabet:
            raise ValueError(f"{self._alphabet} cannot be read from {coding}")
        if 8 * len(data) < bits * length:
            raise ValueError(f"a sequence has fewer letters than its length of {length:,}")
        return Piece(length, coding, data)
