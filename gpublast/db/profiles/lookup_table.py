"""The .loo file, which lists for each word of three letters the rows of the profiles where it scores well."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.arrays import batches, gather
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import FAULT, MappedFile
from gpublast.db.profiles.layout import NUMBER, numbers_of
from gpublast.kernels.layout import SENTINEL, Array

WORD_SIZE = 3
LETTER_BITS = 5
WORDS = 1 << WORD_SIZE * LETTER_BITS
IN_CELL = 3  # a cell holds up to so many rows itself
HEAD = 10  # numbers, of which the last two are the bytes at which the cells start and the file ends
CELLS = (WORDS + 1) * (1 + IN_CELL)  # numbers, with a spare cell at the end
_AT_ONCE = 1 << 20


def words_in(letters: Array) -> Array:
    """Return the different words of some sequences, in ascending order."""
    first, second, third = (letters[at:][: max(len(letters) - WORD_SIZE + 1, 0)].astype(np.uint16) for at in range(3))
    is_seen = np.zeros((1 << LETTER_BITS,) * WORD_SIZE, bool)
    is_seen[first, second, third] = True
    is_seen[SENTINEL] = is_seen[:, SENTINEL] = is_seen[:, :, SENTINEL] = False
    return np.flatnonzero(is_seen)


class LookupTable:
    """A word's cell has a count, and then its rows, which are those of the word's last letter.

    A cell with too many has only the first, and then the offset in bytes of the others within `overflow`.
    """

    def __init__(self, path: Path, rows: int) -> None:
        self._file = MappedFile(path)
        self._rows = rows
        numbers, self.letters = numbers_of(self._file, HEAD)
        first, rest = divmod(int(numbers[HEAD - 2]), NUMBER.itemsize)
        if first < HEAD or rest:
            raise damaged(path, "its header does not lead to its cells")
        if len(numbers) < first + CELLS:
            raise damaged(path, "it has been cut short")
        self.cells: Array = numbers[first : first + CELLS].reshape(WORDS + 1, -1)[:WORDS]
        self.overflow: Array = numbers[first + CELLS :]
        counts = self.cells[:, 0].astype(np.int64)
        starts, rests = np.divmod(self.cells[counts > IN_CELL, 2], NUMBER.itemsize)
        if counts.min() < 0 or starts.min(initial=0) < 0 or rests.any():
            raise damaged(path, "a cell has an impossible count or offset")
        stops = starts + counts[counts > IN_CELL] - 1
        if stops.max(initial=0) > len(self.overflow) or (stops - starts).sum() > len(self.overflow):
            raise damaged(path, "it has been cut short, or a cell leads past its end")

    def entries(self) -> Iterator[tuple[Array, Array]]:
        """Yield words, and beside each one of its rows, until the whole table has been given."""
        counts = self.cells[:, 0].astype(np.int64)
        words, places = np.nonzero(np.arange(IN_CELL) < np.where(counts > IN_CELL, 1, counts)[:, None])
        yield words, self._checked(self.cells[words, places + 1])
        long = np.flatnonzero(counts > IN_CELL)
        for part in batches(np.append(0, counts[long].cumsum()), _AT_ONCE):
            sizes = counts[long[part]] - 1
            starts = self.cells[long[part], 2].astype(np.int64) // NUMBER.itemsize
            self._file.note_ranges(starts * NUMBER.itemsize, (starts + sizes) * NUMBER.itemsize)
            yield long[part].repeat(sizes), self._checked(gather(self.overflow, starts, starts + sizes))

    def lowest_scores(self, words: Array, scores: Array, first_row: int) -> Array:
        """Return for each of these rows the lowest score of one of these words that ends there, or NO_HIT."""
        from gpublast.kernels.cpu.pssm.listed_words import lowest_listed

        self._file.note_run(0, min(len(words) * FAULT + len(scores) * NUMBER.itemsize, len(self._file.bytes)))
        return lowest_listed(self.cells, self.overflow, words, scores, first_row)

    def _checked(self, rows: Array) -> Array:
        if len(rows) and not WORD_SIZE - 1 <= rows.min() <= rows.max() < self._rows:
            raise damaged(self._file.path, "it lists a row that the profiles do not have")
        return rows
