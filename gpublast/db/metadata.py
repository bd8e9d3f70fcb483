"""A database's metadata in BLAST+'s JSON, which `blastdbcmd -metadata` prints and `makeblastdb` saves."""

import json
import os
from datetime import datetime
from pathlib import Path

from gpublast.db.database import Database, location_of, sources_of, store_of
from gpublast.db.lookup import Opened
from gpublast.db.markers import ENDINGS, LETTERS, VOLUME_ENDINGS
from gpublast.db.ncbi.aliases import split_names

_SCHEMA_VERSION = "1.2"
_CACHED_ENDINGS = ("in", "sq")  # the files that every search reads


def metadata_text(database: Database, prefix: str = "") -> str:
    """`prefix` is a folder's name, which is put before the name of each file."""
    store = store_of(database)
    version = store.members[0].blast_version or 5
    files = _files(database)
    cached = [path for path in files if path.suffix[2:] in _CACHED_ENDINGS or path.suffix == ".h5"]
    taxids = _count_taxids(database) if version == 5 else 0
    names = [database.name] if len(location_of(database)[0]) == 1 else split_names(database.name)
    facts = {
        "version": _SCHEMA_VERSION,
        "dbname": " ".join(map(os.path.basename, names)),
        "dbtype": "Protein" if database.type == "protein" else "Nucleotide",
        "db-version": version,
        "description": database.title,
        "number-of-letters": database.letters,
        "number-of-sequences": database.sequences,
        "last-updated": datetime.fromisoformat(database.created).strftime("%Y-%m-%dT%H:%M:00"),
        "number-of-volumes": len(store.members),
        **({"number-of-taxids": taxids} if taxids else {}),
        "bytes-total": sum(path.stat().st_size for path in files),
        "bytes-to-cache": sum(path.stat().st_size for path in cached),
        "files": sorted(os.path.join(prefix, name) for name in files.values()),
    }
    return json.dumps(facts, indent=2) + "\n"


def volume_bytes(database: Opened) -> int:
    """Return the size of the volumes' own files. As in BLAST+, that leaves out those that several volumes share."""
    endings = ENDINGS
    if database.members[0].blast_version == 5:
        endings = ENDINGS - {"si", "sd"}
    paths: set[Path] = set()
    for source in database.sources:
        if source.is_dir():
            paths.update(source.iterdir())
        elif source.suffix.endswith("in"):
            paths.update(source.with_suffix(source.suffix[:2] + ending) for ending in endings)
    return sum(path.stat().st_size for path in paths if path.is_file())


def _files(database: Database) -> dict[Path, str]:
    """Each file of the database, and its name as seen from the folder that holds the database."""
    files = {path: path.name for path in sources_of(database) if path.is_file()}
    for folder in filter(Path.is_dir, sources_of(database)):
        files |= {path: f"{folder.name}/{path.name}" for path in folder.iterdir() if not path.name.startswith(".")}
    letter = LETTERS[database.type]
    for index in [path for path in files if path.suffix == f".{letter}in"]:
        volume = index.with_suffix("")
        whole = volume.with_suffix("") if volume.suffix[1:].isdecimal() else volume
        names = [f"{volume}.{letter}{ending}" for ending in ENDINGS]
        names += [f"{whole}.{letter}{ending}" for ending in ENDINGS - VOLUME_ENDINGS]
        files |= {path: path.name for path in map(Path, names) if path.is_file()}
    return files


def _count_taxids(database: Database) -> int:
    """Taxid 0, which stands for none, counts only beside others."""
    taxids = store_of(database).distinct_taxids()
    return len(taxids) if taxids.any() else 0
