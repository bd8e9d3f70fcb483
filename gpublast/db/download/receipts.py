"""The record of what a folder's files came from. A plain file of a snapshot counts as an archive of itself."""

import dataclasses
import json
import os
from pathlib import Path

from gpublast.disk import replacing

TAXONOMY = ("taxdb.btd", "taxdb.bti", "taxonomy4blast.sqlite3")  # every database brings these, so none owns them


@dataclasses.dataclass
class Receipt:
    checksums: dict[str, str] = dataclasses.field(default_factory=dict)  # by archive: its `RemoteFile.mark`
    contents: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # by archive
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)  # by file

    @classmethod
    def read(cls, path: Path) -> "Receipt":
        """Empty if the file is missing or damaged."""
        receipt = cls()
        try:
            stored = cls(**json.loads(path.read_bytes()))
            for archive in stored.checksums:
                receipt.take(stored, archive)
        except (FileNotFoundError, ValueError, TypeError, LookupError):
            return cls()
        return cls() if any(os.sep in name or name.startswith(".") for name in receipt.sizes) else receipt

    def write(self, path: Path) -> None:
        with replacing(path, path.with_name(".draft")) as draft:
            draft.write_text(json.dumps(dataclasses.asdict(self), indent=1))

    def add(self, archive: str, md5: str, sizes: dict[str, int]) -> None:
        self.checksums[archive], self.contents[archive] = md5, list(sizes)
        self.sizes |= sizes

    def take(self, other: "Receipt", archive: str) -> None:
        self.add(archive, other.checksums[archive], {name: other.sizes[name] for name in other.contents[archive]})

    def __or__(self, other: "Receipt") -> "Receipt":
        return Receipt(self.checksums | other.checksums, self.contents | other.contents, self.sizes | other.sizes)

    def still_good(self, folder: Path, checksums: dict[str, str]) -> "Receipt":
        """The part for those archives that have these checksums, and whose files are all in the folder."""
        good = Receipt()
        for archive, md5 in checksums.items():
            if self.checksums.get(archive) == md5 and all(self._is_in(folder, name) for name in self.contents[archive]):
                good.take(self, archive)
        return good

    def _is_in(self, folder: Path, name: str) -> bool:
        path = folder / name
        return path.is_file() and (name in TAXONOMY or path.stat().st_size == self.sizes[name])
