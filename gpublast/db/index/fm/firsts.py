"""Choose among the matches of several parts those that an index of one part would have in its first rows."""

import numpy as np

from gpublast.db.store import Store
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA

# A part's order is the database's, but for suffixes that are still tied where it ends. This allows for so many.
SPARE_ROWS = 64
_MOST_COMPARED = 1 << 21  # letters for one choice; what is still tied then is taken as it comes
_DEFINITE = np.array([code if code.bit_count() == 1 else 0 for code in range(16)], np.uint8)


def first_suffixes(store: Store, positions: Array, count: int, shared: int) -> Array:
    """So many of these positions, by the order of the text from each on. All start with the same `shared` letters."""
    chosen = []
    width = 8
    compared = 0
    while count < len(positions) and (compared := compared + width * len(positions)) <= _MOST_COMPARED:
        words = _words(store, positions + shared, width)
        last = np.partition(words, count - 1)[count - 1]
        chosen.append(positions[words < last])
        positions = positions[words == last]
        count = count - len(chosen[-1])
        shared = shared + width
        width = 2 * width
    return np.concatenate([*chosen, positions[:count]])


def _words(store: Store, starts: Array, width: int) -> Array:
    """The text from each start, as byte strings that sort as the index's symbols do."""
    total = store.first_positions[-1]
    wanted = starts[:, None] + np.arange(width + 1)
    places, which = np.unique(wanted.clip(max=total - 1), return_inverse=True)
    edges = np.flatnonzero(np.diff(places, prepend=-2, append=total + 1) != 1)
    codes = store.read(np.column_stack([places[edges[:-1]], places[edges[1:] - 1] + 1])).letters
    symbols = _DEFINITE[codes] + 1 if store.alphabet is DNA else codes.astype(np.uint16) + 2
    symbols[np.isin(places, store.spans(np.unique(store.subjects_at(places)))[:, 1] - 1)] = 1
    rows = np.where(wanted < total, symbols[which.reshape(wanted.shape)], 0)[:, :-1]  # a span's last is no letter
    return np.ascontiguousarray(rows, ">u2").view(f"S{2 * width}").ravel()
