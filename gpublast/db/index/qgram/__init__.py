"""The q-gram index: building it, and joining a batch's words with it."""

from typing import TYPE_CHECKING

from gpublast.db.store import Store

if TYPE_CHECKING:
    from gpublast.db.index.qgram.join import QgramIndex


def open_index(store: Store) -> "QgramIndex | None":
    if "qgram" not in store.manifest.indexes:
        return None
    from gpublast.db.index.qgram.join import QgramIndex  # here, because formatdb needs numba only if it builds an index

    return QgramIndex(store)
