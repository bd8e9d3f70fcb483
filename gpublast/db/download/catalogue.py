"""What a server offers: its databases, their archives and the archives' checksums."""

import contextlib
import difflib
import json
import re
from typing import Any, NamedTuple

from gpublast.errors import InputError
from gpublast.remote.protocols import printable
from gpublast.remote.transfer import NotFound, read_small
from gpublast.remote.urls import Url

METADATA = "blastdb-metadata-1-1.json"
NAME = r"\w[\w.+-]{0,150}"
_ARCHIVE = re.compile(rf"({NAME}?)(?:\.(\d{{2,}}))?\.tar\.gz", re.ASCII)
_MOST_BYTES = 1 << 25
_TYPES = {"Protein": "protein", "Nucleotide": "dna"}


class Offer(NamedTuple):
    """A server with no metadata gives only the name and the archives."""

    name: str
    archives: tuple[str, ...]
    type: str = ""
    title: str = ""
    updated: str = ""
    unpacked_bytes: int = 0
    packed_bytes: int = 0


def offers(server: Url) -> list[Offer]:
    return sorted((_described(server) or _listed(server)).values(), key=lambda offer: offer.name.lower())


def offer_of(server: Url, name: str) -> Offer:
    known = _described(server)
    if name not in known:
        with contextlib.suppress(*[NotFound] if known else []):
            known = _listed(server) | known
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        raise InputError(f"{server}: there is no database {name!r}" + (f"; did you mean {close[0]}?" if close else ""))
    return known[name]


def checksum_of(server: Url, archive: str) -> str:
    url = server / f"{archive}.md5"
    if not (digest := re.match(r"\s*([0-9a-f]{32})\b", read_small(url, 1 << 12).lower())):
        raise InputError(f"{url}: not an MD5 checksum")
    return digest[1]


def _described(server: Url) -> dict[str, Offer]:
    try:
        text = read_small(server / METADATA, _MOST_BYTES)
    except NotFound:
        return {}
    try:
        found = [_offer(entry) for entry in json.loads(text)]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{server / METADATA}: not a list of BLAST databases") from None
    return {offer.name: offer for offer in found if offer.archives and all(map(_ARCHIVE.fullmatch, offer.archives))}


def _offer(entry: Any) -> Offer:
    """A mirror's metadata still has NCBI's addresses, so only the files' names are taken."""
    return Offer(
        printable(entry["dbname"]),
        tuple(sorted({address.rpartition("/")[2] for address in entry["files"]})),
        _TYPES.get(entry.get("dbtype"), ""),
        printable(entry.get("description") or ""),
        printable(entry.get("last-updated") or "")[:10],
        int(entry.get("bytes-total") or 0),
        int(entry.get("bytes-total-compressed") or 0),
    )


def _listed(server: Url) -> dict[str, Offer]:
    """From an FTP listing, or the links of a web server's index page."""
    text = read_small(server / "", _MOST_BYTES)
    files = {word.rpartition("/")[2] for word in re.findall(r"""(?i)href=["']([^"']*)""", text) or text.split()}
    archives: dict[str, list[str]] = {}
    for match in filter(None, map(_ARCHIVE.fullmatch, sorted(files))):
        archives.setdefault(match[1], []).append(match[0])
    if not archives:
        raise NotFound(f"{server}: there are no BLAST databases here")
    return {name: Offer(name, tuple(each)) for name, each in archives.items()}
