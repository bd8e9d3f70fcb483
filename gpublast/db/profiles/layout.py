"""What the files of a volume of profiles share. docs/file-format.md gives their layout."""

import contextlib
import os
from pathlib import Path

import numpy as np

from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

NUMBER = np.dtype("<i4")  # every number of the binary files
LETTERS = 28
MAGIC = 0x1E17
RATIO_SCALE = 1e9  # frequency ratios are stored as whole numbers
END_SCORE = -32767  # for every letter, in the row that follows each profile
ENDINGS = (".rps", ".aux", ".loo", ".freq", ".blocks", ".wcounts", ".obsr")
_LETTERS_BY_MAGIC = {0x1E16: 26, MAGIC: LETTERS}  # the first is from before O and J had codes


def profile_file(volume: Path, ending: str) -> Path:
    return Path(f"{volume}{ending}")


def has_profile_files(volume: Path) -> bool:
    """Their endings alone prove little: a lone .rps may be a report of rpsblast's, and an .aux another program's."""
    if not os.path.isfile(scores := profile_file(volume, ".rps")):
        return False
    if os.path.isfile(profile_file(volume, ".loo")):
        return True
    with contextlib.suppress(OSError), scores.open("rb") as file:
        return int.from_bytes(file.read(NUMBER.itemsize), "little") in _LETTERS_BY_MAGIC
    return False


def numbers_of(file: MappedFile, least: int) -> tuple[Array, int]:
    """Return a binary file's numbers, of which it must have so many, and the size of its alphabet."""
    numbers = np.frombuffer(file.map, NUMBER, len(file.bytes) // NUMBER.itemsize)
    if len(numbers) and int(numbers[0].byteswap()) in _LETTERS_BY_MAGIC:
        raise DatabaseError(f"{file.path}: it is for big-endian processors; make it again with makeprofiledb")
    if not len(numbers) or int(numbers[0]) not in _LETTERS_BY_MAGIC:
        raise DatabaseError(f"{file.path}: not a file of a profile database, or one of an unknown version")
    if len(numbers) < least:
        raise damaged(file.path, "it has been cut short")
    return numbers, _LETTERS_BY_MAGIC[int(numbers[0])]
