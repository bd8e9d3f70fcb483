"""`align`: check the settings, find each pair's best path, and spell it out."""

import logging
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpublast.errors import InputError, SettingError
from gpublast.execution.limits import thread_count
from gpublast.kernels.layout import COMPLEMENTS, MATCH, QUERY_GAP, SENTINEL, SUBJECT_GAP, Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.sources import Source
from gpublast.tools.align.grid import Path, PathFinder
from gpublast.tools.align.inputs import Sequence, Side, read_sides
from gpublast.tools.align.scheme import Choices

_MODES = ("local", "global", "semiglobal")
_STRANDS = {"plus": "+", "minus": "-", "both": "+-"}
_MANY_CELLS = 10**12
_OPERATIONS = {MATCH: "M", SUBJECT_GAP: "I", QUERY_GAP: "D"}
_log = logging.getLogger("gpublast")


class Alignment(NamedTuple):
    """Places count from 1 on the forward strand, and both ends are included. All four are 0 if nothing aligns."""

    a_id: str
    a_length: int
    a_start: int
    a_end: int
    b_id: str
    b_length: int
    b_start: int
    b_end: int
    strand: str  # "-" if it is B's reverse complement that is aligned
    score: int
    length: int  # in columns
    identities: int
    gaps: int  # columns with a gap
    cigar: str  # along A. I is a letter that only A has, and D one that only B has
    a_aligned: str
    b_aligned: str


def align(
    a: Source,
    b: Source,
    *,
    mode: str = "local",
    type: str = "auto",
    matrix: str | os.PathLike[str] | None = None,
    reward: int | None = None,
    penalty: int | None = None,
    gap_open: int | None = None,
    gap_extend: int | None = None,
    strand: str = "plus",
    threads: int | None = None,
) -> Alignment:
    """The best local, global or semiglobal alignment of two sequences, each in memory or alone in a file.

    A gap of n letters costs `gap_open + n * gap_extend`.
    """
    choices = Choices(
        type=type, matrix=matrix, reward=reward, penalty=penalty, gap_open=gap_open, gap_extend=gap_extend
    )
    sides = read_sides(a, b)
    for side in sides:
        if len(side.ids) > 1:
            raise InputError(f"{side.name}: {len(side.ids):,} sequences; align takes one, so call it for each")
    (alignment,) = Pairs(sides, choices, mode, strand, threads)
    return alignment


class Pairs:
    """The alignment of each sequence of one side with each of the other."""

    def __init__(self, sides: tuple[Side, Side], choices: Choices, mode: str, strand: str, threads: int | None) -> None:
        if mode not in _MODES:
            raise SettingError(f"`mode` must be local, global or semiglobal, not {mode!r}")
        if not isinstance(strand, str) or strand not in _STRANDS:
            raise SettingError(f"`strand` must be plus, minus or both, not {strand!r}")
        self.mode = mode
        self.scheme = choices.scheme(sides)
        self._strands = _STRANDS[strand]
        if strand != "plus" and self.scheme.alphabet is not DNA:
            raise SettingError("`strand` is for DNA, and the sequences are protein")
        self._threads = thread_count(threads)
        self._sides = [list(side.sequences(self.scheme.alphabet)) for side in sides]
        if sum(max(len(each.codes) for each in side) for side in self._sides) > (most := self.scheme.most_letters()):
            raise SettingError(f"with such large scores a pair may have {most:,} letters: scale the scores down")

    def __iter__(self) -> Iterator[Alignment]:
        scheme = self.scheme
        a_letters, b_letters = (sum(len(each.codes) for each in side) for side in self._sides)
        if (cells := a_letters * b_letters * len(self._strands)) >= _MANY_CELLS:
            _log.info("aligning %.1e pairs of letters, which takes a while; a search is much faster", cells)
        finder = PathFinder(scheme.scores, scheme.gap_open, scheme.gap_extend, self.mode, self._threads)
        for a in self._sides[0]:
            for b in self._sides[1]:
                found = [(strand, finder.best_path(a.codes, _on(strand, b.codes))) for strand in self._strands]
                yield self._spell(a, b, *max(found, key=lambda each: each[1].score))

    def _spell(self, a: Sequence, b: Sequence, strand: str, path: Path) -> Alignment:
        upper, a_start, a_end = _row(a.codes, path.i, path.script != QUERY_GAP)
        lower, b_start, b_end = _row(_on(strand, b.codes), path.j, path.script != SUBJECT_GAP)
        if strand == "-" and b_end:
            b_start, b_end = len(b.codes) + 1 - b_end, len(b.codes) + 1 - b_start
        firsts = np.flatnonzero(np.diff(path.script.astype(np.int8), prepend=-1))
        runs = zip(np.diff(firsts, append=len(upper)).tolist(), path.script[firsts].tolist(), strict=True)
        return Alignment(
            *(a.id, len(a.codes), a_start, a_end, b.id, len(b.codes), b_start, b_end),
            strand=strand,
            score=path.score,
            length=len(upper),
            identities=int(np.count_nonzero(upper == lower)),
            gaps=int(np.count_nonzero(path.script != MATCH)),
            cigar="".join(f"{length}{_OPERATIONS[kind]}" for length, kind in runs),
            a_aligned=self.scheme.alphabet.decode(upper),
            b_aligned=self.scheme.alphabet.decode(lower),
        )


def _on(strand: str, codes: Array) -> Array:
    return codes if strand == "+" else np.frombuffer(COMPLEMENTS[codes[::-1]].tobytes(), np.uint8)


def _row(codes: Array, before: int, has_letter: Array) -> tuple[Array, int, int]:
    """A sequence's row of an alignment, and the places of its first and last letters."""
    row = np.full(len(has_letter), SENTINEL, np.uint8)
    end = before + int(np.count_nonzero(has_letter))
    row[has_letter] = codes[before:end]
    return (row, before + 1, end) if end > before else (row, 0, 0)
