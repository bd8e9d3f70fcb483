"""From the scoring settings to a table of scores and gap costs. No statistics are needed, so any will do."""

import numbers
import os
from dataclasses import dataclass

from gpublast.errors import SettingError
from gpublast.kernels.cpu.smith_waterman.pair_blocks import MOST_EXTEND, MOST_OPEN
from gpublast.kernels.layout import NEVER, Array
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet
from gpublast.stats.bases import BaseScores
from gpublast.stats.matrices import Matrix, find_matrix, published_twin
from gpublast.stats.matrix_files import MatrixTable
from gpublast.tools.align.inputs import Side, choose_alphabet

# The default reward and penalty are those of the task blastn.
_REWARD = 2
_PENALTY = -3
_GAP_COSTS = {DNA: (5, 2), PROTEIN: (11, 1)}
_RANGES = {"reward": (1, 100), "penalty": (-100, 0), "gap_open": (0, MOST_OPEN), "gap_extend": (0, MOST_EXTEND)}


@dataclass(frozen=True)
class Scheme:
    alphabet: Alphabet
    name: str
    scores: Array
    gap_open: int
    gap_extend: int

    def most_letters(self) -> int:
        """How many letters a pair may have for its scores to fit 32 bits."""
        steepest = max(int(abs(self.scores[self.scores != NEVER]).max()), self.gap_extend, 1)
        return (2**31 - 2**17) // steepest


@dataclass(frozen=True, kw_only=True)
class Choices:
    type: str
    matrix: str | os.PathLike[str] | None
    reward: int | None
    penalty: int | None
    gap_open: int | None
    gap_extend: int | None

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and low <= int(value) <= high):
                raise SettingError(f"`{name}` must be a whole number from {low} to {high}, not {value!r}")
        if not isinstance(self.matrix, str | os.PathLike | None):
            raise SettingError(f"`matrix` must be a name or a path, not {self.matrix!r}")
        if self.matrix is not None and self._has_pair:
            raise SettingError("give either `matrix`, or `reward` and `penalty`")

    @property
    def _has_pair(self) -> bool:
        return self.reward is not None or self.penalty is not None

    def scheme(self, sides: tuple[Side, Side]) -> Scheme:
        matrix = None if self.matrix is None else find_matrix(self.matrix)
        meant = (
            matrix.alphabet
            if isinstance(matrix, MatrixTable)
            else PROTEIN
            if matrix
            else DNA
            if self._has_pair
            else None
        )
        alphabet = choose_alphabet(sides, self.type, meant)
        if meant not in (None, alphabet):
            what = f"{matrix.name} is" if matrix else "`reward` and `penalty` are"
            advice = "`reward` and `penalty`" if alphabet is DNA else "a `matrix` of amino acids"
            raise SettingError(
                f"{what} for {meant}, and the sequences are {alphabet}: give {advice}, or `type` if that is wrong"
            )
        if alphabet is PROTEIN:
            matrix = matrix or find_matrix("BLOSUM62")
        if isinstance(matrix, MatrixTable):
            name = matrix.name
            scores = matrix.by_code()
            matrix = published_twin(name, scores)
        elif matrix:
            name = matrix.name
            scores = matrix.scores
        else:
            pair = int(given(self.reward, _REWARD)), int(given(self.penalty, _PENALTY))
            name = "match {}, mismatch {}".format(*pair)
            scores = BaseScores(*pair, {}, (0, 0), False, 0).scores
        opening, extension = (
            (matrix.gap_open, matrix.gap_extend) if isinstance(matrix, Matrix) else _GAP_COSTS[alphabet]
        )
        return Scheme(
            alphabet, name, scores, int(given(self.gap_open, opening)), int(given(self.gap_extend, extension))
        )
