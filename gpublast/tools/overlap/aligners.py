"""Aligners that work on strings: ours for inexact overlaps, and those that other packages register."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from gpublast.errors import GpublastError, SettingError
from gpublast.kernels.cpu.overlap.overlap_layout import (
    LONGEST,
    QUERY,
    ROW,
    TARGET,
    PackedReads,
)
from gpublast.kernels.cpu.overlap.overlap_pack import spell
from gpublast.kernels.layout import Array
from gpublast.tools.overlap.match import Match

EXACT = "exact"
_GROUP = "gpublast.aligners"


Aligner: TypeAlias = Callable[[Sequence[str], int], Callable[[Sequence[str]], Iterable[Match]]]


def load_aligner(name: str) -> Aligner:
    if name == "blastn":
        from gpublast.tools.overlap.blastn import Blastn

        return Blastn
    from importlib.metadata import entry_points  # slow to import

    offered = entry_points(group=_GROUP)
    if name not in offered.names:
        names = ", ".join([EXACT, "blastn", *sorted(offered.names)])
        raise SettingError(f"`aligner` must be one of {names}, not {name!r}")
    try:
        aligner: Aligner = offered[name].load()
    except Exception as error:  # importing another package can fail in any way
        raise SettingError(f"`aligner` {name} cannot be loaded from {offered[name].value}: {error}") from error
    return aligner


class StringComparer:
    """Keeps an aligner's matches of a read with a later one, checks them, and puts them in order."""

    def __init__(self, queries: PackedReads, targets: PackedReads, name: str, least: int) -> None:
        self._queries = queries
        self._targets = targets
        self._name = name
        self._least = least
        self._align = load_aligner(name)(spell(targets.records, targets.starts[:-1]), least)

    def __call__(self, start: int, stop: int, most: int) -> tuple[Array, int]:
        queries = self._queries
        targets = self._targets
        letters = spell(queries.records, queries.starts[start:stop])
        rows = set()
        for match in itertools.starmap(Match, self._align(letters)):
            self._check(match, letters)
            if match.length >= self._least and (queries is not targets or match.target > start + match.query):
                rows.add((match.query, match.target, match.strand == "-", *match[1:3], *match[5:]))
        table = np.array(sorted(rows), np.int32).reshape(-1, ROW).take([0, 3, 4, 2, 1, 5, 6, 7, 8], axis=1)
        table[:, QUERY], table[:, TARGET] = queries.starts[start + table[:, QUERY]], targets.starts[table[:, TARGET]]
        return table, stop

    def _check(self, match: Match, letters: list[str]) -> None:
        records, starts, _ = self._targets
        if not (
            0 <= match.query < len(letters)
            and 0 <= match.target < len(starts) - 1
            and 0 <= match.query_start < match.query_end <= len(letters[match.query])
            and 0 <= match.target_start < match.target_end <= int(records[starts[match.target]]) & LONGEST
            and 0 <= match.matches <= match.length <= 2 * LONGEST
            and match.strand in ("+", "-")
        ):
            raise GpublastError(f"the aligner {self._name} gave a match that its reads cannot have: {match}")
