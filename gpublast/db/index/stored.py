"""Find a database's indexes, in its own volumes or in files beside them. This needs no numba.

There are three: "fm", and the two halves of the q-gram index, "qgram" for words of any size and "sampled" for long
words. A database has an index if each of its members has.
"""

import logging
import os
import weakref
from typing import Any

from gpublast.db.chunks import Member, StoredChunk
from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.index.files import Part, path_of, read_file
from gpublast.db.index.options import KINDS
from gpublast.db.store import Store

Indexes = dict[str, list[Part]]

_NAMES = {"qgram": ("qgram", "sampled"), "fm": ("fm",)}
_ADDED_UP = ("postings", "bytes")
_opened: weakref.WeakKeyDictionary[StoredChunk, dict[str, Indexes]] = weakref.WeakKeyDictionary()
_log = logging.getLogger("gpublast")


def indexes_of(store: Store, kind: str) -> Indexes:
    """Return the parts of each index of this kind, with their first positions counted in `indexed_store`."""
    found: Indexes = {name: [] for name in _NAMES[kind]}
    firsts = dict.fromkeys(found, 0)
    for member in indexed_members(store, kind):
        own = _in_volumes(member, kind) | _in_file(member, kind)
        found = {name: parts for name, parts in found.items() if name in own and _agree(parts, own[name])}
        for name, parts in found.items():
            parts += [part._replace(first=part.first + firsts[name]) for part in own[name]]
            firsts[name] += indexed_store(Store([member]), name).first_positions[-1]
        if not found:
            break
    return found


def indexed_members(store: Store, kind: str) -> list[Member]:
    """Return the members that an index of this kind is made from.

    The candidates of a whole volume's q-gram index can be filtered for any alias, but an FM-index's counts cannot.
    """
    members = (member for member in store.members if member.chunks)
    return [
        member.whole if member.whole and (kind == "qgram" or member.manifest.sequences == member.sequences) else member
        for member in members
    ]


def indexed_store(store: Store, name: str) -> Store:
    """Return the store whose positions this index has. Sampled q-grams need no sequence to be measured first."""
    return Store(indexed_members(store, "fm" if name == "fm" else "qgram"), in_place=name == "sampled")


def describe_indexes(store: Store) -> dict[str, dict[str, Any]]:
    """Return each index's settings and size, as `Database.indexes` has them."""
    facts = {name: totals(parts) for kind in KINDS for name, parts in indexes_of(store, kind).items()}
    if sampled := facts.pop("sampled", None):
        dense = facts.pop("qgram", {"q": None, "codec": None})
        sums = {key: dense.get(key, 0) + sampled[key] for key in _ADDED_UP}
        sampled.pop("volumes", None)
        facts = {"qgram": dense | sums | {"sampled": sampled}} | facts
    return facts


def verify_indexes(store: Store) -> None:
    """Check every checksum of the indexes that lie outside the chunks, as their files are now."""
    for kind in KINDS:
        for member in indexed_members(store, kind):
            groups = [group for name in _NAMES[kind] for group in member.index_parts.get(name, ())]
            if os.path.isfile(path := path_of(member, kind)):
                groups += [part.group for parts in read_file(path)[1].values() for part in parts]
            for group in groups:
                group.verify()


def forget_indexes(member: Member) -> None:
    """Have this member's index files opened again when they are next needed."""
    _opened.pop(member.chunks[0], None)


def _agree(earlier: list[Part], parts: list[Part]) -> bool:
    """A batch's words are cut into q-grams once for all members."""
    return not earlier or earlier[0].facts.get("q") == parts[0].facts.get("q")


def totals(parts: list[Part]) -> dict[str, Any]:
    """Return an index's facts, with its members' sizes added up."""
    members = {id(part.facts): part.facts for part in parts}.values()
    facts = parts[0].facts
    return facts | {key: sum(each[key] for each in members) for key in _ADDED_UP if key in facts}


def _in_volumes(member: Member, kind: str) -> Indexes:
    """Return the indexes that `format_database` wrote with the letters."""
    found: Indexes = {}
    for name in member.manifest.indexes.keys() & _NAMES[kind]:
        facts = member.manifest.indexes[name]
        if name == "qgram":
            chunks = [chunk for chunk in member.chunks if isinstance(chunk, OwnChunk)]
            found[name] = [Part(chunk, chunk.first, chunk.positions, facts) for chunk in chunks]
        else:  # a part's own facts start with its size and its first position
            sized = ((group, group.array("facts").whole().tolist()) for group in member.index_parts[name])
            found[name] = [Part(group, first, size, facts) for group, (size, first, *_) in sized]
    return found


def _in_file(member: Member, kind: str) -> Indexes:
    opened = _opened.setdefault(member.chunks[0], {})
    if kind not in opened and os.path.isfile(path := path_of(member, kind)):
        from gpublast.db.index.stamps import is_stamp_of  # most databases have no index

        stamp, opened_now = read_file(path)
        if not is_stamp_of(stamp, member):
            _log.warning("%s was made from other sequences, and is not used; run 'gpublast index' again", path)
            opened_now = {}
        opened[kind] = opened_now
    return opened.get(kind, {})
