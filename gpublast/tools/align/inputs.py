"""Read the two sides of a comparison, and tell whether they are DNA or protein."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet, Sample
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import Records, decode_title, id_of
from gpublast.seqio.sources import Source, as_path, name_of, read_records
from gpublast.seqio.untidy.mixtures import unmixed

MOST_LETTERS = 20_000_000  # on each side
_PEPTIDE = 30  # a sequence shorter than this can be mostly A, C, G and T by chance
_SAMPLE = 1_000_000


class Sequence(NamedTuple):
    id: str
    codes: Array  # read-only


@dataclass(frozen=True)
class Side:
    name: str  # for messages
    ids: list[str]
    letters: bytes  # with a zero byte after each sequence

    @property
    def sample(self) -> Sample:
        return Sample(self.letters[:_SAMPLE].replace(b"\0", b""))

    def sequences(self, alphabet: Alphabet) -> Iterator[Sequence]:
        return map(Sequence, self.ids, map(alphabet.encode, self.letters.split(b"\0")))


def read_sides(a: Source, b: Source) -> tuple[Side, Side]:
    if str(as_path(a)) == str(as_path(b)) == "-":
        raise InputError("A and B cannot both be standard input")
    return _read(a, "A"), _read(b, "B")


def _read(source: Source, label: str) -> Side:
    if isinstance(source, str) and re.fullmatch(r"[A-Za-z*]+", source) and not os.path.exists(source):
        if not (source.isupper() or Sample(source.encode()).alphabet is DNA):
            raise InputError(f"{source[:60]}: no such file; if this is a protein sequence, write it in upper case")
        source = [source]
    name = name_of(source) if as_path(source) else label
    titles: list[bytes] = []
    blocks: list[bytes] = []
    letters = 0
    for records in read_records(source, room=Room(MOST_LETTERS, spools=True)):
        if (letters := letters + int(records.starts[-1]) - len(records.titles)) > MOST_LETTERS:
            raise InputError(f"{name}: past the limit of {MOST_LETTERS:,} letters; take a part of it, or use a search")
        titles.extend(records.titles)
        blocks.extend(records.pieces())
    if not titles:
        raise InputError(f"{name}: no sequences")
    ids = [id_of(decode_title(title)) or label + f"{n}" * (len(titles) > 1) for n, title in enumerate(titles, 1)]
    return Side(name, ids, b"".join(blocks))


def choose_alphabet(sides: tuple[Side, Side], type: str, hint: Alphabet | None = None) -> Alphabet:
    """`hint` is what the settings are for. It decides where the letters leave a doubt."""
    if type not in ("auto", PROTEIN.name, DNA.name):
        raise SettingError(f"`type` must be auto, protein or dna, not {type!r}")
    samples = [side.sample for side in sides]
    if type == DNA.name:
        for side, sample in zip(sides, samples, strict=True):
            if not sample.fits(DNA):
                raise SettingError(f"{side.name} is protein, though `type` is dna")
    if type != "auto":
        return DNA if type == DNA.name else PROTEIN
    like_dna = [sample.alphabet is DNA for sample in samples]
    may_be_dna = all(
        is_like or not DNA.strangers(each.letters) for is_like, each in zip(like_dna, samples, strict=True)
    )
    may_be_protein = all(each.alphabet is PROTEIN or len(each.letters) < _PEPTIDE for each in samples)
    if may_be_dna and may_be_protein:
        return hint or (DNA if any(like_dna) else PROTEIN)
    if not may_be_dna and not may_be_protein:
        dna, protein = sides if like_dna[0] else sides[::-1]
        raise SettingError(
            f"{dna.name} is DNA and {protein.name} is protein: compare them with a translated search, "
            "or set `type` to protein if both are"
        )
    alphabet = DNA if may_be_dna else PROTEIN
    for side in sides:
        records = Records(side.name, [name.encode() for name in side.ids], side.letters)
        list(unmixed([records], alphabet, is_named=False, remedy="give --type protein"))
    return alphabet
