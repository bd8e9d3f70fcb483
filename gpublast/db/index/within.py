"""Add an index to a database of ours that is being built, a part in each of some new volumes."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from gpublast.db.hdf5.manifest import Manifest
from gpublast.db.hdf5.volume import VolumeWriter
from gpublast.db.index.files import Builder


def with_index(manifest: Manifest, name: str, builder: Builder, paths: Iterator[Path]) -> Manifest:
    """Write the builder's parts, and return the manifest that has them after any that it had."""
    volumes = list(manifest.volumes)
    before = manifest.indexes.get(name, {})
    size = before.get("bytes", 0)
    places = list(before.get("volumes", []))
    for part in builder.parts():
        with contextlib.closing(VolumeWriter(next(paths))) as writer:
            writer.add_group(name, part.arrays)
            del part  # freed before the next one is built
            size += writer.bytes_of.total()
            places.append(len(volumes))
            volumes.append(writer.finish())
    facts = {"bytes": size, **builder.summary(), "volumes": places}
    if "postings" in before:
        facts["postings"] += before["postings"]
    return dataclasses.replace(manifest, volumes=volumes, indexes=manifest.indexes | {name: facts})
