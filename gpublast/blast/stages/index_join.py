"""Whether a batch is seeded from the q-gram index, and where the index says that its words can be."""

import logging
import shlex

import numpy as np

from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.blast.subject_ranges import Narrowing
from gpublast.db.index.stored import indexes_of
from gpublast.db.index.words import WordIndex, open_index
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, SettingError
from gpublast.kernels.layout import HSP, Array

_LOADING_SECONDS = 0.02  # of the index's kernels, once
_JOIN_MARGIN = 1.5  # queries from repeats make a join dearer than its estimate
_CANDIDATE_SECONDS = 1.5e-9  # for each letter of the candidates, to cut and share out their ranges
_HITS_IN_A_BLOCK = 1 / 500  # for each letter; more word hits than this by chance leave no block out
_FLANK = 128  # letters beside a word hit that the scan looks at
_log = logging.getLogger("gpublast")


class Candidates:
    def __init__(self, plan: Plan, store: Store, name: str, threads: int, budget: Budget) -> None:
        self._budget = budget
        self._store = store
        self._threads = threads
        self._use = plan.runtime.use_index
        self.is_forced = self._use == "always"
        self._indexes: dict[int, WordIndex | None] = {}  # by word size, since short queries may have their own
        self._scanned = 0.0
        word = plan.seeding.exact_word
        if self.is_forced and not word:
            raise SettingError(
                f"`use_index` always needs exact, contiguous words, which {plan.task} does not seed with"
            )
        if self.is_forced and word and not self._index(word):
            _report_no_lists(store, name)

    def chosen_for(self, chunk: QueryChunk, seeder: Seeder) -> bool:
        """Say whether the index is faster for this pass. The join runs on one thread, and the scan on all."""
        word = chunk.batch.plan.seeding.exact_word
        if not word or self._use == "never":
            return False
        if self.is_forced:
            return self._index(word) is not None
        if len(chunk.contexts.masked) > _HITS_IN_A_BLOCK * 4 ** min(word, 32):
            return False
        scan = seeder.seconds_for_each_letter() * self._store.chosen_letters / self._threads
        self._scanned += scan
        if self._scanned < _LOADING_SECONDS or not (index := self._index(word)):
            return False
        join, share = index.estimate(_letters(chunk), word)
        return _JOIN_MARGIN * join + share * (scan + _CANDIDATE_SECONDS * self._store.chosen_letters) < scan

    def narrowing(self, chunk: QueryChunk) -> tuple[Narrowing | None, int]:
        """Join the batch with the index. Also return the number of the database's letters that the join read.

        If the candidates are too many for the memory limit, nothing is narrowed.
        """
        word = chunk.batch.plan.seeding.exact_word or 0
        index = self._index(word)
        assert index
        before = index.lists.letters_read
        ranges = index.join(_letters(chunk), word, self._budget.for_tables)
        return None if ranges is None else Narrowing(ranges, _reach(chunk)), index.lists.letters_read - before

    def _index(self, word: int) -> WordIndex | None:
        if word not in self._indexes:
            self._indexes[word] = open_index(self._store, word)
        return self._indexes[word]


def _report_no_lists(store: Store, name: str) -> None:
    """Refuse a database that has no q-gram index. One whose index serves only longer words is scanned."""
    command = f"gpublast index {shlex.quote(name)}"
    if not (sampled := indexes_of(store, "qgram").get("sampled")):
        raise DatabaseError(f"{name}: no q-gram index; format it with --index qgram, or add one with: {command}")
    message = "%s: its q-gram index is for words of %d or more, so it is scanned; add shorter words with: %s --q 11"
    _log.warning(message, name, sampled[0].facts["word_size"], command)


def _letters(chunk: QueryChunk) -> Array:
    """Return the letters that may be in a word."""
    return np.where(chunk.contexts.masked, np.uint8(0), chunk.contexts.profile.rows)


def _reach(chunk: QueryChunk) -> int | None:
    """Return how far from a word hit an extension can look in the subject, or None if whole subjects are read."""
    extender = chunk.batch.plan.extender
    if extender.scores_true_letters:
        return None
    length = chunk.contexts.karlin["length"].max(keepdims=True).astype(np.int64)
    _, end = extender.reach(np.zeros(1, HSP), length, 0 * length)
    return int(end[0]) + _FLANK
