"""A profile database as the stages see it: consensus sequences, which are scored by their profiles' rows."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpublast.blast.subjects import Subjects
from gpublast.db.profiles.layout import LETTERS
from gpublast.db.profiles.volume import ProfileVolume, profile_volumes
from gpublast.kernels.layout import CODES, NEVER, Array, Profile, Sequences


class Run(NamedTuple):
    """Neighbouring rows of one volume."""

    volume: ProfileVolume
    start: int
    stop: int


class Consensus(Sequences):
    """The consensus sequences of some whole profiles, which also know where those profiles are."""

    database: "ProfileSubjects"
    numbers: Array


@dataclass(frozen=True, eq=False, repr=False)
class ProfileSubjects(Subjects):
    bytes_for_a_letter: ClassVar[int] = 512

    @functools.cached_property
    def _volumes(self) -> list[ProfileVolume]:
        return profile_volumes(self.store)

    @functools.cached_property
    def _firsts(self) -> Array:
        return np.cumsum([0, *(volume.profiles for volume in self._volumes)])

    def as_scored(self, sequences: Sequences, spans: Array) -> Consensus:
        consensus = Consensus(*sequences)
        consensus.database = self
        consensus.numbers = self.store.subjects_at(spans[:, 0])
        return consensus

    def runs(self, numbers: Array) -> list[Run]:
        """Return the rows of these profiles, each with its sentinel's."""
        return list(self._runs(numbers))

    def _runs(self, numbers: Array) -> Iterator[Run]:
        owners = self._firsts.searchsorted(numbers, "right") - 1
        local = (numbers - self._firsts[owners]).tolist()
        edges = np.flatnonzero(np.diff(numbers + owners, prepend=-2, append=-2) != 1)
        for first, stop in itertools.pairwise(edges.tolist()):
            volume = self._volumes[owners[first]]
            yield Run(volume, int(volume.starts[local[first]]), int(volume.starts[local[stop - 1] + 1]))


def profile_of(runs: list[Run], starts: Array) -> Profile:
    """Lay these rows side by side. Row 0 of the scores is a sentinel's, since kernels pad with it."""
    scores = np.full((starts[-1] + 1, CODES), NEVER, np.int16)
    _fill(scores[1:, :LETTERS], runs, ProfileVolume.scores)
    scores[starts] = NEVER
    scores[:, 0] = NEVER
    return Profile(np.arange(1, len(scores), dtype=np.int32), starts, scores)


def frequencies_of(runs: list[Run]) -> Array:
    frequencies = np.empty((sum(run.stop - run.start for run in runs), LETTERS))
    _fill(frequencies, runs, ProfileVolume.frequency_ratios)
    return frequencies


def _fill(rows: Array, runs: list[Run], read: Callable[[ProfileVolume, int, int], Array]) -> None:
    at = 0
    for volume, start, stop in runs:
        rows[at : at + stop - start] = read(volume, start, stop)
        at += stop - start
