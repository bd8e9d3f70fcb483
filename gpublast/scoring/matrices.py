"""The published matrices and what comes with them, read from conf/ and indexed by letter code."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple, Protocol

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.cpu.karlin import ungapped_parameters
from gpublast.kernels.cpu.order import distinct
from gpublast.kernels.layout import CODES, MASKED, NEVER, PROTEIN_LETTERS, SENTINEL, STANDARD, Array, C, J, O, U, X

_CONF = resources.files("gpublast.conf")
_FILE_ORDER = [PROTEIN_LETTERS.index(letter) for letter in "ARNDCQEGHILKMFPSTWYVBJZX*"]


class Fit(NamedTuple):
    """Published statistics of a matrix under one pair of gap costs. conf/README.md explains them."""

    lam: float
    k: float
    h: float
    a: float
    beta: float
    alpha: float = 0.0
    sigma: float = 0.0


class Scores(Protocol):
    """How letters score against each other."""

    @property
    def name(self) -> str: ...

    @property
    def scores(self) -> Array: ...

    @property
    def similar(self) -> Array: ...

    def compositions(self, counts: Array) -> Array:
        """From the counts of each context's codes, what its ungapped statistics depend on."""

    def ungapped_parameters(self, compositions: Array) -> Array:
        """Lambda, K and H against a subject of the usual composition."""

    def ungapped_fit(self, lam: float, k: float, h: float) -> Fit: ...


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

    def compositions(self, counts: Array) -> Array:
        return shares_of(counts * np.isin(np.arange(CODES), [SENTINEL, X, MASKED], invert=True))

    def ungapped_parameters(self, compositions: Array) -> Array:
        return parameters_of(compositions[:, 1:MASKED], self.scores[1:MASKED, STANDARD], background()[STANDARD])

    def ungapped_fit(self, lam: float, k: float, h: float) -> Fit:
        return self.ungapped._replace(lam=lam, k=k)


def shares_of(counts: Array) -> Array:
    shares: Array = counts / counts.sum(axis=1, keepdims=True).clip(1)
    return shares


def parameters_of(shares: Array, scores: Array, subject_shares: Array) -> Array:
    """Lambda, K and H for each row of shares, given the scores of its letters against the subject's."""
    lowest, chances = int(scores.min()), np.zeros((int(scores.max() - scores.min()) + 1, len(shares)))
    for letter in np.flatnonzero(shares.any(axis=0)).tolist():  # the order of the sums decides the last bits
        for score, products in zip(scores[letter].tolist(), np.outer(subject_shares, shares[:, letter]), strict=True):
            chances[score - lowest] += products
    chances /= chances.cumsum(axis=0)[-1].clip(1e-300)
    firsts, kinds = distinct(*chances.view(np.int64))
    parameters: Array = ungapped_parameters(np.ascontiguousarray(chances[:, firsts].T), lowest)[kinds]
    return parameters


def read_tables(path: str) -> dict[str, Array]:
    """The sections of a file in conf/."""
    _, *sections = _CONF.joinpath(path).read_text().split("\n[")
    return {title: np.loadtxt(text.splitlines()) for title, text in (section.split("]", 1) for section in sections)}


@functools.cache
def load_matrix(name: str) -> Matrix:
    files = [file.name.removesuffix(".txt") for file in (_CONF / "matrices").iterdir() if file.name.endswith(".txt")]
    if name.upper() not in files:
        raise SettingError(f"`matrix` must be one of {', '.join(sorted(files))}, not {name!r}")
    tables = read_tables(f"matrices/{name.upper()}.txt")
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
