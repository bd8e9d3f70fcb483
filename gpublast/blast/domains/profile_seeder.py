"""Seed a batch in profiles, with the scans and the replay of any protein search.

Those take their cutoff and X-drop from the profile, and here both are the query's. So the queries go through them in
groups. As in BLAST+, a volume's profiles are one long context, whose word hits can pair up across a sentinel.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.domains.profile_subjects import Consensus, ProfileSubjects, Run, profile_of
from gpublast.blast.domains.transposing import as_subjects, transpose
from gpublast.blast.hsp import joined
from gpublast.blast.hsp_store import only
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.db.profiles.lookup_table import WORD_SIZE, words_in
from gpublast.db.profiles.volume import LARGEST_SCORE
from gpublast.execution.backends import Rows, on_host, protein_seeder
from gpublast.execution.shared import Shared
from gpublast.execution.units import current_device
from gpublast.kernels.cpu.seed_protein.scan_costs import Costs, gapless_costs
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import HSP, Array, Profile, Seeding, Sequences

# In so many rows before a unit's first, and a window more, each diagonal gets to the state that the whole volume gives.
_LEAD = 216
_FEWEST_ROWS = 1 << 11
_FINEST_CUTOFF = 128  # that the scans tell from higher ones
_UNIT_SECONDS = 0.15
_MOST_ROWS = 1 << 16  # in a core's unit, if the memory limit allows for their tables
_BYTES_FOR_A_LETTER = 40
# So many more seeds for each row take as long as the tables for another group.
_SEEDS_FOR_A_GROUP = 0.06
_SEEDS_FOR_A_GROUP_ON_A_CARD = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class ProfileSeeding:
    """The words are those that the database lists: all that reach their profile's threshold."""

    batch_size: ClassVar[tuple[int, int]] = 600_000, 10_000  # each batch makes the scan's tables of the database anew
    exact_word: ClassVar[None] = None
    window: int
    scale: float

    def too_short(self, length: int) -> None:
        return None

    def most_columns(self, table_bytes: int) -> float:
        return table_bytes / _BYTES_FOR_A_LETTER

    def seeder(self, contexts: Contexts, table_bytes: int) -> Seeder:
        return _ProfileSeeder(self, contexts, min(table_bytes // ProfileSubjects.bytes_for_a_letter, _MOST_ROWS))


class _Group(NamedTuple):
    """Contexts that have the same X-drop. Both limits are scaled, and the cutoff is their lowest."""

    numbers: Array
    letters: Sequences
    cutoff: int
    xdrop: int
    coarse: Array | None  # for scaled scores: each as an index, rounded up to the units in which the cutoff is finest


class _Scanned(NamedTuple):
    consensus: Consensus
    profile: Profile  # a context for each run of profiles, with the rows that lead up to it
    words: Array
    shifts: Array  # from each context's columns to the positions in `consensus`
    leads: Array

    @property
    def costs(self) -> Costs:
        return gapless_costs(len(self.profile.rows))


@dataclass(frozen=True, eq=False, repr=False)
class _Stretches:
    of_groups: list[tuple[_Group, Rows]]

    def __len__(self) -> int:
        return sum(len(rows) for _, rows in self.of_groups)


class _ProfileSeeder:
    def __init__(self, seeding: ProfileSeeding, contexts: Contexts, most_rows: int) -> None:
        self._seeding = seeding
        self._most_rows = most_rows
        self._contexts = contexts
        self._cutoffs = contexts.ungapped_cutoffs.astype(np.int64) * int(seeding.scale)
        self._words = words_in(as_subjects(contexts, np.arange(len(contexts.cutoffs))).letters)
        self._lead = _LEAD + min(seeding.window, int(np.diff(contexts.profile.starts).max(initial=0)))
        self._for_a_core = Shared(_groups, contexts, seeding.scale, _SEEDS_FOR_A_GROUP)
        self._for_a_card = Shared(_groups, contexts, seeding.scale, _SEEDS_FOR_A_GROUP_ON_A_CARD)

    def unit_letters(self) -> float:
        return min(max(_UNIT_SECONDS / self.seconds_for_each_letter(), _FEWEST_ROWS), self._most_rows)

    def seconds_for_each_letter(self) -> float:
        return gapless_costs(len(self._contexts.profile.rows)).gapless

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[_Scanned, Rows]:
        assert isinstance(database, ProfileSubjects)
        scanned = _read(database, part, self._words, self._lead)
        stretches = []
        for group in (self._for_a_core if current_device() is None else self._for_a_card).get():
            profile = scanned.profile
            limits = group.cutoff, group.xdrop
            if group.coarse is not None:
                profile = profile._replace(scores=group.coarse.take(profile.scores.view(np.uint16)))
                limits = _FINEST_CUTOFF, -(-group.xdrop * _FINEST_CUTOFF // group.cutoff)
            kernels = protein_seeder(profile, self._rules(scanned, *limits), scanned.costs)
            stretches.append((group, kernels.scan(group.letters)))
        return scanned, _Stretches(stretches)

    def extend(self, subjects: _Scanned, word_hits: Rows, most: int) -> Iterator[Rows]:
        parts = [np.empty(0, HSP)]
        for group, stretches in word_hits.of_groups:
            kernels = protein_seeder(subjects.profile, self._rules(subjects, group.cutoff, group.xdrop), subjects.costs)
            seeds = transpose(on_host(kernels.replay(stretches, group.letters)))
            seeds["context"] = group.numbers[seeds["context"]]
            is_own = seeds["s_start"] >= subjects.leads[seeds["subject"]]
            parts.append(only(seeds, is_own & (seeds["score"] >= self._cutoffs[seeds["context"]])))
        yield _in_profiles(joined_records(parts), subjects)

    def letters(self, subjects: _Scanned, seeds: Rows) -> Sequences:
        return subjects.consensus

    def _rules(self, scanned: _Scanned, cutoff: int, xdrop: int) -> Seeding:
        cutoffs, xdrops = (np.full(len(scanned.leads), limit, np.int32) for limit in (cutoff, xdrop))
        return Seeding(scanned.words, cutoffs, xdrops, WORD_SIZE, 0, self._seeding.window)


def _groups(contexts: Contexts, scale: float, spare_seeds: float) -> list[_Group]:
    """Contexts join a group of a lower cutoff, as long as that gives it only so many more seeds for each row."""
    valid = np.flatnonzero(contexts.karlin["lam"] > 0)
    keys = joined(contexts.xdrops[valid], contexts.ungapped_cutoffs[valid])
    order = order_by(keys)
    members: list[list[Array]] = []
    for numbers in filter(len, np.split(valid[order], np.flatnonzero(np.diff(keys[order])) + 1)):
        first = members[-1][0][0] if members else numbers[0]
        karlin = contexts.karlin[numbers]
        chances = np.exp(-karlin["lam"] * contexts.ungapped_cutoffs[[[first], [numbers[0]]]].clip(0))
        more = float((karlin["length"] * karlin["k"] * (chances[0] - chances[1])).sum())
        if not members or contexts.xdrops[first] != contexts.xdrops[numbers[0]] or more > spare_seeds:
            members.append([])
        members[-1].append(numbers)
    return [_group(contexts, np.concatenate(each), scale) for each in members]


def _group(contexts: Contexts, numbers: Array, scale: float) -> _Group:
    cutoff = int(contexts.ungapped_cutoffs[numbers[0]]) * int(scale)
    xdrop = math.floor(contexts.xdrops[numbers[0]] * scale)
    coarse = None
    if scale > 1 and cutoff > _FINEST_CUTOFF:
        scores = np.arange(1 << 16, dtype=np.uint16).view(np.int16).astype(np.int64)
        coarse = (-(-scores * _FINEST_CUTOFF // cutoff)).astype(np.int16)
    return _Group(numbers, as_subjects(contexts, numbers), cutoff, xdrop, coarse)


def _read(database: ProfileSubjects, part: SubjectRange, words: Array, lead: int) -> _Scanned:
    own = database.runs(part.numbers)
    runs = [run._replace(start=max(run.start - lead, 0)) for run in own]
    leads = np.array([run.start - led.start for run, led in zip(own, runs, strict=True)])
    starts = np.cumsum([0, *(run.stop - run.start for run in runs)])
    profile = profile_of(runs, starts)
    consensus = database.as_scored(database.read(part.spans), part.spans)
    return _Scanned(consensus, profile, _word_table(profile, runs, words), starts[:-1] - leads.cumsum(), leads)


def _word_table(profile: Profile, runs: list[Run], words: Array) -> Array:
    """Pack the scores as kernels.common.twohit does, less a third of their profile's threshold, so that all have 0."""
    tables = np.split(profile.scores[1:], profile.starts[1:-1])
    thresholds = np.concatenate([[0], *(_thresholds(*each, words) for each in zip(runs, tables, strict=True))])
    shares = 16 * thresholds.clip(-LARGEST_SCORE, WORD_SIZE * LARGEST_SCORE + 1).astype(np.int32) + 1
    table: Array = np.multiply(profile.scores, 16 * WORD_SIZE, dtype=np.int32)
    table -= shares[:, None]
    return table


def _thresholds(run: Run, scores: Array, words: Array) -> Array:
    """Return for each row the lowest score with which one of these words is listed for its profile's part of the run.

    No file has the true thresholds, but these choose the same from among the words.
    """
    starts = run.volume.starts
    edges = np.append(0, starts[slice(*starts.searchsorted([run.start, run.stop], "right"))] - run.start)
    lowest = run.volume.lookup.lowest_scores(words, scores, run.start)
    return np.minimum.reduceat(lowest, edges[:-1]).repeat(np.diff(edges))


def _in_profiles(seeds: Array, scanned: _Scanned) -> Array:
    """Change seeds that count in runs of profiles to count in the profiles themselves."""
    starts = scanned.consensus.starts
    positions = seeds["s_start"] + scanned.shifts[seeds["subject"]]
    seeds["subject"] = starts.searchsorted(positions, "right") - 1
    moves = positions - starts[seeds["subject"]] - seeds["s_start"]
    for name in ("s_start", "s_end"):
        seeds[name] += moves
    return seeds
