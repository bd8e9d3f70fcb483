"""Replace a database's masks by gi. Their files may lie in any folder, and other databases may list them too."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpublast.db.masks.gi_masks import GiMaskWriter, files_of, find_masks
from gpublast.db.ncbi.aliases import read_alias
from gpublast.disk import place_of, replacing, sync
from gpublast.errors import DatabaseError, SettingError


class MaskInstallation:
    def __init__(self, folder: Path, old_alias: Path | None) -> None:
        """Take the database's folder, and its alias if it has volumes of its own."""
        self._folder = folder.resolve()
        self._own: set[Path] = set()
        if old_alias and (listed := _listed_by(old_alias)):
            folders = {self._folder, *(path.parent for path in listed)}
            others = {alias for each in folders for alias in each.glob("*.[pn]al")} - {place_of(old_alias)}
            self._own = listed.difference(*map(_listed_by, others))

    @property
    def old_names(self) -> set[str]:
        """The files that go with the old database, since they are in its folder and no other alias lists them."""
        return {path.name for path in self._own if path.parent == self._folder}

    def refuse_taken(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if os.path.lexists(path) and place_of(path) not in self._own:
                advice = "remove it, give `gi_mask_name` another name or work in another folder"
                raise SettingError(f"the masks would replace {path}, which another database may need; {advice}")

    @contextlib.contextmanager
    def drafted(self, writers: Iterable[GiMaskWriter], drafts: Path) -> Iterator[None]:
        """Add the files of the database's folder to its drafts. The others take their places if all ends well."""
        written = set()
        stale = set()
        with contextlib.ExitStack() as elsewhere:
            for writer in writers:
                stale |= self._own.intersection(map(place_of, files_of(writer.stem)))
                for path, data in writer.files():
                    self.refuse_taken([path])
                    if (place := place_of(path)) in written:
                        raise SettingError(f"two sets of masks would both be written as {path}")
                    written.add(place)
                    is_beside = place.parent == self._folder
                    draft = drafts / path.name if is_beside else elsewhere.enter_context(replacing(path))
                    try:
                        draft.write_bytes(data)
                        sync(draft)
                    except OSError as error:
                        raise DatabaseError(f"{path}: cannot write the masks ({error.strerror})") from None
            yield
        for path in stale - written:
            path.unlink(missing_ok=True)


def _listed_by(alias: Path) -> set[Path]:
    try:
        stems = [find_masks(alias, name) for name in read_alias(alias).gi_masks]
    except DatabaseError:
        return set()
    return {place_of(path) for stem in stems if stem for path in files_of(stem)}
