"""The published matrices and what comes with them, read from conf/ and indexed by letter code."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import CODES, MASKED, NEVER, PROTEIN_LETTERS, Array, C, J, O, U, X

_CONF = resources.files("gpublast.conf")
_FILE_ORDER = [PROTEIN_LETTERS.index(letter) for letter in "ARNDCQEGHILKMFPSTWYVBJZX*"]


class Fit(NamedTuple):
    """Published statistics of a matrix under one pair of gap costs. conf/README.md explains them."""

    lam: float
    k: float
    h: float
    a: float
    beta: float
    alpha: float
    sigma: float


@dataclass(frozen=True)
class Matrix:
    name: str
    scores: Array  # int16 [CODES, CODES]
    ratios: Array  # the odds that the scores are rounded logarithms of
    joint: Array  # target frequencies of the standard letters
    ungapped: Fit
    gapped: dict[tuple[int, int], Fit]
    gap_open: int
    gap_extend: int
    threshold: int
    window: int

    @property
    def similar(self) -> Array:
        """The pairs of unequal letters that reports count as positives. BLAST+ counts none with J or O."""
        similar: Array = self.scores > 0
        similar[[J, O, U]] = similar[:, [J, O, U]] = False
        similar[U, C] = similar[C, U] = True
        return similar


@functools.cache
def load_matrix(name: str) -> Matrix:
    files = {
        file.name.removesuffix(".txt"): file for file in (_CONF / "matrices").iterdir() if file.name.endswith(".txt")
    }
    if name.upper() not in files:
        raise SettingError(f"`matrix` must be one of {', '.join(sorted(files))}, not {name!r}")
    _, *sections = files[name.upper()].read_text().split("\n[")
    tables = {title: np.loadtxt(text.splitlines()) for title, text in (section.split("]", 1) for section in sections)}
    fits = {(int(row[0]), int(row[1])): Fit(*row[2:]) for row in tables["statistics"].tolist()}
    scores, ratios = _by_code(tables["scores"], NEVER).astype(np.int16), _by_code(tables["ratios"], 0)
    return Matrix(name.upper(), scores, ratios, tables["joint"], fits.pop((0, 0)), fits, *map(int, tables["defaults"]))


@functools.cache
def background() -> Array:
    """The usual share of each letter code in proteins."""
    shares = np.zeros(CODES)
    for line in (_CONF / "background.txt").read_text().splitlines()[1:]:
        shares[PROTEIN_LETTERS.index(line[0])] = float(line[1:])
    shares /= shares.sum()
    return shares


def _by_code(table: Array, elsewhere: int) -> Array:
    """U scores as C, and O as X."""
    full = np.full((CODES, CODES), elsewhere, float)
    full[np.ix_(_FILE_ORDER, _FILE_ORDER)] = table
    full[:, [U, O]] = full[:, [C, X]]
    full[[U, O, MASKED]] = full[[C, X, X]]
    return full
