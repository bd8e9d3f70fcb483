"""Build NCBI's files in a hidden folder, and put them in the place of a database all at once."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpublast.db.build.draft import locked
from gpublast.db.build.installing_masks import MaskInstallation
from gpublast.db.download.swap import NEW, settle, swap
from gpublast.db.hdf5.manifest import MANIFEST, folder_of
from gpublast.db.index.files import index_files
from gpublast.db.markers import ENDINGS, LETTERS, is_marker
from gpublast.db.ncbi.aliases import read_alias
from gpublast.db.profiles import layout
from gpublast.disk import place_of, sync
from gpublast.errors import DatabaseError, SettingError
from gpublast.seqio.alphabets import PROTEIN

_SURE_ENDINGS = ("al", "in", "hr", "sq", "js", "tf")  # other programs' files may have the other endings
_LMDB_MARK = (0xBEEFC0DE).to_bytes(4, "little")  # in the first 20 bytes
_RETIRED = "retired"


class Installation:
    def __init__(self, name: Path, kind: str, work: Path) -> None:
        self.draft = work / NEW / name.name  # the name to write the database under
        self._name = name
        self._kind = kind
        self._work = work
        self.masks = MaskInstallation(name.parent, self._path(name, "al") if self._old_volumes() else None)

    def refuse_own_input(self, sources: Iterable[Path]) -> None:
        """Take the files and folders of a database that is read. A copy can lack its qualities or hidden records."""
        paths = [*map(self._name.with_name, self._old_files()), folder_of(self._name, self._kind)]
        replaced = {place_of(path) for path in paths}
        for source in sources:
            if not replaced.isdisjoint([place_of(source), source.resolve()]):
                raise SettingError(f"the new database would replace its input {source}; give `out` another name")

    def commit(self, inputs: Iterable[Path]) -> bool:
        """Replace the database, and return whether there was one. No file among the inputs is replaced or removed."""
        folder = self._name.parent
        fresh = {path.name for path in self.draft.parent.iterdir()}
        old = self._old_files()
        structure = self._path(self._name, "db")
        if structure.is_file() and not (is_marker(structure) or _is_lmdb(structure)):
            old.discard(structure.name)
            inputs = [*inputs, structure]
        if self._kind == PROTEIN.name:
            inputs = [*inputs, *(path for path in map(folder.joinpath, fresh - old) if path.suffix in layout.ENDINGS)]
        for path in inputs:
            if path.name in fresh | old and path.exists() and path.parent.samefile(folder):
                raise DatabaseError(f"{path}: the database would replace this file, which is no part of one; rename it")
        sync(*self.draft.parent.iterdir())
        swap(folder, self._work, fresh, old - fresh)
        own = folder_of(self._name, self._kind)
        if is_own := (own / MANIFEST).exists():
            with contextlib.nullcontext() if own.is_symlink() else locked(own, waits=True):
                own.rename(self._work / _RETIRED)
        return is_own or bool(old)

    def _old_files(self) -> set[str]:
        if not any(os.path.lexists(self._path(self._name, ending)) for ending in _SURE_ENDINGS):
            return set()
        volumes = {self._name, *self._old_volumes()}
        paths = [self._path(volume, ending) for volume in volumes for ending in ENDINGS]
        paths += (path for volume in volumes for path in index_files(volume, self._kind))
        if self._kind == PROTEIN.name:
            profiled = (volume for volume in volumes if layout.has_profile_files(volume))
            paths += (layout.profile_file(volume, ending) for volume in profiled for ending in layout.ENDINGS)
        return {path.name for path in paths if os.path.lexists(path)} | self.masks.old_names

    def _old_volumes(self) -> list[Path]:
        """An alias may also list other databases, which stay."""
        try:
            names = read_alias(self._path(self._name, "al")).names
        except DatabaseError:
            return []
        own = re.compile(rf"{re.escape(self._name.name)}(\.[0-9]{{2,}})?")
        return [self._name.with_name(name) for name in names if own.fullmatch(name)]

    def _path(self, volume: Path, ending: str) -> Path:
        return Path(f"{volume}.{LETTERS[self._kind]}{ending}")


@contextlib.contextmanager
def installing(name: Path, kind: str) -> Iterator[Installation]:
    """Wait for any other build of this database, and clear away what a killed one left."""
    work = name.with_name(f".{name.name[:200]}.{kind}.partial")
    try:
        with locked(work, waits=True):
            if (work / NEW).exists():
                _clear(name.parent, work)
            (work / NEW).mkdir()
            try:
                yield Installation(name, kind, work)
            except BaseException:
                _clear(name.parent, work)
                raise
            _remove_drafts(work)
    except OSError as error:
        raise DatabaseError(f"{name}: cannot write the database ({error.strerror or error})") from None


def _clear(folder: Path, work: Path) -> None:
    settle(folder, work)
    _remove_drafts(work)


def _remove_drafts(work: Path) -> None:
    """The folder of new files goes last, since it shows that a build did not end."""
    (work / "link").unlink(missing_ok=True)
    if (retired := work / _RETIRED).is_symlink():
        retired.unlink()
    shutil.rmtree(retired, ignore_errors=True)
    shutil.rmtree(work / NEW)


def _is_lmdb(path: Path) -> bool:
    """A .pdb file may also be a protein's structure. An empty one is what a killed build of BLAST+'s leaves."""
    with path.open("rb") as file:
        head = file.read(20)
    return not head or _LMDB_MARK in head
