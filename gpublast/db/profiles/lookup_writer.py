"""Write the .loo file of a volume of profiles."""

from pathlib import Path

import numpy as np

from gpublast.arrays import spread
from gpublast.db.profiles.layout import MAGIC, NUMBER
from gpublast.db.profiles.lookup_table import CELLS, HEAD, IN_CELL, LETTER_BITS, WORD_SIZE, WORDS
from gpublast.errors import SettingError
from gpublast.kernels.layout import Array

MOST_ENTRIES = 2**31 // NUMBER.itemsize - HEAD - CELLS - 1  # the file's offsets have 31 bits
_ROWS_AT_ONCE = 1 << 8
_SORTED_AT_ONCE = 1 << 21  # entries


class LookupWriter:
    """It holds four bytes for each entry, and up to twice that while it writes."""

    def __init__(self) -> None:
        self._entries = 0
        self._sorted_entries = 0
        self._unsorted: list[tuple[Array, Array]] = []  # words and their rows
        self._runs: list[tuple[Array, Array]] = []  # the count of each word, and the rows in the words' order

    def add(self, scores: Array, first_row: int, threshold: int) -> None:
        """List the words that score at least the threshold somewhere in a profile."""
        for first in range(0, len(scores) - WORD_SIZE + 1, _ROWS_AT_ONCE):
            words, rows = _words(scores[first : first + _ROWS_AT_ONCE + WORD_SIZE - 1], threshold)
            self._unsorted.append((words.astype(np.uint16), (rows + first_row + first).astype(NUMBER)))
            self._entries += len(words)
            if self._entries > MOST_ENTRIES:
                raise SettingError(
                    f"a volume's words are past the limit of {MOST_ENTRIES:,}; lower `max_smp_vol` or raise `threshold`"
                )
            if self._entries - self._sorted_entries >= _SORTED_AT_ONCE:
                self._sort()

    def write(self, path: Path) -> None:
        self._sort()
        counts = sum((each for each, _ in self._runs), np.zeros(WORDS, np.int64))
        starts = counts.cumsum() - counts
        rows = self._merged(starts)
        is_long = counts > IN_CELL
        in_cell = np.where(is_long, 1, counts)
        words, places = np.nonzero(np.arange(IN_CELL) < in_cell[:, None])
        cells = np.zeros((WORDS + 1, 1 + IN_CELL), NUMBER)
        cells[:WORDS, 0] = counts
        cells[words, 1 + places] = rows[starts[words] + places]
        sizes = counts[is_long] - 1
        cells[:WORDS][is_long, 2] = (sizes.cumsum() - sizes) * NUMBER.itemsize
        head = np.zeros(HEAD, NUMBER)
        head[0] = MAGIC
        head[-2:] = HEAD * NUMBER.itemsize, (HEAD + CELLS + sizes.sum()) * NUMBER.itemsize
        with path.open("wb") as file:
            file.write(head.data)
            file.write(cells.data)
            for start, size in zip(starts[is_long].tolist(), sizes.tolist(), strict=True):
                file.write(rows[start + 1 : start + 1 + size].data)

    def _sort(self) -> None:
        if self._unsorted:
            words, rows = map(np.concatenate, zip(*self._unsorted, strict=True))
            self._runs.append((np.bincount(words, minlength=WORDS), rows[words.argsort(kind="stable")]))
            self._unsorted = []
            self._sorted_entries = self._entries

    def _merged(self, starts: Array) -> Array:
        """Return all the rows, with each word's in ascending order from its start."""
        merged = np.empty(self._entries, NUMBER)
        places = starts.copy()
        while self._runs:
            counts, rows = self._runs.pop(0)
            merged[spread(places, places + counts)] = rows
            places += counts
        return merged


def _words(scores: Array, threshold: int) -> tuple[Array, Array]:
    """Return the words that reach the threshold, and the row of each one's last letter, in ascending order of rows.

    Words grow by a letter at a time, and only those go on that the best letters of the following rows could save.
    """
    count = len(scores) - WORD_SIZE + 1
    best = scores.max(axis=1)
    rows = np.arange(count)
    words = np.zeros(count, np.int64)
    spare = np.lib.stride_tricks.sliding_window_view(best, WORD_SIZE).sum(axis=1, dtype=np.int32) - threshold
    losses = best[:, None] - scores
    for at in range(WORD_SIZE):
        its_losses = losses[at:].take(rows, axis=0)
        kept = np.flatnonzero(its_losses <= spare[:, None])
        grown = kept // scores.shape[1]
        words = words[grown] << LETTER_BITS | kept - grown * scores.shape[1]
        spare = spare[grown] - its_losses.take(kept)
        rows = rows[grown]
    return words, rows + WORD_SIZE - 1
