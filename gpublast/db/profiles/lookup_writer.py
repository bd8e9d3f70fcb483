"""Write the .loo file of a volume of profiles."""

from pathlib import Path

import numpy as np

from gpublast.db.profiles.layout import MAGIC, NUMBER
from gpublast.db.profiles.lookup_table import CELLS, HEAD, IN_CELL, WORDS
from gpublast.errors import SettingError
from gpublast.kernels.cpu.pssm.profile_words import list_words
from gpublast.kernels.layout import Array

MOST_ENTRIES = 2**31 // NUMBER.itemsize - HEAD - CELLS - 1  # the file's offsets have 31 bits


class LookupWriter:
    """It counts each word's entries as the profiles come, and lists them once it knows where each word's go.

    It holds two bytes for each score, and four for each entry while it writes.
    """

    def __init__(self) -> None:
        self._counts = np.zeros(WORDS, np.int64)
        self._profiles: list[tuple[Array, int, int]] = []

    def add(self, scores: Array, first_row: int, threshold: int) -> None:
        """Take the words that score at least the threshold somewhere in a profile."""
        self._profiles.append(profile := (scores.astype(np.int16), first_row, threshold))
        list_words(*profile, self._counts, np.empty(0, NUMBER))
        if self._counts.sum() > MOST_ENTRIES:
            raise SettingError(
                f"a volume's words are past the limit of {MOST_ENTRIES:,}; lower `max_smp_vol` or raise `threshold`"
            )

    def write(self, path: Path) -> None:
        counts = self._counts
        starts = counts.cumsum() - counts
        rows = np.empty(counts.sum(), NUMBER)
        places = starts.copy()
        for profile in self._profiles:
            list_words(*profile, places, rows)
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
