"""The index files that lie beside a database's volumes. docs/file-format.md gives the layout."""

import contextlib
import glob
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import xxhash

from gpublast.db.chosen_chunks import ChosenChunk
from gpublast.db.chunks import Member
from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.hdf5.manifest import FORMAT_VERSION, VolumeEntry
from gpublast.db.hdf5.volume import Group, Volume, VolumeWriter
from gpublast.db.index.options import KINDS
from gpublast.disk import inherit_permissions, lock, replacing, sync
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

_ABOUT = "about"
_RECORD = "json"
_DRAFT = ".partial"


class BuiltPart(NamedTuple):
    """The arrays that index a range of positions."""

    first: int
    stop: int
    arrays: dict[str, Array]


class Builder(Protocol):
    def parts(self) -> Iterator[BuiltPart]:
        """Build the parts, one at a time."""

    def summary(self) -> dict[str, Any]:
        """Return the index's settings, and its postings so far if it has any."""


class Part(NamedTuple):
    """A stored part of an index. Its own positions count from `first`."""

    group: Group
    first: int
    positions: int
    facts: dict[str, Any]  # the settings and size of its member's whole index


def path_of(member: Member, kind: str) -> Path:
    """Return where this member's index file lies. The sequences that an alias keeps of a volume have their own."""
    name = f"{kind}.h5"
    if member.kept and len(member.kept) != member.sequences:
        name = f"{kind}.{xxhash.xxh3_64_hexdigest(member.kept.bits.data)}.h5"
    return member.volume.file(name) if member.volume else letters_file(member).with_name(name)


def letters_file(member: Member) -> Path:
    """Return a file that holds this member's letters. An index gives them away, so it gets the same permissions."""
    if member.volume:
        return member.volume.file("sq")
    chunk = member.chunks[0]
    whole = chunk.whole if isinstance(chunk, ChosenChunk) else chunk
    assert isinstance(whole, OwnChunk)
    return whole.volume.path


def index_files(volume: Path, alphabet: str) -> list[Path]:
    """Return every index file, and every draft of one, that lies beside NCBI's volume of this name."""
    stem = f"{glob.escape(volume.name)}.{'p' if alphabet == 'protein' else 'n'}"
    endings = (f"{kind}{subset}.h5" for kind in KINDS for subset in ("", "." + "[0-9a-f]" * 16))
    return [path for ending in endings for draft in ("", _DRAFT) for path in volume.parent.glob(stem + ending + draft)]


class IndexWriter:
    """Takes the parts of the indexes that share one file."""

    def __init__(self, volume: VolumeWriter) -> None:
        self._volume = volume
        self.indexes: dict[str, dict[str, Any]] = {}

    def add(self, name: str, builder: Builder) -> None:
        """Build an index, and write its parts."""
        before = self._volume.bytes_of.total()
        spans: list[list[int]] = []
        for part in builder.parts():
            self._volume.add_group(f"{name}/{len(spans)}", part.arrays)
            spans.append([part.first, part.stop])
            del part  # freed before the next one is built
        self.indexes[name] = builder.summary() | {"bytes": self._volume.bytes_of.total() - before, "parts": spans}


@contextlib.contextmanager
def writing(path: Path, like: Path, stamp: dict[str, Any]) -> Iterator[IndexWriter]:
    """Yield the writer of a draft, which takes the file's place in one step. It gets the permissions of `like`."""
    try:
        with _claimed(draft := path.with_name(path.name + _DRAFT)), replacing(path, draft):
            with contextlib.closing(VolumeWriter(draft, "r+b")) as volume:
                yield (writer := IndexWriter(volume))
                about = {"format_version": FORMAT_VERSION, "made_from": stamp, "indexes": writer.indexes}
                volume.add_group(_ABOUT, {_RECORD: np.frombuffer(json.dumps(about).encode(), np.uint8)})
                volume.finish()
            inherit_permissions(draft, like)
        sync(path.parent)
    except OSError as error:
        raise DatabaseError(f"{path}: cannot write the index ({error.strerror or error})") from None


@contextlib.contextmanager
def _claimed(draft: Path) -> Iterator[None]:
    """Hold the draft against other builds, and empty it of whatever a killed one left."""
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600), "wb") as file:
        if not lock(file.fileno()) or not os.path.samestat(os.fstat(file.fileno()), draft.stat()):
            raise DatabaseError(f"{draft}: another process is writing this index")
        file.truncate(0)
        yield


def read_file(path: Path) -> tuple[dict[str, Any], dict[str, list[Part]]]:
    """Return the stamp of an index file, and the parts of each index in it."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise DatabaseError(f"{path}: {error.strerror}") from None
    volume = Volume(path.parent, VolumeEntry(path.name, size, []))
    about = json.loads(Group(volume, _ABOUT).array(_RECORD).whole().tobytes())
    if (version := about["format_version"]) > FORMAT_VERSION:
        raise DatabaseError(f"{path}: format version {version} needs a newer gpublast; this one reads {FORMAT_VERSION}")
    indexes = {}
    for name, facts in about["indexes"].items():
        spans = enumerate(facts.pop("parts"))
        indexes[name] = [Part(Group(volume, f"{name}/{n}"), first, stop - first, facts) for n, (first, stop) in spans]
    return about["made_from"], indexes
