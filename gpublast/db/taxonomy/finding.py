"""Find the taxonomy's files, and open each only when it is first needed."""

import functools
import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gpublast.db.taxonomy.tree import Names, Tree
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError

if TYPE_CHECKING:
    from gpublast.db.taxonomy.taxdump import Taxdump

_DUMPS = ("nodes.dmp", "taxdump.tar.gz", "new_taxdump.tar.gz")
_TAXDB = "taxdb.bti"
_SQLITE = "taxonomy4blast.sqlite3"
_IN_FOLDER = (".dmp", ".bti", ".btd", ".sqlite3")  # naming such a file names its folder
_WHERE = "put it beside the database or in BLASTDB, or name it with --taxonomy"
_log = logging.getLogger("gpublast")


class Taxonomy:
    def __init__(self, places: Iterable[Path] = ()) -> None:
        """The places are folders and archives, to be tried in turn."""
        self._places = list(places)
        self._dumps: dict[Path, Taxdump] = {}
        self._warned: set[str] = set()

    def __reduce__(self) -> tuple[type["Taxonomy"], tuple[list[Path]]]:
        """Open files cannot be pickled, so a copy looks for its own."""
        return Taxonomy, (self._places,)

    @classmethod
    def at(cls, name: str | os.PathLike[str]) -> "Taxonomy":
        if not os.path.exists(path := Path(name)):
            raise DatabaseError(f"{path}: no such taxonomy")
        taxonomy = cls([path.parent if path.suffix in _IN_FOLDER and not path.is_dir() else path])
        if not taxonomy._find(*_DUMPS, _TAXDB, _SQLITE):
            raise DatabaseError(f"{path}: no taxonomy here: expected {', '.join(_DUMPS[:2])}, {_TAXDB} or {_SQLITE}")
        return taxonomy

    @functools.cached_property
    def tree(self) -> Tree | None:
        path = self._find(*_DUMPS, _SQLITE)
        if path and path.name == _SQLITE:
            from gpublast.db.taxonomy.taxdb import SqliteTree

            return SqliteTree(path)
        return self._dump(path) if path else None

    def needed_tree(self, purpose: str) -> Tree:
        if self.tree is None:
            raise DatabaseError(without_tree(purpose))
        return self.tree

    @functools.cached_property
    def names(self) -> Callable[[int], Names | None]:
        """If there are none at all, a warning says so, as in BLAST+'s searches."""
        return self._names(BLAST_WARNS_TOO)

    @functools.cached_property
    def quiet_names(self) -> Callable[[int], Names | None]:
        """For blastdbcmd, which gives a pipeline no such warning."""
        return self._names({})

    def _names(self, extra: dict[str, bool]) -> Callable[[int], Names | None]:
        if not self.any_names:
            _log.warning("the names of taxa are N/A without NCBI's taxdb or taxdump; %s", _WHERE, extra=extra)
        return self.any_names or (lambda _: None)

    @functools.cached_property
    def any_names(self) -> Callable[[int], Names | None] | None:
        """BLAST+'s own come first."""
        if path := self._find(_TAXDB):
            from gpublast.db.taxonomy.taxdb import Taxdb

            return functools.cache(Taxdb(path).names)
        if path := self._find(*_DUMPS):
            return functools.cache(self._dump(path).names)
        return None

    def spelled(self, lineage: tuple[int, ...]) -> str:
        """The scientific names below the root, with a taxid for any that is unknown."""
        return ";".join(map(self.name_of, lineage[1:] or lineage))

    def name_of(self, taxid: int) -> str:
        return names.scientific if (names := self.names(taxid)) else str(taxid)

    def warn_once(self, message: str, *values: object) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning(message, *values)

    def _find(self, *names: str) -> Path | None:
        for place in self._places:
            paths = [place] * (_DUMPS[0] in names) if os.path.isfile(place) else [place / name for name in names]
            if path := next(filter(os.path.isfile, paths), None):
                return path
        return None

    def _dump(self, path: Path) -> "Taxdump":
        from gpublast.db.taxonomy.taxdump import Taxdump  # tarfile and sqlite3 take time to import

        if path not in self._dumps:
            self._dumps[path] = Taxdump(path)
        return self._dumps[path]


def without_tree(purpose: str) -> str:
    return f"{purpose} needs NCBI's taxdump or {_SQLITE}; {_WHERE}"
