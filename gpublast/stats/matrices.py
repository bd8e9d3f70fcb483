"""Protein matrices and what comes with them, read from conf/ or from the user's file and indexed by letter code."""

import dataclasses
import functools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from gpublast import conf
from gpublast.errors import SettingError
from gpublast.execution.joint_work import in_parts
from gpublast.kernels.cpu.stats.karlin import score_chances, ungapped_parameters
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import CODES, MASKED, NEVER, PROTEIN_LETTERS, SENTINEL, STANDARD, Array, C, J, O, U, X
from gpublast.options.values import given
from gpublast.seqio.alphabets import PROTEIN
from gpublast.stats.matrix_files import MatrixTable, parse_table, read_table

_FILE_ORDER = [PROTEIN_LETTERS.index(letter) for letter in "ARNDCQEGHILKMFPSTWYVBJZX*"]
_SQUARE = np.ix_(STANDARD, STANDARD)
_DISTRIBUTIONS_AT_ONCE = 128  # at least, in a part of joint work, and so for the next
_SERIES_AT_ONCE = 32
_IS_COUNTED = np.array([code not in (SENTINEL, X, MASKED) for code in range(CODES)])  # in a composition
_PUBLISHED = ".txt"
_SCORES_ONLY = ".mat"


class PublishedParameters(NamedTuple):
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

    def ungapped_parameters(self, compositions: Array, ceiling: float = math.inf) -> Array:
        """Lambda, K and H against a subject of the usual composition. A lambda above the ceiling may come alone."""

    def ungapped_fit(self, lam: float, k: float, h: float) -> PublishedParameters: ...


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    name: str
    scores: Array  # int16 [CODES, CODES]
    ratios: Array  # the odds that the scores are rounded logarithms of
    joint: Array  # target frequencies of the standard letters
    ungapped: PublishedParameters
    gapped: dict[tuple[int, int], PublishedParameters]  # empty if no statistics are published
    gap_open: int
    gap_extend: int
    threshold: int
    window: int

    @functools.cached_property
    def similar(self) -> Array:
        """The pairs of unequal letters that reports count as positives. BLAST+ counts none with J or O."""
        similar: Array = self.scores > 0
        similar[[J, O, U]] = similar[:, [J, O, U]] = False
        similar[U, C] = similar[C, U] = True
        return similar

    def compositions(self, counts: Array) -> Array:
        return shares_of(counts * _IS_COUNTED)

    def ungapped_parameters(self, compositions: Array, ceiling: float = math.inf) -> Array:
        return _protein_parameters(self.scores, compositions, ceiling)

    def ungapped_fit(self, lam: float, k: float, h: float) -> PublishedParameters:
        return self.ungapped._replace(lam=lam, k=k) if self.gapped else PublishedParameters(lam, k, h, lam / h, 0.0)

    def gap_costs(self, opening: int | None, extension: int | None) -> tuple[int, int]:
        """The costs for a gapped search, which must have published statistics. None takes the default."""
        if not self.gapped:
            raise SettingError(
                f"{self.name} has no published statistics for a gapped search: add `ungapped` with "
                f"`comp_based_stats` 0, use 'gpublast align', or take one of {', '.join(_names(_PUBLISHED))}"
            )
        costs = int(given(opening, self.gap_open)), int(given(extension, self.gap_extend))
        if costs not in self.gapped:
            known = ", ".join("{}/{}".format(*each) for each in sorted(self.gapped))
            raise SettingError(
                f"{self.name} has no statistics for `gap_open` {costs[0]} with `gap_extend` {costs[1]}; it has {known}"
            )
        return costs


def shares_of(counts: Array) -> Array:
    shares: Array = counts / counts.sum(axis=1, keepdims=True).clip(1)
    return shares


def parameters_of(shares: Array, scores: Array, subject_shares: Array, ceiling: float) -> Array:
    """Lambda, K and H for each row of shares, given the scores of its letters against the subject's."""
    lowest = int(scores.min())
    chances = np.zeros((len(shares), int(scores.max()) - lowest + 1))

    def weigh(part: slice) -> None:
        score_chances(np.ascontiguousarray(shares[part]), scores - lowest, subject_shares, chances[part])

    def solve(part: slice) -> None:
        parameters[part] = ungapped_parameters(chances[firsts[part]], lowest, ceiling)

    in_parts(weigh, len(shares), _DISTRIBUTIONS_AT_ONCE)
    firsts, kinds = distinct(*np.ascontiguousarray(chances.T).view(np.int64))
    parameters: Array = np.empty((len(firsts), 3))
    in_parts(solve, len(firsts), _SERIES_AT_ONCE)
    return parameters.take(kinds, axis=0)


def read_tables(path: str) -> dict[str, Array]:
    """The sections of a file in conf/."""
    _, *sections = conf.FOLDER.joinpath(path).read_text().split("\n[")
    return {title: np.loadtxt(text.splitlines()) for title, text in (section.split("]", 1) for section in sections)}


def load_matrix(name: str | os.PathLike[str]) -> Matrix:
    """The matrix for a search: a built-in one, or else a file."""
    found = find_matrix(name)
    if isinstance(found, Matrix):
        return found
    if found.alphabet is not PROTEIN:
        raise SettingError(f"{found.name} scores only nucleotides; a search needs a `matrix` of amino acids")
    scores = found.by_code()
    return published_twin(found.name, scores) or _computed(found.name, scores)


def find_matrix(name: str | os.PathLike[str]) -> Matrix | MatrixTable:
    """A built-in name comes first, then a path, and then a file in the folder BLASTMAT."""
    if isinstance(name, str) and name.upper() in _names(_PUBLISHED):
        return _published(name.upper())
    if isinstance(name, str) and name.upper() in _names(_SCORES_ONLY):
        return parse_table((conf.FOLDER / "matrices" / f"{name.upper()}{_SCORES_ONLY}").read_text(), name.upper())
    name = os.fspath(name)
    if path := matrix_file(name):
        return read_table(path)
    known = ", ".join(built_in_names())
    raise SettingError(f"`matrix` must be a file in NCBI's format or one of {known}, not {name!r}")


def matrix_file(name: str) -> Path | None:
    """The file that a matrix's name leads to, here or in the folder BLASTMAT."""
    folder = os.environ.get("BLASTMAT")
    paths = [name, *(os.path.join(folder, each) for each in (name, name.upper()) if folder and name)]
    return next((Path(path) for path in paths if os.path.exists(path)), None)


def published_names() -> list[str]:
    """The matrices that have statistics for a gapped search."""
    return _names(_PUBLISHED)


def built_in_names() -> list[str]:
    return sorted(_names(_PUBLISHED) + _names(_SCORES_ONLY))


def published_twin(name: str, scores: Array) -> Matrix | None:
    """Scores that are a published matrix's for the 20 standard letters have its statistics and defaults."""
    for matrix in map(_published, _names(_PUBLISHED)):
        if np.array_equal(matrix.scores[_SQUARE], scores[_SQUARE]):
            return dataclasses.replace(matrix, name=name, scores=scores)
    return None


@functools.cache
def _names(suffix: str) -> list[str]:
    files = (file.name for file in (conf.FOLDER / "matrices").iterdir())
    return sorted(name.removesuffix(suffix) for name in files if name.endswith(suffix))


@functools.cache
def _published(name: str) -> Matrix:
    tables = read_tables(f"matrices/{name}{_PUBLISHED}")
    fits = {(int(row[0]), int(row[1])): PublishedParameters(*row[2:]) for row in tables["statistics"].tolist()}
    scores = _by_code(tables["scores"], NEVER).astype(np.int16)
    ratios = _by_code(tables["ratios"], 0)
    return Matrix(name, scores, ratios, tables["joint"], fits.pop((0, 0)), fits, *map(int, tables["defaults"]))


def _computed(name: str, scores: Array) -> Matrix:
    """A matrix with the ungapped statistics and the odds that its scores imply, and BLOSUM62's defaults."""
    chances = np.outer(background(), background())[_SQUARE]
    if scores[_SQUARE].max() <= 0:
        raise SettingError(f"{name}: no pair of standard letters scores above 0; a search needs some that do")
    if (mean := float((chances * scores[_SQUARE]).sum())) > -1e-9:
        raise SettingError(
            f"{name}: the expected score of a random pair of letters is {mean:+.2f}, and E-values need it below 0: "
            f"subtract {int(mean + 1e-9) + 1} from every score, or use 'gpublast align'"
        )
    lam, k, h = _protein_parameters(scores, background()[None])[0].tolist()
    ratios = np.exp(lam * scores)
    usual = _published("BLOSUM62")
    return dataclasses.replace(
        usual,
        name=name,
        scores=scores,
        ratios=ratios,
        joint=chances * ratios[_SQUARE],
        ungapped=PublishedParameters(lam, k, h, lam / h, 0.0),
        gapped={},
    )


def _protein_parameters(scores: Array, compositions: Array, ceiling: float = math.inf) -> Array:
    """A factor that all the standard scores share is taken out first, since the series for K assumes none."""
    unit = int(np.gcd.reduce(scores[_SQUARE], axis=None))
    letters = np.sort(STANDARD)  # the order of the sums decides the last bits
    scores = scores[1:MASKED, letters] // unit
    ceiling = math.nextafter(ceiling * unit, math.inf)
    parameters = parameters_of(compositions[:, 1:MASKED], scores, background()[letters], ceiling)
    parameters[parameters[:, 0] > 0, 0] /= unit
    return parameters


@functools.cache
def background() -> Array:
    """The usual share of each letter code in proteins."""
    shares = np.zeros(CODES)
    for line in (conf.FOLDER / "background.txt").read_text().splitlines()[1:]:
        shares[PROTEIN_LETTERS.index(line[0])] = float(line[1:])
    shares /= shares.cumsum()[-1]  # the order of the sum decides the last bits
    return shares


def _by_code(table: Array, elsewhere: int) -> Array:
    """U scores as C, and O as X."""
    full = np.full((CODES, CODES), elsewhere, float)
    full[np.ix_(_FILE_ORDER, _FILE_ORDER)] = table
    full[:, [U, O]] = full[:, [C, X]]
    full[[U, O, MASKED]] = full[[C, X, X]]
    return full
