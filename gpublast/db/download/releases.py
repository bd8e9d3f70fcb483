"""Which version of a database a server has now: its files, each with its checksum or whatever else tells it apart."""

import hashlib
import re
from typing import NamedTuple

from gpublast.db.download.catalogue import Offer, is_archive
from gpublast.db.download.connections import Connections
from gpublast.errors import InputError
from gpublast.remote.stopping import Stop
from gpublast.remote.transfer import NotFound, Transfer, Unavailable, read_small
from gpublast.remote.urls import Url

HALF_PUBLISHED = "the server may be in the middle of an update"


class RemoteFile(NamedTuple):
    url: Url
    edition: str  # the snapshot and date that list it
    checksum: str | None = None  # as in `Reply`
    size: int | None = None
    version: str | None = None

    @property
    def name(self) -> str:
        return self.url.name

    @property
    def mark(self) -> str:
        """What a receipt records. It changes whenever the file does."""
        facts = f"{self.edition} {self.size} {self.version}"
        return self.checksum or hashlib.sha256(facts.encode()).hexdigest()[:24]

    def as_it_is_now(self, stop: Stop) -> "RemoteFile":
        """Ask the server about the file."""
        if not is_archive(self.name):
            reply = Transfer(self.url, stop=stop).head()
            return self._replace(checksum=reply.checksum, size=reply.size, version=reply.version)
        url = Url(self.url.parts._replace(path=f"{self.url.parts.path}.md5"))
        if not (digest := re.match(r"\s*([0-9a-f]{32})\b", read_small(url, 1 << 12, stop).lower())):
            raise InputError(f"{url}: not an MD5 checksum")
        return self._replace(checksum=digest[1])


class Release(NamedTuple):
    offer: Offer
    files: dict[str, RemoteFile]

    @property
    def marks(self) -> dict[str, str]:
        return {name: file.mark for name, file in self.files.items()}

    @property
    def is_settled(self) -> bool:
        """Whether it is a snapshot in an object store, where a file appears whole and then never changes."""
        offer = self.offer
        return offer.is_latest_snapshot and not offer.is_packed and all(each.checksum for each in self.files.values())


def read_release(offer: Offer, connections: Connections) -> Release:
    """Ask about every file, so that one that is missing is found before any is fetched."""
    edition = f"{offer.folder.name} {offer.updated}"
    names = dict.fromkeys((*offer.files, *offer.taxonomy))
    found: dict[str, RemoteFile] = {}
    try:
        connections.each(
            lambda name: RemoteFile(offer.folder / name, edition).as_it_is_now(connections.stop),
            names,
            lambda file: found.update({file.name: file}),
        )
    except Unavailable:
        raise
    except NotFound as error:
        raise InputError(f"{error}; {HALF_PUBLISHED}") from None
    release = Release(offer, {name: found[name] for name in names})
    sizes = [found[name].size for name in offer.files]
    total = sum(size or 0 for size in sizes)
    if None not in sizes and total < offer.unpacked_bytes and not release.is_settled:
        lack = f"has {total:,} of its {offer.unpacked_bytes:,} bytes"
        raise InputError(f"{offer.folder}: {offer.name} {lack}; {HALF_PUBLISHED}")
    return release
