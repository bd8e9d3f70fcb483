"""`download`: bring a folder's copy of one of NCBI's databases up to date."""

import logging
import os
import re
import shutil
from pathlib import Path

from gpublast.db.download.catalogue import EXPERIMENTAL, NAME, offer_of
from gpublast.db.download.connections import Connections, Progress
from gpublast.db.download.installing import install, is_current_without_receipt, receipt_name, working_in
from gpublast.db.download.receipts import Receipt
from gpublast.db.download.releases import HALF_PUBLISHED, Release, read_release
from gpublast.db.download.space import in_units
from gpublast.db.download.staging import already_here, clear, stage
from gpublast.db.download.swap import NEW
from gpublast.db.download.wholeness import NotWhole, check_whole, real_name
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.remote.transfer import Forbidden, NotFound
from gpublast.remote.urls import without_secrets
from gpublast.remote.web import MOST_CONNECTIONS

_USUAL_CONNECTIONS = 4
_MOST_RELEASES = 3  # that one call will follow
_log = logging.getLogger("gpublast")


def download(
    name: str,
    folder: str | os.PathLike[str] = ".",
    *,
    url: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
    connections: int | None = None,
) -> Path:
    """Fetch one of NCBI's ready-made databases into a folder, and return the name to search it by.

    An older copy stays whole until the new one is, and a call that fails is resumed by the next.
    `url` is a mirror's folder, or "aws", "gcp" or "ncbi". `force` fetches even what is up to date.
    `progress` is called now and then with a step, its bytes done, and its bytes in all if they are known.
    Up to `connections` files are fetched at once, or else four.
    """
    name = _servers_name(name)
    count = _USUAL_CONNECTIONS if connections is None else connections
    if not isinstance(count, int) or not 1 <= count <= MOST_CONNECTIONS:
        raise SettingError(f"`connections` must be from 1 to {MOST_CONNECTIONS}, not {count!r}")
    pool = Connections(count, progress)
    folder = Path(folder)
    release = read_release(offer_of(url, name), pool)
    name = release.offer.name
    try:
        with working_in(folder, name) as work:
            if force or not is_current_without_receipt(folder, name, release.marks):
                real = _update(release, url, folder, work, force, pool)
            else:
                real = name
                _log.info("%s is up to date", folder / name)
            shutil.rmtree(work / NEW)
            clear(work, ())
    except OSError as error:
        raise DatabaseError(f"{folder / name}: cannot write the database ({error.strerror or error})") from None
    if real != name:
        _log.info("%s is searched by the name %s", name, real)
    return folder / real


def _servers_name(name: str) -> str:
    if name.lower() in ("clusterednr", "clustered_nr"):
        return "nr_cluster_seq"
    if not (match := re.fullmatch(rf"(?:{EXPERIMENTAL}/)?({NAME})", name, re.ASCII)):
        raise SettingError(f"{without_secrets(name)!r} is not a database's name, such as swissprot")
    return match[1]


def _update(release: Release, source: str | None, folder: Path, work: Path, force: bool, pool: Connections) -> str:
    """Fetch and install what has changed, following the server if it moves on. Return the name to search by."""
    name = release.offer.name
    receipt = Receipt.read(folder / receipt_name(name))
    for _ in range(_MOST_RELEASES):
        kept = Receipt() if force else already_here(release, folder, receipt, pool)
        if kept.checksums == receipt.checksums == release.marks:
            staged = Receipt()
            break
        if release.offer.is_latest_snapshot:
            _log.info("%s: from the snapshot %s", name, release.offer.folder)
        try:
            staged = stage(release, kept, work, pool)
        except NotFound as error:
            later = release if isinstance(error, Forbidden) else read_release(offer_of(source, name), pool)
            if later == release:
                raise
            release = later
        else:
            release = _read_again(release, source, kept | staged, pool)
            if (kept | staged).checksums == release.marks:
                _check(release, folder, work, kept, staged)
                install(name, folder, work, kept, staged)
                break
        _log.warning("%s: %s has changed on the server; fetching what is new", release.offer.folder, name)
    else:
        raise InputError(f"{release.offer.folder}: {name} keeps changing on the server; run the download again later")
    sizes = (kept | staged).sizes
    real = real_name(name, sizes)
    _log.info("%s is %s", folder / real, f"ready: {in_units(sum(sizes.values()))}" if staged.sizes else "up to date")
    return real


def _read_again(release: Release, source: str | None, fetched: Receipt, pool: Connections) -> Release:
    """Return what the server has once the files have come. A download stays with the snapshot that it began on."""
    if release.is_settled and fetched.checksums == release.marks:
        return release
    offer = release.offer
    return read_release(offer if offer.is_latest_snapshot else offer_of(source, offer.name), pool)


def _check(release: Release, folder: Path, work: Path, kept: Receipt, staged: Receipt) -> None:
    paths = {file: folder / file for file in kept.sizes} | {file: work / NEW / file for file in staged.sizes}
    try:
        check_whole(real_name(release.offer.name, paths), paths, may_be_mixed=not release.is_settled)
    except NotWhole as fault:
        raise InputError(f"{release.offer.folder}: {fault}; {HALF_PUBLISHED}") from None
