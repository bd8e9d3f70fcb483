"""The profiles of one of NCBI's protein volumes, read in place.

The files have no checksums, so their tables are checked against each other and against the volume's sequences.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.db.profiles.layout import LETTERS, NUMBER, RATIO_SCALE, has_profile_files, numbers_of, profile_file
from gpublast.db.profiles.lookup_table import LETTER_BITS, WORD_SIZE, LookupTable
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import NEVER, Array

LARGEST_SCALE = 10_000
LARGEST_SCORE = 32_767
LARGEST_GAP_COST = 32_767
_AUX_HEAD = 8  # words before the first profile's
_AUX_BYTES = 256  # at most, for the head and for each profile


def volumes_with_profiles(store: Store) -> list[BlastVolume]:
    volumes = (member.volume for member in store.members)
    return [volume for volume in volumes if volume and volume.is_protein and has_profile_files(volume.name)]


def has_profiles(store: Store) -> bool:
    """One volume is enough, so that a database that has lost a file is not taken for one of sequences."""
    return bool(volumes_with_profiles(store))


def scoring_digest(volume: BlastVolume) -> bytes:
    """Tell apart profiles of the same sequences, by the sizes of their files and by the one that has each one's K."""
    paths = [profile_file(volume.name, ending) for ending in (".rps", ".loo", ".freq")]
    digest = xxhash.xxh3_64(repr([path.is_file() and path.stat().st_size for path in paths]).encode())
    if (aux := profile_file(volume.name, ".aux")).is_file():
        digest.update(MappedFile(aux).bytes.data)
    return digest.digest()


def profile_volumes(store: Store) -> list["ProfileVolume"]:
    """Open the profiles of each of the store's members."""
    volumes = [member.volume for member in store.members if member.volume and member.volume.is_protein]
    if len(volumes) < len(store.members):
        raise DatabaseError("only NCBI's protein volumes can have profiles; make them with makeprofiledb")
    for member, volume in zip(store.members, volumes, strict=True):
        if member.kept is not None and len(member.kept) < member.sequences:
            raise DatabaseError(f"{volume.name}: an alias leaves out some of its profiles, so search the whole volume")
    return list(map(ProfileVolume, volumes))


class ProfileVolume:
    """Each profile has a row for each letter of its sequence, and then one for its sentinel.

    The scores are `scale` times those of the matrix, and the gap costs are not scaled.
    """

    def __init__(self, volume: BlastVolume) -> None:
        self.name = volume.name
        self.profiles = volume.sequences
        if not os.path.lexists(path := profile_file(self.name, ".rps")):
            raise DatabaseError(f"{path} is missing, so this is no profile database; make one with makeprofiledb")
        self.starts: Array = volume.sequence_offsets.astype(np.int64) - int(volume.sequence_offsets[0])
        if np.diff(self.starts).min(initial=2) < 2:
            raise volume.disorder(volume.sequence_file)
        self._scores = _Rows(path, self.starts)
        self.lookup = LookupTable(profile_file(self.name, ".loo"), int(self.starts[-1]))
        self.matrix, self.gap_open, self.gap_extend, self.scale, self.kappas = _read_aux(self.name, self.profiles)
        self.has_frequency_ratios = os.path.lexists(path := profile_file(self.name, ".freq"))
        self._ratios = _Rows(path, self.starts) if self.has_frequency_ratios else None
        if volume.is_replaced:
            raise DatabaseError(f"{self.name}: the database was replaced while it was being opened; try again")

    def scores(self, start: int, stop: int) -> Array:
        """Return a range of rows, each with a score for each of the 28 letters."""
        scores = self._scores.read(start, stop, NEVER)
        if scores.max(initial=0) > LARGEST_SCORE:
            raise damaged(self._scores.path, f"it has a score of over {LARGEST_SCORE:,}")
        return scores if scores.min(initial=0) >= NEVER else scores.clip(NEVER)

    def frequency_ratios(self, start: int, stop: int) -> Array:
        """Return a range of rows, each with the frequency of each letter."""
        if self._ratios is None:
            raise DatabaseError(
                f"{profile_file(self.name, '.freq')} is missing, and composition-based statistics need it; "
                "search with -comp_based_stats 0"
            )
        ratios: Array = self._ratios.read(start, stop, 0) / RATIO_SCALE
        return ratios

    def verify(self) -> None:
        """Check what opening does not: every score, and every entry of the table of words."""
        self.scores(0, int(self.starts[-1]))
        for words, _ in self.lookup.entries():
            letters = (words >> back * LETTER_BITS & (1 << LETTER_BITS) - 1 for back in range(WORD_SIZE))
            if max(each.max(initial=0) for each in letters) >= LETTERS:
                raise damaged(profile_file(self.name, ".loo"), "it lists a word with an unknown letter")


class _Rows:
    """A file with the first row of each profile, and then the rows."""

    def __init__(self, path: Path, starts: Array) -> None:
        self.path = path
        self._file = MappedFile(path)
        numbers, letters = numbers_of(self._file, 2)
        self._first = 2 + len(starts)
        if numbers[1] != len(starts) - 1:
            raise damaged(path, f"it has {int(numbers[1]):,} profiles, and its volume {len(starts) - 1:,} sequences")
        if len(numbers) < (stop := self._first + int(starts[-1]) * letters):
            raise damaged(path, f"it has {len(self._file.bytes):,} bytes, not {stop * NUMBER.itemsize:,}")
        if not np.array_equal(numbers[2 : self._first], starts):
            raise damaged(path, "its profiles do not have the lengths of its volume's sequences")
        self._rows = numbers[self._first : stop].reshape(-1, letters)

    def read(self, start: int, stop: int, elsewhere: int) -> Array:
        letters = self._rows.shape[1]
        self._file.note_run(*((self._first + row * letters) * NUMBER.itemsize for row in (start, stop)))
        rows: Array = self._rows[start:stop]
        if letters < LETTERS:
            rows = np.pad(rows, ((0, 0), (0, LETTERS - letters)), constant_values=elsewhere)
        return rows


class _Scoring(NamedTuple):
    matrix: str
    gap_open: int
    gap_extend: int
    scale: float
    kappas: Array  # each profile's gapped K


def _read_aux(volume: Path, profiles: int) -> _Scoring:
    """Read the text that has the matrix and the gap costs, four unused numbers and the scale.

    Then each profile has its length and its K.
    """
    file = MappedFile(profile_file(volume, ".aux"))
    if len(file.bytes) > _AUX_BYTES * (profiles + 1):
        raise damaged(file.path, f"it is too large for {profiles:,} profiles")
    words = file.bytes.tobytes().decode("latin-1").split()
    if len(words) != _AUX_HEAD + 2 * profiles:
        raise damaged(file.path, f"it has {len(words):,} values, not {_AUX_HEAD + 2 * profiles:,}")
    try:
        kappas = np.array(words[_AUX_HEAD + 1 :: 2], float)
        scoring = _Scoring(words[0], int(words[1]), int(words[2]), float(words[_AUX_HEAD - 1]), kappas)
    except ValueError:
        raise damaged(file.path, "a gap cost, the scale or a K is no number") from None
    if not (scoring.matrix.isascii() and scoring.matrix.isalnum()):
        raise damaged(file.path, "it does not start with a matrix's name")
    if not all(0 <= cost <= LARGEST_GAP_COST for cost in (scoring.gap_open, scoring.gap_extend)):
        raise damaged(file.path, f"a gap cost is not from 0 to {LARGEST_GAP_COST:,}")
    if not 1 <= scoring.scale <= LARGEST_SCALE:
        raise damaged(file.path, f"its scale is not from 1 to {LARGEST_SCALE:,}")
    if not ((kappas > 0) & (kappas < np.inf)).all():
        raise damaged(file.path, "a profile's K is not above 0")
    return scoring
