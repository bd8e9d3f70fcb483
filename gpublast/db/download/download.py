"""`download`: bring a folder's copy of one of NCBI's databases up to date."""

import contextlib
import logging
import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from gpublast.db.download.archives import Progress, check_space, fetch, in_units, unpack
from gpublast.db.download.catalogue import NAME, Offer, checksum_of, offer_of
from gpublast.db.download.receipts import TAXONOMY, Receipt
from gpublast.db.download.swap import NEW, settle, swap
from gpublast.disk import lock
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.remote.urls import Url, without_secrets

NCBI = "https://ftp.ncbi.nlm.nih.gov/blast/db"
_ENDINGS = "al|in|hr|sq|db|ot|tf|to|os|og|js|[nsph][id]|[a-z][abc]"  # of BLAST+'s files, after p or n
_STAGED = "staged.json"
_log = logging.getLogger("gpublast")


def download(
    name: str,
    folder: str | os.PathLike[str] = ".",
    *,
    url: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Fetch one of NCBI's ready-made databases into a folder, and return the name to search it by.

    An older copy stays whole until the new one is, and a call that fails is resumed by the next.
    `url` is a mirror's folder. `force` fetches even what is up to date.
    `progress` is called now and then with the step, the bytes done, and the bytes in all if they are known.
    """
    if not re.fullmatch(NAME, name, re.ASCII):
        raise SettingError(f"{without_secrets(name)!r} is not a database's name, such as swissprot")
    server = server_at(url)
    folder = Path(folder)
    offer, checksums = _release(server, name)
    try:
        with _working_in(folder, name) as work:
            kept = Receipt() if force else Receipt.read(folder / _receipt(name)).still_good(folder, checksums)
            wanted = {archive: md5 for archive, md5 in checksums.items() if archive not in kept.checksums}
            if not force and (not wanted or _is_current_without_receipt(folder, name, checksums)):
                _log.info("%s is up to date", folder / name)
            else:
                staged = _stage(server, offer, wanted, work, progress or (lambda *_: None))
                if len(checksums) > 1 and _release(server, name)[1] != checksums:
                    raise InputError(f"{server}: {name} changed on the server during the download; run it again")
                _install(name, folder, work, kept, staged)
                _log.info("%s is ready: %s", folder / name, in_units(sum((kept.sizes | staged.sizes).values())))
            shutil.rmtree(work / NEW)
            _clear(work, ())
    except OSError as error:
        raise DatabaseError(f"{folder / name}: cannot write the database ({error.strerror or error})") from None
    return folder / name


def server_at(url: str | None) -> Url:
    return Url.parse(NCBI if url is None else url)


def _release(server: Url, name: str) -> tuple[Offer, dict[str, str]]:
    offer = offer_of(server, name)
    return offer, {archive: checksum_of(server, archive) for archive in offer.archives}


def _receipt(name: str) -> str:
    return f"{name}.download.json"


@contextlib.contextmanager
def _working_in(folder: Path, name: str) -> Iterator[Path]:
    """A hidden folder for this database's unfinished work, which is left only if it holds some."""
    work = folder / f".{name}.download"
    work.mkdir(parents=True, exist_ok=True)
    with _locked(work, f"{folder / name}: another process is downloading this database"):
        with _locked(folder):
            settle(folder, work)
        (work / NEW).mkdir(exist_ok=True)
        try:
            yield work
        finally:
            for each in (work / NEW, work):
                with contextlib.suppress(OSError):
                    each.rmdir()


@contextlib.contextmanager
def _locked(folder: Path, refusal: str | None = None) -> Iterator[None]:
    """With no refusal to give, wait for the lock."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if not lock(descriptor, waits=not refusal):
            raise DatabaseError(refusal)
        yield
    finally:
        os.close(descriptor)


def _is_current_without_receipt(folder: Path, name: str, checksums: dict[str, str]) -> bool:
    """`update_blastdb --decompress` keeps each archive's checksum, and removes the archive once it is unpacked."""
    files = set(os.listdir(folder))

    def is_unpacked(archive: str) -> bool:
        volume = archive.removesuffix(".tar.gz")
        has_files = any({f"{volume}.{kind}{end}" for end in ("in", "hr", "sq")} <= files for kind in "pn")
        has_checksum = f"{archive}.md5" in files and archive not in files
        return has_files and has_checksum and checksums[archive].encode() in (folder / f"{archive}.md5").read_bytes()

    return _receipt(name) not in files and all(map(is_unpacked, checksums))


def _stage(server: Url, offer: Offer, wanted: dict[str, str], work: Path, progress: Progress) -> Receipt:
    """Unpack the wanted archives under `work`, going on from where an earlier run stopped."""
    staged = Receipt.read(work / _STAGED).still_good(work / NEW, wanted)
    parts = {archive: work / f"{archive}.{md5}" for archive, md5 in wanted.items() if archive not in staged.checksums}
    _clear(work, {part.name for part in parts.values()})
    _clear(work / NEW, staged.sizes)
    if staged.checksums:
        staged.write(work / _STAGED)
    at_most = offer.unpacked_bytes * len(parts) + offer.packed_bytes * bool(parts)  # one archive is kept at a time
    check_space(work, at_most // len(offer.archives) - sum(p.stat().st_size for p in parts.values() if p.exists()))
    for archive, part in parts.items():
        if len(offer.archives) > 1:
            _log.info("%s: archive %d of %d", archive, offer.archives.index(archive) + 1, len(offer.archives))
        try:
            fetch(server / archive, wanted[archive], part, progress)
            sizes = unpack(server / archive, part, work / NEW, progress)
        finally:
            if part.exists() and not part.stat().st_size:
                part.unlink()
        sizes[f"{archive}.md5"] = (work / NEW / f"{archive}.md5").write_text(f"{wanted[archive]}  {archive}\n")
        staged.add(archive, wanted[archive], sizes)
        staged.write(work / _STAGED)
        part.unlink()
    return staged


def _clear(folder: Path, kept: Collection[str]) -> None:
    for path in list(folder.iterdir()):
        if path.name not in kept and not path.is_dir():
            path.unlink()


def _install(name: str, folder: Path, work: Path, kept: Receipt, staged: Receipt) -> None:
    whole = Receipt(kept.checksums | staged.checksums, kept.contents | staged.contents, kept.sizes | staged.sizes)
    _check_volumes(name, [work / NEW / each if each in staged.sizes else folder / each for each in whole.sizes])
    whole.write(work / NEW / _receipt(name))
    with _locked(folder):  # other databases bring the same taxonomy files
        old = _old_files(folder, name, whole)
        for each in staged.sizes:
            is_ours = (
                each in old or each in TAXONOMY or re.fullmatch(rf"{re.escape(name)}\..+|.+\.[pn]({_ENDINGS})", each)
            )
            if (folder / each).is_dir() or (not is_ours and os.path.lexists(folder / each)):
                raise DatabaseError(f"{folder / each}: the download would replace it; move it, or use another folder")
        swap(folder, work, [*staged.sizes, _receipt(name)], sorted(old - {*whole.sizes, *TAXONOMY}))


def _check_volumes(name: str, paths: list[Path]) -> None:
    """A mirror that is still being filled has fewer volumes than its alias file names."""
    present = {path.stem for path in paths if path.suffix in (".pin", ".nin")}
    for alias in (path for path in paths if path.name in (f"{name}.pal", f"{name}.nal")):
        listed = " ".join(re.findall(r"(?m)^DBLIST(.*)", alias.read_text(errors="replace"))).replace('"', " ").split()
        if missing := [
            each for each in listed if re.fullmatch(rf"{re.escape(name)}\.\d+", each) and each not in present
        ]:
            raise InputError(f"{alias.name} lists {missing[0]}, which the server does not have")


def _old_files(folder: Path, name: str, new: Receipt) -> set[str]:
    """Those of the last download, and of a BLAST+ database with this name and type, whoever put it here."""
    files = {path.name for path in folder.iterdir() if not path.is_dir()}
    kinds = [
        kind
        for kind in "pn"
        if any(each.endswith(f".{kind}in") for each in new.sizes) and {f"{name}.{kind}al", f"{name}.{kind}in"} & files
    ]
    endings = "|".join([r"tar\.gz\.md5", *(f"{kind}({_ENDINGS})" for kind in kinds)])
    by_name = {each for each in files if re.fullmatch(rf"{re.escape(name)}(\.\d{{2,}})?\.({endings})", each)}
    return by_name | (files & Receipt.read(folder / _receipt(name)).sizes.keys())
