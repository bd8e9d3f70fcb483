"""Whether a batch is seeded from the q-gram index, and where the index says that its words can be."""

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.db.index.qgram import open_index
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, SettingError
from gpublast.kernels.layout import Array

_LOADING_SECONDS = 0.04  # of the index's kernels, once
_JOIN_MARGIN = 2  # queries from repeats make a join dearer than its estimate


class Candidates:
    def __init__(self, plan: Plan, store: Store, name: str, threads: int) -> None:
        self._store = store
        self._threads = threads
        word = plan.seeding.exact_word
        self._is_forced = plan.runtime.use_index == "always"
        self._is_loaded = False
        self._scanned = 0.0
        if self._is_forced and not word:
            raise SettingError(
                f"`use_index` always needs exact, contiguous words, which {plan.task} does not seed with"
            )
        if self._is_forced and "qgram" not in store.manifest.indexes:
            raise DatabaseError(f"{name}: no q-gram index; format it with --index qgram")
        self._may_use = bool(word) and plan.runtime.use_index != "never" and "qgram" in store.manifest.indexes

    def chosen_for(self, chunk: QueryChunk, seeder: Seeder) -> bool:
        """Say whether the index is faster for this pass. The join runs on one thread, and the scan on all."""
        if not self._may_use:
            return False
        scan = seeder.seconds_for_each_letter() * self._store.chosen_letters / self._threads
        self._scanned += scan
        if not self._is_loaded:
            if not self._is_forced and self._scanned < _LOADING_SECONDS:
                return False
            self._index = open_index(self._store)
        assert self._index
        if not self._is_forced:
            join, share = self._index.estimate(*_letters_and_word(chunk))
            if _JOIN_MARGIN * join + share * scan + _LOADING_SECONDS * (not self._is_loaded) >= scan:
                return False
        if not self._is_loaded:
            self._index.load()
            self._is_loaded = True
        return True

    def ranges(self, chunk: QueryChunk) -> Array:
        assert self._index
        ranges = self._index.join(*_letters_and_word(chunk))
        if selection := self._store.selection:
            ranges = ranges[np.isin(self._store.subjects_at(ranges[:, 0]), selection.numbers)]
        return ranges


def _letters_and_word(chunk: QueryChunk) -> tuple[Array, int]:
    """Return the letters that may be in a word, and the length of a word."""
    letters = np.where(chunk.contexts.masked, np.uint8(0), chunk.contexts.profile.rows)
    return letters, chunk.batch.plan.seeding.exact_word or 0
