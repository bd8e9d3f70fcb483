"""Check that some files are one whole release of a database, before they take the place of an older one.

A mirror that is being filled has files that each match their checksum, but lacks some or mixes two releases.
"""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from gpublast.db.download.catalogue import database_of
from gpublast.db.ncbi.aliases import split_names
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.errors import DatabaseError


class NotWhole(Exception):
    pass


class _Volume(NamedTuple):
    name: str
    date: str
    sequences: int


def real_name(name: str, files: Collection[str]) -> str:
    """Return the name to search the files by. Those of human_genome, for one, are named GCF_..._top_level."""
    names = {database_of(file) for file in files if file.endswith((".pal", ".nal", ".pin", ".nin"))}
    return names.pop() if len(names) == 1 else name


def check_whole(name: str, paths: dict[str, Path], may_be_mixed: bool) -> None:
    """Raise NotWhole unless the files, given by name, are all that the database of this name needs."""
    is_volume = re.compile(rf"{re.escape(name)}(\.\d{{2,}})?").fullmatch
    for kind in "pn":
        names = sorted(file[:-4] for file in paths if file.endswith(f".{kind}in") and is_volume(file[:-4]))
        if alias := paths.get(f"{name}.{kind}al"):
            listed = split_names(" ".join(re.findall(r"(?m)^DBLIST(.*)", alias.read_text(errors="replace"))))
            if missing := sorted({each for each in listed if is_volume(each) and each != name} - set(names)):
                raise NotWhole(f"{alias.name} lists {missing[0]}, which the server does not have")
            names = sorted(set(names) & set(listed))
        volumes = [volume for each in names if (volume := _whole_volume(each, kind, paths))]
        if volumes and may_be_mixed:
            if not alias and name not in names:
                raise NotWhole(f"the server has {names[0]}, but not {name}.{kind}al")
            _check_one_release(volumes, paths.get(f"{name}.{kind}ot"))


def _whole_volume(name: str, kind: str, paths: dict[str, Path]) -> _Volume | None:
    """Return None for a version of the format that we cannot read, which may still be of use to BLAST+."""
    with paths[f"{name}.{kind}in"].open("rb") as index:
        if int.from_bytes(index.read(4)) not in (4, 5):
            return None

    class Scattered(BlastVolume):
        """A volume of which some files are staged, and others are kept from the last release."""

        def file(self, ending: str) -> Path:
            if (file := f"{name}.{kind}{ending}") not in paths:
                raise NotWhole(f"{file} is missing")
            return paths[file]

    try:
        volume = Scattered(Path(name), kind == "p")
        if volume.sequences:
            _ = volume.header_file, volume.sequence_file  # each is checked against the index as it is opened
    except DatabaseError as error:
        raise NotWhole(str(error)) from None
    return _Volume(name, volume.date, volume.sequences)


def _check_one_release(volumes: list[_Volume], taxid_table: Path | None) -> None:
    """The volumes of a release have one date, and its table of taxids starts with the count of their sequences."""
    first = volumes[0]
    if other := next((volume for volume in volumes if volume.date != first.date), None):
        raise NotWhole(f"{first.name} and {other.name} are of different releases")
    if taxid_table:
        with taxid_table.open("rb") as file:
            count = int.from_bytes(file.read(8), "little")
        if count != (found := sum(volume.sequences for volume in volumes)):
            raise NotWhole(f"{taxid_table.name} is for {count:,} sequences, and the volumes have {found:,}")
