"""A database's folder, and the manifest in it that names the volumes. docs/file-format.md gives the layout."""

import dataclasses
import json
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import xxhash

from gpublast.disk import inherit_permissions, replacing, sync
from gpublast.errors import DatabaseError

FORMAT_VERSION = 1
SUFFIX = ".gpdb"
MANIFEST = "manifest.json"
INDEX_FILE = re.compile(r"(^|\.[pn])(qgram|fm)(\.[0-9a-f]{16})?\.h5$")  # the name of one that lies beside volumes
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # in BLAST+'s dates


@dataclass(frozen=True)
class VolumeEntry:
    file: str
    bytes: int
    chunks: list[list[int]]  # for each chunk: the sequences that start in it, and its positions


@dataclass(frozen=True)
class Manifest:
    alphabet: str
    title: str
    created: str
    sequences: int
    letters: int
    longest: int
    shortest: int  # NCBI's volumes do not say, and have 0 here
    volumes: list[VolumeEntry]
    indexes: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # each one's settings and size


def folder_of(name: Path, alphabet: str) -> Path:
    return Path(f"{name}.{alphabet}{SUFFIX}")


def blast_date(created: str) -> str:
    """As BLAST+ spells it, in any locale."""
    made = datetime.fromisoformat(created)
    time = f"{made.hour % 12 or 12}:{made:%M} {'AP'[made.hour // 12]}M"
    return f"{MONTHS[made.month - 1]} {made.day}, {made.year}  {time}"


def _checksum(fields: dict[str, Any]) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(fields, sort_keys=True).encode())


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Replace the manifest in one step, which is the moment that a new database takes the old one's place."""
    fields = {"format_version": FORMAT_VERSION, **dataclasses.asdict(manifest)}
    with replacing(folder / MANIFEST, folder / f"{MANIFEST}.partial") as draft:
        draft.write_text(json.dumps({**fields, "checksum": _checksum(fields)}) + "\n")
        inherit_permissions(draft, folder / MANIFEST)
        sync(draft)
    sync(folder)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        fields = json.loads(path.read_bytes())
        if (version := fields["format_version"]) > FORMAT_VERSION:
            raise DatabaseError(
                f"{folder}: format version {version} needs a newer gpublast; this one reads {FORMAT_VERSION}"
            )
        if fields.pop("checksum") != _checksum(fields):
            raise ValueError
        del fields["format_version"]
        return Manifest(**{**fields, "volumes": [VolumeEntry(**volume) for volume in fields["volumes"]]})
    except FileNotFoundError:
        raise DatabaseError(
            f"{folder}: no {MANIFEST}, so the database was never finished; run formatdb again"
        ) from None
    except OSError as error:
        raise DatabaseError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path, "its checksum does not match") from None


def damaged(path: Path, cause: str) -> DatabaseError:
    if INDEX_FILE.search(path.name):
        return DatabaseError(f"{path}: the index is damaged ({cause}); delete it, or run 'gpublast index' again")
    return DatabaseError(f"{path}: the database is damaged ({cause}); copy or format it again")
