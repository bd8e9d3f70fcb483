"""Telling one database from another, and opening the same one in another process."""

import tempfile
from pathlib import Path

import numpy as np
import xxhash

from gpublast.arrays import ascending
from gpublast.db.chunks import Member
from gpublast.db.database import Database, location_of, store_of
from gpublast.db.hdf5.hdf5_chunks import OwnChunk, open_volumes
from gpublast.db.hdf5.manifest import Manifest
from gpublast.db.lookup import open_located
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, SettingError
from gpublast.execution.shared import Shared

_SAMPLED = 64
_SAMPLED_LETTERS = 1000
_LARGEST_SENT = 1 << 30


def fingerprint(store: Store) -> str:
    """It follows the content, not the name. NCBI's volumes have no checksums, so a small sample is added.

    The server's saved searches hold it, and do not open if it is computed in another way.
    """
    from gpublast.db.profiles.volume import scoring_digest, volumes_with_profiles

    in_place = store.in_place
    layout = store.first_sequences, in_place.first_positions, store is in_place
    digest = xxhash.xxh3_128(repr(layout).encode())
    for member in store.members:
        for chunk in member.chunks:
            digest.update(chunk.fingerprint())
    for volume in volumes_with_profiles(store):
        digest.update(scoring_digest(volume))
    if any(member.volume for member in store.members):
        numbers = ascending(np.linspace(0, store.manifest.sequences - 1, _SAMPLED).astype(np.int64))
        digest.update(store.title_lines(numbers))
        for number in numbers.tolist():
            digest.update(store.part(number, slice(_SAMPLED_LETTERS)).tobytes())
    return digest.hexdigest()


def shared_store(database: Database, in_place: bool = False) -> Shared[Store]:
    """Workers open it at the same path. One that was formatted on the fly has none, and is sent to them."""
    paths, kind = location_of(database)
    store = store_of(database).in_place if in_place else store_of(database)
    if all(path.exists() for path in paths):
        manifests = [member.manifest for member in store.members]
        return Shared(_reopened, paths, kind, manifests, in_place, fingerprint(store)).known(store)
    (member,) = store.members
    volumes = {chunk.volume.path.name: chunk.volume for chunk in member.chunks if isinstance(chunk, OwnChunk)}
    if sum(entry.bytes for entry in member.manifest.volumes) > _LARGEST_SENT:
        raise SettingError(f"{database.name} is over 1 GB, so `scheduler` needs it formatted where workers can read it")
    files = {name: volume.contents() for name, volume in volumes.items()}
    return Shared(_received, member.manifest, files).known(store)


def _reopened(paths: list[Path], kind: str | None, manifests: list[Manifest], in_place: bool, expected: str) -> Store:
    if missing := [path for path in paths if not path.exists()]:
        raise DatabaseError(f"{missing[0]}: a worker cannot see it; every node needs the database at this path")
    store = Store(
        [_before_appends(member, manifests) for member in open_located(paths, kind).members], in_place=in_place
    )
    if fingerprint(store) != expected:
        raise DatabaseError(f"{paths[0]}: a worker finds another database there, or it changed during the search")
    return store


def _before_appends(member: Member, manifests: list[Manifest]) -> Member:
    """The database as the search opened it, if it has only grown since."""
    for old in manifests:
        if old.volumes and old != member.manifest and old.volumes == member.manifest.volumes[: len(old.volumes)]:
            chunk = member.chunks[0]
            assert isinstance(chunk, OwnChunk)
            return open_volumes(chunk.volume.path.parent, old)
    return member


def _received(manifest: Manifest, files: dict[str, bytes]) -> Store:
    with tempfile.TemporaryDirectory(prefix="gpublast-") as folder:  # its volumes stay mapped once they are deleted
        for name, contents in files.items():
            Path(folder, name).write_bytes(contents)
        return Store([open_volumes(Path(folder), manifest)])
