"""Gather the files that a folder lacks, in a hidden folder, going on from where an earlier run stopped."""

import logging
import time
from collections.abc import Collection
from pathlib import Path

from gpublast.db.download.archives import unpack
from gpublast.db.download.catalogue import is_archive
from gpublast.db.download.connections import Connections
from gpublast.db.download.fetching import fetch, is_copy_of, part_of
from gpublast.db.download.receipts import Receipt
from gpublast.db.download.releases import Release, RemoteFile
from gpublast.db.download.space import check_space
from gpublast.db.download.swap import NEW
from gpublast.disk import sync

_STAGED = "staged.json"
_SAVE_EVERY_SECONDS = 1  # while only small files come, of which there may be thousands
_SMALL = 1 << 20
_log = logging.getLogger("gpublast")


def already_here(release: Release, folder: Path, receipt: Receipt, connections: Connections) -> Receipt:
    """Return the part of the release that the folder has, by the last download's receipt or else by checksum."""
    kept = receipt.still_good(folder, release.marks)

    def take(file: RemoteFile | None) -> None:
        if file:
            kept.add(file.name, file.mark, {file.name: file.size or 0})

    others = [file for file in release.files.values() if file.name not in kept.checksums and file.size is not None]
    connections.each(lambda file: file if is_copy_of(file, folder / file.name, connections) else None, others, take)
    return kept


def stage(release: Release, kept: Receipt, work: Path, connections: Connections) -> Receipt:
    """Put the rest of the release in `work/new`, and return its receipt."""
    wanted = {name: mark for name, mark in release.marks.items() if name not in kept.checksums}
    staged = Receipt.read(work / _STAGED).still_good(work / NEW, wanted)
    files = [release.files[name] for name in wanted if name not in staged.checksums]
    parts = [part_of(file, work) for file in files]
    clear(work, {part.name for part in parts})
    clear(work / NEW, staged.sizes)
    if staged.checksums:
        staged.write(work / _STAGED)
    begun = sum(part.stat().st_size for part in parts if part.exists())
    check_space(work, _space_for(release, files, connections.count) - begun)
    saved = time.monotonic()

    def take(receipt: Receipt) -> None:
        nonlocal saved
        (name,) = receipt.checksums
        staged.take(receipt, name)
        if time.monotonic() > saved + _SAVE_EVERY_SECONDS or sum(receipt.sizes.values()) > _SMALL:
            staged.write(work / _STAGED)
            saved = time.monotonic()
            _log.info("%s: %d of %d files", release.offer.name, len(staged.checksums), len(wanted))

    try:
        connections.each(lambda file: _stage_one(file, work, connections), files, take)
    finally:
        if staged.checksums:
            staged.write(work / _STAGED)
    return staged


def clear(folder: Path, kept: Collection[str]) -> None:
    for path in list(folder.iterdir()):
        if path.name not in kept and not path.is_dir():
            path.unlink()


def _space_for(release: Release, files: list[RemoteFile], at_once: int) -> int:
    """An archive is kept only until it is unpacked."""
    offer = release.offer
    if not offer.is_packed:
        return sum(file.size or 0 for file in files)
    return (offer.unpacked_bytes * len(files) + offer.packed_bytes * min(len(files), at_once)) // len(offer.files)


def _stage_one(file: RemoteFile, work: Path, connections: Connections) -> Receipt:
    file = fetch(file, work, connections)
    part = part_of(file, work)
    if is_archive(file.name):
        sizes = unpack(file.url, part, work / NEW, connections.report)
        sizes[f"{file.name}.md5"] = (work / NEW / f"{file.name}.md5").write_text(f"{file.checksum}  {file.name}\n")
        part.unlink()
    else:
        sizes = {file.name: part.stat().st_size}
        sync(part)
        part.replace(work / NEW / file.name)
    receipt = Receipt()
    receipt.add(file.name, file.mark, sizes)
    return receipt
