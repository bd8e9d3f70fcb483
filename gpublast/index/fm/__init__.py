"""Private. The FM-index: building it, counting and locating. docs/fm-format.md gives the layout."""

from typing import TYPE_CHECKING

from gpublast.database.store import Store

if TYPE_CHECKING:
    from gpublast.index.fm.search import FmIndex


def open_fm(store: Store) -> "FmIndex | None":
    if "fm" not in store.manifest.indexes:
        return None
    from gpublast.index.fm.search import FmIndex  # here, because formatdb needs numba only if it builds an index

    return FmIndex(store)
