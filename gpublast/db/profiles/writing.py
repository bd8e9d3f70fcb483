"""Write the files that make one of NCBI's protein volumes a volume of profiles."""

import contextlib
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from gpublast.db.profiles.layout import END_SCORE, LETTERS, MAGIC, NUMBER, RATIO_SCALE, profile_file
from gpublast.db.profiles.lookup_writer import LookupWriter
from gpublast.errors import SettingError
from gpublast.kernels.layout import Array

_COUNT_SCALE = 1000  # weighted counts and observations are stored as whole numbers
_SAME_OBSERVATIONS = 1e-4
_MOST_ROWS = 2**31 - 1


class Scoring(NamedTuple):
    """What all the profiles of a volume share."""

    matrix: str
    gap_open: int
    gap_extend: int
    scale: int


class Counts(NamedTuple):
    """What DELTA-BLAST needs of a profile."""

    weights: Array  # [row, LETTERS]: the letters' weighted shares
    observations: Array  # for each row: its independent observations, less one


class ScaledProfile(NamedTuple):
    scores: Array  # int32 [row, LETTERS]
    frequencies: Array  # [row, LETTERS]
    kappa: float
    threshold: int  # for its words, scaled as the scores are
    blocks: list[tuple[str, int, int]] | None  # for COBALT: each conserved block's name, start and stop
    counts: Counts | None


class ProfileWriter(contextlib.ExitStack):
    """It takes exactly `count` profiles, in the order of the volume's sequences."""

    def __init__(self, name: Path, count: int, scoring: Scoring) -> None:
        super().__init__()
        self._name = name
        self._count = count
        self._tables: dict[str, tuple[IO[bytes], list[int]]] = {}  # by ending: the file, and each profile's start
        self._lookup = LookupWriter()
        self._rows = 0
        self._blocks: list[str] | None = None
        self._aux = [*map(str, scoring[:3]), f"{0:e}", f"{0:e}", "0", "0", f"{scoring.scale:f}"]

    def add(self, profile: ScaledProfile) -> None:
        length = len(profile.scores)
        if self._rows + length >= _MOST_ROWS:
            raise SettingError(f"a volume's profiles are past the limit of {_MOST_ROWS:,} rows; lower `max_smp_vol`")
        self._append(".rps", _with_end(profile.scores, END_SCORE))
        self._append(".freq", _with_end(profile.frequencies * RATIO_SCALE + 0.5, 0))
        self._lookup.add(profile.scores, self._rows, profile.threshold)
        self._aux += [str(length), f"{profile.kappa:e}"]
        self._rows += length + 1
        if profile.blocks is not None:
            self._blocks = self._blocks or []
            self._blocks += (f"{name}\t{at}\t{start}\t{stop}" for at, (name, start, stop) in enumerate(profile.blocks))
        if profile.counts:
            self._append(".wcounts", _with_end(profile.counts.weights * _COUNT_SCALE, 0))
            self._append(".obsr", _runs(profile.counts.observations))

    def finish(self) -> None:
        for file, starts in self._tables.values():
            file.seek(0)
            file.write(np.array([MAGIC, self._count, *starts], NUMBER).data)
        self._lookup.write(profile_file(self._name, ".loo"))
        self._write_lines(".aux", self._aux)
        if self._blocks is not None:
            self._write_lines(".blocks", self._blocks)

    def _append(self, ending: str, items: Array) -> None:
        if ending not in self._tables:
            file = self.enter_context(profile_file(self._name, ending).open("wb"))
            file.seek((self._count + 3) * NUMBER.itemsize)
            self._tables[ending] = file, [0]
        table, starts = self._tables[ending]
        table.write(items.data)
        starts.append(starts[-1] + len(items))

    def _write_lines(self, ending: str, lines: list[str]) -> None:
        profile_file(self._name, ending).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _with_end(rows: Array, end: int) -> Array:
    """Cut off the fractions, and add the sentinel's row."""
    return np.vstack([rows, np.full(LETTERS, end)]).astype(NUMBER)


def _runs(observations: Array) -> Array:
    """Return the value and then the length of each run of rows with nearly the same observations."""
    pairs: list[int] = []
    first = -np.inf
    for value in observations.tolist():
        if abs(value - first) >= _SAME_OBSERVATIONS:
            first = value
            pairs += [int((value + 1) * _COUNT_SCALE), 0]
        pairs[-1] += 1
    return np.array(pairs, NUMBER)
