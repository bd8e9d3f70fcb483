"""The replay of DNA word hits in BLAST+'s order, for `off_diagonal_range` and for pairs of short words.

It runs on the host, even if a device has scanned.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.arrays import ascending, joined_records
from gpublast.blast.contexts import Contexts
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu.seed_dna.near_replay import DIAGONAL, DONE, RUN, NearRules, replay_runs
from gpublast.kernels.cpu.util.order import distinct, order_by
from gpublast.kernels.layout import SENTINEL, Array, Packed

# By word size: the lengths of BLAST+'s keys, and the number of a query's words from which it takes each next one.
_KEYS = {
    7: ((6, 7), (250,)),
    8: ((7, 8), (8500,)),
    9: ((7, 8, 9), (1250, 21_000)),
    10: ((7, 8, 9, 10), (1250, 8500, 18_000)),
    11: ((8, 10, 11), (12_000, 180_000)),
    12: ((8, 9, 10, 11, 12), (8500, 18_000, 60_000, 900_000)),
}
_KEYS_OF_LONG_WORDS = (8, 11, 12), (8500, 300_000)
_LONGEST_SMALL_KEY = 8  # a table of longer ones lists a key's columns from the last to the first


class NearDiagonals:
    def __init__(self, table: WordTable, rule: WordRule, contexts: Contexts, distance: int) -> None:
        distance = min(distance, rule.window - rule.span)
        self._rules = NearRules(table, rule, contexts.profile, contexts.ungapped_cutoffs, contexts.xdrops, distance)
        self._keys = _key_lengths(rule, contexts)

    def replay(self, subjects: Packed, unmasked: Array | None, parts: Iterable[Array]) -> Iterator[Array]:
        """Yield the seeds of word hits that come in parts, from the subjects' start to their end."""
        runs = np.empty(0, RUN)
        diagonals = np.empty(0, DIAGONAL)
        for cells in filter(len, parts):
            new = self._runs(ascending(cells), subjects, unmasked)
            until = int(new["start"].max())  # no later part has a run that starts before this
            runs, diagonals = self._listed(joined_records([runs, new]), diagonals)
            yield replay_runs(runs, diagonals, until, self._rules, subjects)
            runs = runs[runs["sample"] != DONE]
            diagonals = diagonals[diagonals["reached"] >= until - self._rules.rule.window]
        yield replay_runs(*self._listed(runs, diagonals), DONE, self._rules, subjects)

    def _runs(self, cells: Array, subjects: Packed, unmasked: Array | None) -> Array:
        """BLAST+ samples a subject from its start, and an unmasked range from the last key of its first word."""
        rule = self._rules.rule
        runs = np.zeros(len(cells), RUN)
        runs["diagonal"] = cells >> 32
        runs["start"] = starts = cells & 0xFFFFFFFF
        runs["context"] = self._rules.profile.starts.searchsorted(starts - runs["diagonal"], "right") - 1
        runs["subject"] = subjects.starts.searchsorted(starts, "right") - 1
        runs["key"] = self._keys[runs["context"] // rule.strands]
        strides = rule.span - runs["key"] + 1
        origins = subjects.starts[runs["subject"]]
        edges = subjects.starts[runs["subject"] + 1] - 1
        if unmasked is not None:
            firsts, stops = unmasked[unmasked[:, 0].searchsorted(starts, "right") - 1].T
            origins = firsts + (strides - 1) * (stops - firsts < edges - origins)
            edges = stops
        runs["edge"] = edges
        runs["sample"] = starts + (origins - starts) % strides
        return runs

    def _listed(self, runs: Array, known: Array) -> tuple[Array, Array]:
        """Put the runs in the order in which BLAST+ takes those of one sample, and add their diagonals to the known."""
        runs = runs.take(order_by(np.where(runs["key"] > _LONGEST_SMALL_KEY, runs["diagonal"], -runs["diagonal"])))
        new = np.zeros(len(runs), DIAGONAL)
        new["query"] = runs["context"] // self._rules.rule.strands
        new["number"] = runs["diagonal"]
        diagonals = joined_records([known, new])
        numbers = diagonals["number"].astype(np.int64)
        width = numbers.max(initial=0) - numbers.min(initial=0) + 1
        firsts, slots = distinct(diagonals["query"] * width + numbers)
        runs["slot"] = slots[len(known) :]
        return runs, diagonals.take(firsts)


def _key_lengths(rule: WordRule, contexts: Contexts) -> Array:
    """Return the length of the keys that BLAST+ would look up for each query, if it were alone."""
    firsts = contexts.profile.starts[: -1 : rule.strands]
    if not rule.is_contiguous or rule.span < min(_KEYS):
        return np.full(len(firsts), rule.span)
    is_open = ~contexts.masked & (contexts.profile.rows != SENTINEL)
    words = np.add.reduceat(is_open & np.roll(is_open, 1), firsts, dtype=np.int64)
    lengths, limits = _KEYS.get(rule.span, _KEYS_OF_LONG_WORDS)
    return np.asarray(np.take(lengths, np.searchsorted(limits, words, "right")))
