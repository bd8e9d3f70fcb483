"""Tell whether an index was made from the very letters that a member of a database has now.

Our own volumes carry checksums of their letters. NCBI's have none, so an index holds a digest of the index file and
of the sequence file. Reading them again is spared while the system says that they are the same files, untouched.
A copy is read once, and its digest is then kept in the user's cache.
"""

import contextlib
import logging
from typing import Any

import xxhash

from gpublast.db.chunks import Member
from gpublast.db.mapped import MappedFile

_STEP = 1 << 23
_QUICKLY_READ = 1 << 22  # bytes; a smaller file's digest is not worth keeping
_SLOWLY_READ = 1 << 30
_log = logging.getLogger("gpublast")


def stamp_of(member: Member) -> dict[str, Any]:
    """Return what an index records of the member that it is made from."""
    files = [{"bytes": len(file.bytes), "status": _status(file), "digest": _digest(file)} for file in _files(member)]
    return {"chunks": _digest_of_chunks(member), "files": files}


def is_stamp_of(stamp: dict[str, Any], member: Member) -> bool:
    """Say whether this member has the letters that the stamp was taken from."""
    files = _files(member)
    sizes = [len(file.bytes) for file in files]
    if stamp["chunks"] != _digest_of_chunks(member) or sizes != [known["bytes"] for known in stamp["files"]]:
        return False
    pairs = zip(files, stamp["files"], strict=True)
    return all(_status(file) == known["status"] or _cached_digest(file) == known["digest"] for file, known in pairs)


def _digest_of_chunks(member: Member) -> str:
    sequences = sum(chunk.sequences for chunk in member.chunks)
    positions = sum(chunk.positions for chunk in member.chunks)
    digest = xxhash.xxh3_128(f"{sequences} {positions}".encode())
    for chunk in () if member.volume else member.chunks:
        digest.update(chunk.fingerprint())
    return digest.hexdigest()


def _files(member: Member) -> list[MappedFile]:
    return [member.volume.index_file, member.volume.sequence_file] if member.volume else []


def _status(file: MappedFile) -> list[int]:
    """No program can write to a file, or put another in its place, and leave all of these as they were."""
    return [file.status.st_ino, file.status.st_size, file.status.st_mtime_ns, file.status.st_ctime_ns]


def _digest(file: MappedFile) -> str:
    digest = xxhash.xxh3_128()
    for start in range(0, len(file.bytes), _STEP):
        file.note_run(start, start + _STEP)
        digest.update(file.bytes[start : start + _STEP].data)
    return digest.hexdigest()


def _cached_digest(file: MappedFile) -> str:
    if len(file.bytes) < _QUICKLY_READ:
        return _digest(file)
    from gpublast.kernels import cache  # which loads LLVM

    path = cache.cache_folder().with_name("volumes") / cache.short_digest((file.path.name, _status(file)))
    if known := cache.read_whole(path):
        return known.decode()
    if len(file.bytes) >= _SLOWLY_READ:
        _log.info("%s has been copied, moved or replaced, so it is read once to check its index", file.path)
    digest = _digest(file)
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        cache.write_whole(path, digest.encode())
    return digest
