"""The index files that lie beside a database's volumes. docs/file-format.md gives the layout."""

import contextlib
import glob
import json
import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import xxhash

from gpublast.db.chosen_chunks import ChosenChunk
from gpublast.db.chunks import Member
from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.hdf5.manifest import FORMAT_VERSION, VolumeEntry, damaged
from gpublast.db.hdf5.volume import Group, Volume, VolumeWriter
from gpublast.db.index.options import KINDS
from gpublast.disk import inherit_permissions, lock, replacing, sync
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

_TRAILER = struct.Struct("<3Q")  # the description's place, length and checksum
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


class IndexWriter(VolumeWriter):
    """Takes the parts of the indexes that share one file."""

    def __init__(self, draft: Path) -> None:
        super().__init__(draft, "r+b")
        self._indexes: dict[str, dict[str, Any]] = {}

    def add(self, name: str, builder: Builder) -> None:
        """Build an index, and write its parts."""
        before = self.bytes_of.total()
        spans: list[list[int]] = []
        for part in builder.parts():
            self.add_group(f"{name}/{len(spans)}", part.arrays)
            spans.append([part.first, part.stop])
            del part  # freed before the next one is built
        self._indexes[name] = builder.summary() | {"bytes": self.bytes_of.total() - before, "parts": spans}

    def seal(self, stamp: dict[str, Any]) -> None:
        """Describe the file, say at its very end where that description lies, and wait until all is on the disk."""
        names: list[str] = []
        self._file.visit(names.append)
        datasets = {name: each for name in names if hasattr(each := self._file[name], "dtype")}
        places = {name: [each.id.get_offset() or 0, each.dtype.str, each.shape] for name, each in datasets.items()}
        about = {"format_version": FORMAT_VERSION, "made_from": stamp, "indexes": self._indexes, "datasets": places}
        text = json.dumps(about).encode()
        offset = self._file.create_dataset("about", data=np.frombuffer(text, np.uint8)).id.get_offset()
        self.close()
        with self.path.open("ab") as file:
            file.write(_TRAILER.pack(offset, len(text), xxhash.xxh3_64_intdigest(text)))
        sync(self.path)


class _IndexFile(Volume):
    """It knows where its datasets lie, since loading HDF5 would take longer than a small join does."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(path.parent, VolumeEntry(path.name, size, []))
        offset, length, checksum = _TRAILER.unpack(self.map[-_TRAILER.size :].rjust(_TRAILER.size))
        text = self.map[offset : offset + length] if offset + length < size else None
        if text is None or xxhash.xxh3_64_intdigest(text) != checksum:
            raise damaged(path, "it has been cut short, or its description fails its checksum")
        self.about: dict[str, Any] = json.loads(text)

    def names(self, group: str) -> list[str]:
        folder = f"{group}/checksums/"
        return [name.removeprefix(folder) for name in self.about["datasets"] if name.startswith(folder)]

    def _mapped(self, name: str) -> Array:
        offset, dtype, shape = self.about["datasets"][name]
        if offset + math.prod(shape) * np.dtype(dtype).itemsize > len(self.bytes):
            raise damaged(self.path, f"{name} is unreadable")
        return np.frombuffer(self.map, dtype, math.prod(shape), offset).reshape(shape)


@contextlib.contextmanager
def writing(path: Path, like: Path, stamp: dict[str, Any]) -> Iterator[IndexWriter]:
    """Yield the writer of a draft, which takes the file's place in one step. It gets the permissions of `like`."""
    try:
        with _claimed(draft := path.with_name(path.name + _DRAFT)), replacing(path, draft):
            with contextlib.closing(IndexWriter(draft)) as writer:
                yield writer
                writer.seal(stamp)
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
    volume = _IndexFile(path, size)
    about = volume.about
    if (version := about["format_version"]) > FORMAT_VERSION:
        raise DatabaseError(f"{path}: format version {version} needs a newer gpublast; this one reads {FORMAT_VERSION}")
    indexes = {}
    for name, facts in about["indexes"].items():
        spans = enumerate(facts.pop("parts"))
        indexes[name] = [Part(Group(volume, f"{name}/{n}"), first, stop - first, facts) for n, (first, stop) in spans]
    return about["made_from"], indexes
