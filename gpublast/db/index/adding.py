"""Add indexes to a finished database, in files beside its volumes."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from gpublast.db.chunks import Member
from gpublast.db.database import Database, store_of
from gpublast.db.index.files import IndexWriter, letters_file, path_of, read_file, writing
from gpublast.db.index.options import KINDS, IndexOptions
from gpublast.db.index.qgram.layout import suits_every_qgram
from gpublast.db.index.stamps import stamp_of
from gpublast.db.index.stored import forget_indexes, indexed_members, indexed_store
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, SettingError
from gpublast.seqio.alphabets import ALPHABETS, DNA

_log = logging.getLogger("gpublast")


def index_database(
    database: str | os.PathLike[str] | Database,
    *,
    type: str | None = None,
    index: str | Sequence[str] = "qgram",
    q: int | None = None,
    codec: str | None = None,
    compact: bool = False,
    threads: int | None = None,
) -> Database:
    """Add an index to a database of ours or of BLAST+'s, beside each of its volumes, and return the database.

    `type` chooses between databases that share a name. The other settings are those of `format_database`.
    An index of the same kind that was added before is replaced. The volumes themselves are only read.
    """
    options = IndexOptions.of(index, q, codec, compact, threads)
    if not options.names:
        raise SettingError("`index` must be qgram or fm")
    options.check(None)
    opened = database if isinstance(database, Database) else Database(database, type=type)
    add_indexes(opened, options)
    return opened


def add_indexes(database: Database, options: IndexOptions) -> None:
    """Write the index files of each volume in turn. Each appears whole or not at all."""
    store = store_of(database)
    options.check(store.alphabet)
    for kind in sorted(options.names, reverse=True):
        members = indexed_members(store, kind)
        for number, member in enumerate(members, 1):
            path = path_of(member, kind)
            if len(members) > 1:
                _log.info("writing %s, for volume %d of %d", path, number, len(members))
            with writing(path, letters_file(member), stamp_of(member)) as writer:
                if kind == "fm":
                    _add_fm(writer, Store([member]), options)
                else:
                    _add_qgrams(writer, Store([member]), options, _lists_every_qgram(members, options))
            forget_indexes(member)


def follow_format(database: Database, is_appended: bool, threads: int | None = None) -> None:
    """Bring the index files of a database of ours up to date with an append, or delete them if it was replaced.

    The sequences are stored by now. An error would have the user append them twice, so a failure is only a warning.
    """
    (member,) = store_of(database).members
    for kind in KINDS:
        if not (path := path_of(member, kind)).is_file():
            continue
        if not is_appended:
            path.unlink()
            continue
        try:
            add_indexes(database, _options_in(path, kind, threads))
        except DatabaseError as error:
            path.unlink()
            _log.warning("the sequences were appended, but an index is lost until you run 'gpublast index': %s", error)


def _options_in(path: Path, kind: str, threads: int | None) -> IndexOptions:
    """Return the settings that this index file was built with."""
    _, indexes = read_file(path)
    facts = indexes[kind][0].facts if kind in indexes else {}
    return IndexOptions.of(kind, facts.get("q"), facts.get("codec"), facts.get("compact", False), threads)


def _add_fm(writer: IndexWriter, store: Store, options: IndexOptions) -> None:
    from gpublast.db.index.fm.build import FmBuilder

    writer.add("fm", FmBuilder(store, 0, options.compact, options.threads))


def _lists_every_qgram(members: list[Member], options: IndexOptions) -> bool:
    """All the volumes of a database get the same lists."""
    sequences = sum(member.sequences for member in members)
    letters = sum(member.letters for member in members)
    is_wanted = options.q is not None or options.codec is not None
    return is_wanted or suits_every_qgram(ALPHABETS[members[0].manifest.alphabet], sequences, letters)


def _add_qgrams(writer: IndexWriter, store: Store, options: IndexOptions, lists_every_qgram: bool) -> None:
    from gpublast.db.index.qgram.build import StoreIndexer
    from gpublast.db.index.sampled.build import SampledBuilder

    if lists_every_qgram:
        writer.add("qgram", StoreIndexer(indexed_store(store, "qgram"), options.q, options.codec))
    if store.alphabet is DNA:
        writer.add("sampled", SampledBuilder(indexed_store(store, "sampled"), 0, options.threads))
