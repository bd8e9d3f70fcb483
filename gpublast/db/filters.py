"""Choose a search's subjects by taxid, Seq-id or gi. A sequence is kept if any of its deflines is."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Callable

import numpy as np

from gpublast.arrays import ascending
from gpublast.db import lists
from gpublast.db.database import Database, store_of, taxonomy_of
from gpublast.db.store import Selection, Store
from gpublast.db.taxonomy.finding import Taxonomy, without_tree
from gpublast.db.taxonomy.tree import Tree
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, InputError, SettingError
from gpublast.kernels.layout import CODON, Array
from gpublast.options.groups import SubjectOptions
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline, own_taxids
from gpublast.seqio.seqids import keys_for
from gpublast.stats.statistics import DatabaseSize

_BASES_IN_BYTE = 4
_SEPARATOR = re.compile("[,;]")
_SHOWN = 10  # ids in a message
_log = logging.getLogger("gpublast")


def searched(database: Database, options: SubjectOptions, as_blast: bool = False) -> tuple[Store, DatabaseSize]:
    """What a search with these options sees of a database, and the size that its statistics go by."""
    taxonomy = taxonomy_of(database) if options.taxonomy is None else Taxonomy.at(options.taxonomy)
    store = Store(store_of(database).members, taxonomy)
    size = DatabaseSize(database.letters, database.sequences, database.letters)
    if selection := _selection(store, database.name, options, as_blast):
        store, size = Store(store.members, taxonomy, selection), _size(store, selection.numbers)
        if not len(selection.numbers):
            _log.warning("%s: the filter leaves no sequence to search", database.name, extra=BLAST_WARNS_TOO)
    if options.subject:
        size = dataclasses.replace(size, shortest=max(size.shortest, database.shortest))
    return store, dataclasses.replace(size, letters=options.dbsize or size.letters, space=options.searchsp or None)


def _size(store: Store, numbers: Array) -> DatabaseSize:
    """BLAST+ does not read the last, partly filled byte of a DNA sequence: it guesses from the sequence's number."""
    letters = 0
    shortest = store.manifest.longest + _BASES_IN_BYTE
    for part, lengths in store.lengths(numbers):
        if store.alphabet is DNA:
            lengths += store.oids(part, in_member=True) % _BASES_IN_BYTE - lengths % _BASES_IN_BYTE
        letters = letters + int(lengths.sum())
        shortest = min(shortest, int(lengths.min()))
    sequences = max(len(numbers), 1)
    letters = max(letters, sequences)
    shortest = max(shortest or DatabaseSize.shortest, CODON if store.alphabet is DNA else 1)
    return DatabaseSize(letters, sequences, letters, shortest)


def _selection(store: Store, name: str, options: SubjectOptions, as_blast: bool) -> Selection | None:
    if options.filter is None:
        return None
    setting, value = options.filter
    kind = setting.removeprefix("negative_")
    is_negative = setting.startswith("negative_")
    if not (items := lists.READERS[kind](lists.located(value)) if kind in lists.READERS else value):
        if is_negative or (as_blast and kind == "taxidlist"):
            return None
        raise InputError(f"{value}: the list is empty")
    if kind.startswith("taxid"):
        if not store.has_taxids and not (as_blast and is_negative):
            raise DatabaseError(f"{name}: it has no taxids to choose by; format it with --taxid-map")
        tree = None if options.no_taxid_expansion else _tree(store.taxonomy, as_blast)
        return _by_taxids(store, name, ascending(np.array(items)), is_negative, tree)
    if not store.has_seqids:
        raise DatabaseError(f"{name}: it was made without -parse_seqids, so a list cannot choose from it")
    names = [f"gi|{gi}" for gi in items] if kind == "gilist" else list(map(str, items))
    return _by_ids(store, name, names if as_blast else _parted(store, names), is_negative)


def _tree(taxonomy: Taxonomy, as_blast: bool) -> Tree | None:
    """BLAST+ searches without one, and so do its spellings."""
    if taxonomy.tree is None:
        lack = without_tree("including the taxa's descendants")
        if not as_blast:
            raise SettingError(f"{lack}; or give `no_taxid_expansion`, for the taxids themselves")
        _log.warning("only the taxids themselves count: %s", lack, extra=BLAST_WARNS_TOO)
    return taxonomy.tree


def _parted(store: Store, names: list[str]) -> list[str]:
    """Split A,B into two ids, unless a sequence has that very id."""
    joined = store.find_seqids(name for name in names if _SEPARATOR.search(name))
    parts = ([name] if joined.get(name, True) else _SEPARATOR.split(name) for name in names)
    return list(filter(None, itertools.chain.from_iterable(parts)))


def _by_taxids(store: Store, name: str, given: Array, is_negative: bool, tree: Tree | None) -> Selection | None:
    """As in BLAST+, a defline with no taxid has taxid 0."""
    seen = given[:0]
    listed = given[:0]
    numbers = []
    for owners, taxids in store.taxids_by_chunk(with_zero=is_negative or 0 in given):
        new = np.setdiff1d(ascending(taxids), seen, assume_unique=True)
        seen = np.append(seen, new)
        listed = np.append(listed, new[tree.within(new, given) if tree else np.isin(new, given)])
        numbers.append(ascending(owners[np.isin(taxids, listed, invert=is_negative)]))
    absent = np.setdiff1d(given, seen, assume_unique=True)
    if not len(listed):
        message = f"{name}: no sequence has taxid {_some(given)}{' or one below' * bool(tree)}"
        if not is_negative:
            raise DatabaseError(message)
        _log.warning("%s, so none is left out", message, extra=BLAST_WARNS_TOO)
        return None
    if tree and len(unknown := absent[tree.parents(tree.current(absent)) == 0]):
        _log.warning("%s has no taxid %s", tree.path, _some(unknown))
    wanted = set(listed.tolist())
    return Selection(
        np.concatenate(numbers), lambda each: any((taxid in wanted) != is_negative for taxid in own_taxids(each))
    )


def _by_ids(store: Store, name: str, names: list[str], is_negative: bool) -> Selection:
    keys = {key for each in names for key in _keys(each)}
    shows = _shown_by_ids(keys, is_negative)
    odd_ones = []
    matched: set[str] = set()
    for number, deflines in store.candidates_for(keys):
        matched.update(*(keys & seqid.keys for each in deflines for seqid in each.ids))
        if any(map(shows, deflines)) != is_negative:
            odd_ones.append(number)
    if not matched:
        _log.warning("%s: no sequence has an id in the list", name)
    elif len(matched) < len(keys) and (absent := [each for each in names if matched.isdisjoint(_keys(each))]):
        _log.warning("%s lacks %s of the list's ids, such as %s", name, f"{len(absent):,}", ", ".join(absent[:3]))
    is_kept = np.full(store.manifest.sequences, is_negative)
    is_kept[odd_ones] = not is_negative
    return Selection(np.flatnonzero(is_kept), shows)


def _keys(name: str) -> list[str]:
    """A bare number is a local id here, and not a gi."""
    return [key for key in keys_for(name) if not (name.isdigit() and key.startswith("GI|"))]


def _shown_by_ids(keys: set[str], is_negative: bool) -> Callable[[Defline], bool]:
    def is_listed(defline: Defline) -> bool:
        return any(keys & seqid.keys for seqid in defline.ids)

    def is_left(defline: Defline) -> bool:
        """BLAST+ leaves a defline out for its gi, or else only if all its other ids are listed."""
        others = [bool(keys & seqid.keys) for seqid in defline.ids if seqid.kind != "gi"]
        return f"GI|{defline.gi}" not in keys and not (others and all(others))

    return is_left if is_negative else is_listed


def _some(taxids: Array) -> str:
    return ", ".join(map(str, taxids[:_SHOWN].tolist())) + " and so on" * (len(taxids) > _SHOWN)
