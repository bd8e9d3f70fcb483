"""What a source offers. NCBI has two layouts, and a mirror may have either.

Snapshots  `latest-dir` names a dated folder that never changes, with the metadata and the databases' plain files.
Archives   One folder that changes in place, with the metadata, `.tar.gz` files and their `.md5` files.
           `experimental/` below it has more archives, each database with metadata of its own.
"""

import contextlib
import difflib
import json
import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from gpublast.errors import InputError
from gpublast.remote.replies import printable
from gpublast.remote.transfer import Forbidden, NotFound, Unavailable, read_small
from gpublast.remote.urls import Url

SOURCES = {
    "aws": "https://s3.amazonaws.com/ncbi-blast-databases",
    "gcp": "https://storage.googleapis.com/blast-db",
    "ncbi": "https://ftp.ncbi.nlm.nih.gov/blast/db",
}
METADATA = "blastdb-metadata-1-1.json"
NAME = r"\w[\w.+-]{0,150}"
EXPERIMENTAL = "experimental"
_ARCHIVE = re.compile(rf"({NAME}?)(?:\.(\d{{2,}}))?\.tar\.gz", re.ASCII)
_MOST_BYTES = 1 << 25
_TYPES = {"Protein": "protein", "Nucleotide": "dna"}
_log = logging.getLogger("gpublast")


class Offer(NamedTuple):
    """A database in a server's folder. A server with no metadata gives only the first three fields."""

    name: str
    folder: Url
    files: tuple[str, ...]
    type: str = ""
    title: str = ""
    updated: str = ""
    unpacked_bytes: int = 0
    packed_bytes: int = 0
    taxonomy: tuple[str, ...] = ()  # more files: an archive has these inside it, and a snapshot lists them apart
    is_latest_snapshot: bool = False

    @property
    def is_packed(self) -> bool:
        return all(map(is_archive, self.files))


def is_archive(file: str) -> bool:
    return bool(_ARCHIVE.fullmatch(file))


def database_of(file: str) -> str:
    """Return the name of the database that a file belongs to, such as nr for nr.003.pin or nr.003.tar.gz."""
    return re.sub(r"(\.\d{2,})?\.(tar\.gz|\w+)$", "", file)


def offers(source: str | None) -> list[Offer]:
    """Return the databases of a source, which is a key of SOURCES or a URL. None stands for the default."""
    found = _main_offers(source)
    first = next(iter(found.values()))
    if first.is_packed:
        with contextlib.suppress(NotFound):
            found = _listed(first.folder / EXPERIMENTAL) | found
    return sorted(found.values(), key=lambda offer: offer.name.lower())


def offer_of(source: str | None, name: str) -> Offer:
    """Find a database by its name, or by the name that its files have."""
    known: dict[str, Offer] = {}
    for found in _places_to_look(source, name):
        by_files = (offer for offer in found.values() if name in map(database_of, offer.files))
        if offer := found.get(name) or next(by_files, None):
            return offer
        known = known | found
    close = difflib.get_close_matches(name, known, 1)
    hint = f"; did you mean {close[0]}?" if close else ""
    raise InputError(f"{next(iter(known.values())).folder}: there is no database {name!r}{hint}")


def _places_to_look(source: str | None, name: str) -> Iterator[dict[str, Offer]]:
    """Yield more and more databases. Those that the default snapshot lacks are looked for on NCBI's own server."""
    found = _main_offers(source)
    yield found
    if source is None:
        _log.info("the snapshot has no %s; looking on NCBI's own server", name)
        found = _main_offers("ncbi")
        yield found
    first = next(iter(found.values()))
    if not first.is_packed:
        return
    experimental = first.folder / EXPERIMENTAL
    for folder, metadata in ((first.folder, None), (experimental, f"{name}-prot-metadata.json"), (experimental, None)):
        try:
            found = _described(folder, metadata) if metadata else _listed(folder)
            yield {name: offer for name, offer in found.items() if offer.is_packed}
        except Forbidden as error:
            _log.warning("%s", error)
        except NotFound:
            pass


def _main_offers(source: str | None) -> dict[str, Offer]:
    """Return the databases, of which there is at least one, that the source's layout puts first."""
    key = "aws" if source is None else source.lower()
    root = Url.parse(SOURCES.get(key, source or ""))
    errors: list[NotFound] = []
    for read in (_latest_snapshot,) if key in ("aws", "gcp") else (_described, _latest_snapshot, _listed):
        try:
            return read(root)
        except NotFound as error:
            errors.append(error)
        except Unavailable as error:
            hint = "; the source ncbi is NCBI's own server" if source is None else ""
            raise Unavailable(f"{error}{hint}") from None
    raise next((error for error in errors if isinstance(error, Forbidden)), errors[-1])


def _latest_snapshot(root: Url) -> dict[str, Offer]:
    url = root / "latest-dir"
    if not re.fullmatch(NAME, name := read_small(url, 1 << 12).strip(), re.ASCII):
        raise InputError(f"{url}: not the name of a snapshot's folder")
    try:
        found = _described(root / name)
    except NotFound as error:
        raise InputError(f"{error}; the snapshot may be only half published") from None
    return {name: offer._replace(is_latest_snapshot=True) for name, offer in found.items()}


def _described(folder: Url, metadata: str = METADATA) -> dict[str, Offer]:
    """Read a list of databases, or one database's own metadata."""
    text = read_small(folder / metadata, _MOST_BYTES)
    try:
        entries = json.loads(text)
        described = [_offer(folder, entry) for entry in ([entries] if isinstance(entries, dict) else entries)]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{folder / metadata}: not a list of BLAST databases") from None
    found = {offer.name: offer for offer in described if _is_usable(offer)}
    if not found:
        raise NotFound(f"{folder}: there are no BLAST databases here")
    taxonomy = found["taxdb"].files if "taxdb" in found and not found["taxdb"].is_packed else ()
    return {name: offer if offer.is_packed else offer._replace(taxonomy=taxonomy) for name, offer in found.items()}


def _offer(folder: Url, entry: Any) -> Offer:
    """A mirror's metadata still has NCBI's addresses, so only the files' names are taken."""
    files = sorted({address.rpartition("/")[2] for address in entry["files"]})
    return Offer(
        printable(entry["dbname"]),
        folder,
        tuple(list(filter(is_archive, files)) or files),
        _TYPES.get(entry.get("dbtype"), ""),
        printable(entry.get("description") or ""),
        printable(entry.get("last-updated") or "")[:10],
        int(entry.get("bytes-total") or 0),
        int(entry.get("bytes-total-compressed") or 0),
    )


def _is_usable(offer: Offer) -> bool:
    return bool(offer.files) and all(re.fullmatch(NAME, each, re.ASCII) for each in (offer.name, *offer.files))


def _listed(folder: Url) -> dict[str, Offer]:
    """Read the archives' names from an FTP listing, or from the links of a web server's index page."""
    text = read_small(folder / "", _MOST_BYTES)
    files = {word.rpartition("/")[2] for word in re.findall(r"""(?i)href=["']([^"']*)""", text) or text.split()}
    archives: dict[str, list[str]] = {}
    for match in filter(None, map(_ARCHIVE.fullmatch, sorted(files))):
        archives.setdefault(match[1], []).append(match[0])
    if not archives:
        raise NotFound(f"{folder}: there are no BLAST databases here")
    return {name: Offer(name, folder, tuple(each)) for name, each in archives.items()}
