"""The alphabets, and telling whether a file is DNA or protein."""

import itertools
import string
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpublast.kernels.layout import DNA_LETTERS, PROTEIN_LETTERS, Array
from gpublast.seqio.records import Records

_SAMPLE = 1_000_000  # letters at the start of an input that decide its alphabet
_MOST = 0.9
_MOST_IN_PRIMER = 0.6
SURE_LENGTH = 15
BASES = b"ACGTUNacgtun"
IN_PRIMERS = BASES + b"RYSWKMBDHVIryswkmbdhvi"  # the ambiguity codes, and inosine
# For each letter, log2 of its share in degenerate primers over its share in Swiss-Prot. X, which masks both, has none.
_BITS_FOR_DNA = {b"CUB": 4, b"GT": 2, b"AW": 1, b"YX": 0, b"RNH": -1, b"M": -2, b"ISKDV": -3, b"EFJLOPQZ*": -5}
_SURE_BITS = 20  # a few in a million of Swiss-Prot's peptides of 15 to 30 residues have so many


@dataclass(frozen=True)
class Alphabet:
    name: str
    letters: str  # a letter's code is its place here; code 0 ends a sequence
    unknown: str  # what a letter outside the alphabet becomes

    def __str__(self) -> str:
        return self.name.replace("dna", "DNA")

    def __reduce__(self) -> str:
        """A worker gets its own module's object, since alphabets are compared by identity."""
        return self.name.upper()

    @cached_property
    def _encoding(self) -> bytes:
        table = bytearray([0] + [self.letters.index(self.unknown)] * 255)
        for letter in string.ascii_letters + "*-":
            stored = letter.upper() if "U" in self.letters else letter.upper().replace("U", "T")
            if stored in self.letters:
                table[ord(letter)] = self.letters.index(stored)
        return bytes(table)

    @cached_property
    def _decoding(self) -> bytes:
        return self.letters.encode().ljust(256, b"?")

    def encode(self, letters: bytes) -> Array:
        return np.frombuffer(letters.translate(self._encoding), np.uint8)

    def decode(self, codes: Array) -> str:
        return codes.tobytes().translate(self._decoding).decode()

    def strangers(self, letters: bytes) -> int:
        """How many of these letters are outside the alphabet."""
        known = self.letters + "U\0"
        if set(known) >= {*string.ascii_uppercase, "*"}:  # the readers give no others
            return 0
        return len(letters.translate(None, (known + known.lower()).encode()))


class _Bytes(Alphabet):
    """A byte is its own code. So a zero may be a letter, and only the offsets tell where a sequence ends."""

    def encode(self, letters: bytes) -> Array:
        return np.frombuffer(letters, np.uint8)

    def decode(self, codes: Array) -> str:
        return codes.tobytes().decode(errors="surrogateescape")

    def strangers(self, letters: bytes) -> int:
        return 0


PROTEIN = Alphabet("protein", PROTEIN_LETTERS, "X")
DNA = Alphabet("dna", DNA_LETTERS, "N")
TEXT: Alphabet = _Bytes("text", bytes(range(256)).decode("latin-1"), "")
ALPHABETS = {alphabet.name: alphabet for alphabet in (PROTEIN, DNA, TEXT)}


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The first letters of an input, or those of one sequence."""

    letters: bytes

    @cached_property
    def alphabet(self) -> Alphabet:
        """DNA is nine tenths bases, not counting any X that masks it, or else it is a long degenerate primer."""
        known = len(self.letters) - self.letters.count(b"X") - self.letters.count(b"x")
        if self._bases >= _MOST * (known if known >= SURE_LENGTH else len(self.letters)):
            return DNA
        return DNA if self._may_be_primer and self._is_unlike_a_peptide else PROTEIN

    @property
    def is_surely_dna(self) -> bool:
        """Whether it is DNA, and not a peptide that looks like DNA by chance."""
        return self.alphabet is DNA and self._is_unlike_a_peptide

    def alphabet_beside(self, database: Alphabet) -> Alphabet:
        """What could be either a short primer or a peptide follows the database."""
        if database is PROTEIN and len(self.letters) < SURE_LENGTH:
            return PROTEIN
        return DNA if database is DNA and self._may_be_primer else self.alphabet

    def fits(self, alphabet: Alphabet) -> bool:
        if self.alphabet_beside(alphabet) is alphabet:
            return True
        return len(self.letters) - alphabet.strangers(self.letters) >= _MOST * len(self.letters)

    @cached_property
    def _bases(self) -> int:
        return len(self.letters) - len(self.letters.translate(None, BASES))

    @property
    def _kinds_of_base(self) -> int:
        return sum(any(base in self.letters for base in kind) for kind in (b"Aa", b"Cc", b"Gg", b"TtUu"))

    @property
    def _is_unlike_a_peptide(self) -> bool:
        if len(self.letters) < SURE_LENGTH or self._kinds_of_base < 4:
            return False
        letters = self.letters.upper()
        return sum(bits * sum(map(letters.count, kind)) for kind, bits in _BITS_FOR_DNA.items()) >= _SURE_BITS

    @property
    def _may_be_primer(self) -> bool:
        if self._bases < _MOST_IN_PRIMER * len(self.letters) or self.letters.translate(None, IN_PRIMERS):
            return False
        return self._kinds_of_base >= 3


def take_sample(blocks: Iterator[Records]) -> tuple[Sample, Iterator[Records]]:
    """A sample of the blocks, and all of them again."""
    seen = []
    letters = b""
    while len(letters) < _SAMPLE and (block := next(blocks, None)):
        seen.append(block)
        letters += block.letters[: 4 * _SAMPLE].replace(b"\0", b"")
    return Sample(letters), itertools.chain(seen, blocks)
