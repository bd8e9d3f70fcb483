"""Read a matrix in NCBI's format: a line of letters, and then a row of scores for each of them."""

import contextlib
import logging
import re
import string
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import CODES, DNA_LETTERS, MASKED, NEVER, PROTEIN_LETTERS, STANDARD, Array
from gpublast.seqio import streams
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet

LARGEST_SCORE = 127  # the gapless scan holds a score in a byte
_LARGEST_FILE = 1 << 20
_UNKNOWN_SCORE = -1
_LETTERS = frozenset(string.ascii_uppercase + "*")
_USUAL = {DNA: "ACGT", PROTEIN: "".join(PROTEIN_LETTERS[code] for code in STANDARD)}
_SHAPE = "a matrix is a line of letters, such as 'A R N D', and then a line for each with the letter and its scores"
_log = logging.getLogger("gpublast")


@dataclass(frozen=True, eq=False, repr=False)
class MatrixTable:
    """A matrix as its file has it. Rows are for the query's letters, and columns for the subject's."""

    name: str
    letters: str
    scores: Array

    @property
    def alphabet(self) -> Alphabet:
        return DNA if set(self.letters) <= set(DNA_LETTERS + "UX*") else PROTEIN

    def by_code(self) -> Array:
        """int16 [CODES, CODES]. A letter that the file lacks scores as the unknown one, but a stop as the lowest."""
        alphabet = self.alphabet
        count = len(self.letters)
        padded = np.pad(self.scores, (0, 1), constant_values=_UNKNOWN_SCORE)
        padded = np.pad(padded, (0, 1), constant_values=self.scores.min())
        places = {alphabet.unknown: count, "*": count + 1} | {letter: at for at, letter in enumerate(self.letters)}
        letter, stand_in = "TU" if alphabet is DNA else "UC"
        if stand_in in places:
            places.setdefault(letter, places[stand_in])
        if missing := [letter for letter in _USUAL[alphabet] if letter not in places]:
            _log.warning("%s has no %s: scored as %s", self.name, ", ".join(missing), alphabet.unknown)
        order = [places.get(letter, places[alphabet.unknown]) for letter in alphabet.letters[1:]]
        scores = np.full((CODES, CODES), NEVER, np.int16)
        end = len(alphabet.letters)
        scores[1:end, 1:end] = padded[np.ix_(order, order)]
        scores[MASKED] = scores[alphabet.letters.index(alphabet.unknown)]
        return scores


def read_table(path: Path) -> MatrixTable:
    text = b""
    for block in streams.read_text(path):
        if len(text := text + block) > _LARGEST_FILE:
            raise SettingError(f"{path}: over 1 MB, which is too large for a matrix; {_SHAPE}")
    return parse_table(text.decode(errors="replace"), str(path))


def parse_table(text: str, name: str) -> MatrixTable:
    numbered = ((number, line.partition("#")[0].split()) for number, line in enumerate(text.split("\n"), 1))
    lines = [(f"{name}, line {number}", words) for number, words in numbered if words]
    if not lines:
        raise SettingError(f"{name}: no scores; {_SHAPE}")
    (heading, words), *body = lines
    letters = ""
    rows = {}
    for word in words:
        if (letter := _letter(word, heading)) in letters:
            raise SettingError(f"{heading}: {letter} heads two columns; give each letter once")
        letters += letter
    for place, (word, *scores) in body:
        if (letter := _letter(word, place)) in rows:
            raise SettingError(f"{place}: a second row for {letter}; give each letter once")
        if letter not in letters:
            raise SettingError(f"{place}: {letter} has a row but no column; give each letter both")
        if len(scores) != len(letters):
            raise SettingError(
                f"{place}: {letter} has {len(scores)} scores; give one for each of the {len(letters)} columns"
            )
        rows[letter] = [_score(score, place) for score in scores]
    if missing := [letter for letter in letters if letter not in rows]:
        raise SettingError(f"{heading}: no row follows for {', '.join(missing)}; give each letter a column and a row")
    return MatrixTable(name, letters, np.array([rows[letter] for letter in letters]))


def _letter(word: str, place: str) -> str:
    if not word.isascii() or word.upper() not in _LETTERS:
        raise SettingError(f"{place}: {word[:20]!r} is not a letter or *; {_SHAPE}")
    return word.upper()


def _score(word: str, place: str) -> int:
    if not re.fullmatch(r"[-+]?[0-9]+(\.0*)?", word):
        advice = "give whole numbers"
        with contextlib.suppress(ValueError):
            advice = "scale the scores and round them to whole numbers" if np.isfinite(float(word)) else advice
        raise SettingError(f"{place}: {word[:20]!r} is not a score; {advice}")
    if abs(score := float(word)) > LARGEST_SCORE:
        raise SettingError(
            f"{place}: {word[:20]} is out of range; scale the scores to lie from -{LARGEST_SCORE} to {LARGEST_SCORE}"
        )
    return int(score)
