"""Choose a search's subjects by taxid, Seq-id, gi or group. A sequence is kept if any of its deflines is."""

import dataclasses
import itertools
import logging
from collections.abc import Iterable

import numpy as np

from gpublast.arrays import ascending
from gpublast.db.database import Database, counted_totals, store_of, taxonomy_of
from gpublast.db.lookup import located
from gpublast.db.store import Selection, Store
from gpublast.db.taxonomy.finding import Taxonomy, without_tree
from gpublast.db.taxonomy.tree import Tree
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, InputError, SettingError
from gpublast.execution.limits import return_freed_memory
from gpublast.kernels.layout import CODON, Array
from gpublast.options.groups import SubjectOptions
from gpublast.seqio.alphabets import DNA
from gpublast.stats.statistics import DatabaseSize

_SHOWN = 10  # ids in a message
_log = logging.getLogger("gpublast")


def searched(database: Database, options: SubjectOptions, as_blast: bool = False) -> tuple[Store, DatabaseSize]:
    """What a search with these options sees of a database, and the size that its statistics go by."""
    taxonomy = taxonomy_of(database) if options.taxonomy is None else Taxonomy.at(options.taxonomy)
    store = Store(store_of(database).members, taxonomy, in_place=True)
    counted = counted_totals(database)
    size = _size(store, database.letters, database.sequences, counted.shortest if counted else 0)
    if selection := _selection(store, database.name, options, as_blast):
        store = Store(store.members, taxonomy, selection, in_place=True)
        size = _size(store, store.chosen_totals.letters, store.chosen_sequences, store.chosen_totals.shortest)
        if not store.chosen_sequences:
            _log.warning("%s: the filter leaves no sequence to search", database.name, extra=BLAST_WARNS_TOO)
    if options.subject:
        size = dataclasses.replace(size, shortest=max(size.shortest, database.shortest))
    return store, dataclasses.replace(size, letters=options.dbsize or size.letters, space=options.searchsp or None)


def _size(store: Store, letters: int, sequences: int, shortest: int) -> DatabaseSize:
    """BLAST+ knows the shortest sequence only if it has had to count the letters. Otherwise that is 0 here."""
    sequences = max(sequences, 1)
    letters = max(letters, sequences)
    shortest = max(shortest or DatabaseSize.shortest, CODON if store.alphabet is DNA else 1)
    return DatabaseSize(letters, sequences, letters, shortest)


def _selection(store: Store, name: str, options: SubjectOptions, as_blast: bool) -> Selection | None:
    if options.filter is None:
        return None
    from gpublast.db import lists

    setting, value = options.filter
    kind = setting.removeprefix("negative_")
    is_negative = setting.startswith("negative_")
    if kind in lists.ID_READERS:
        batches = lists.ID_READERS[kind](located(value))
        if first := next(batches, None):
            return _by_ids(store, name, itertools.chain([first], batches), is_negative, as_blast)
    elif kind == "ipglist":
        if groups := lists.read_groups(located(value)):
            return _by_groups(store, name, groups, is_negative)
    elif taxids := lists.read_taxids(located(value)) if kind == "taxidlist" else value:
        if not store.has_taxids and not (as_blast and is_negative):
            raise DatabaseError(f"{name}: it has no taxids to choose by; format it with --taxid-map")
        tree = None if options.no_taxid_expansion else _tree(store.taxonomy, as_blast)
        return _by_taxids(store, name, ascending(np.array(taxids)), is_negative, tree)
    if is_negative or (as_blast and kind == "taxidlist"):
        return None
    raise InputError(f"{value}: the list is empty")


def _by_ids(store: Store, name: str, batches: Iterable[list[str]], is_negative: bool, as_blast: bool) -> Selection:
    from gpublast.db.finding.selections import by_ids

    if not store.has_seqids:
        raise DatabaseError(f"{name}: it was made without -parse_seqids, so a list cannot choose from it")
    selection, misses = by_ids(store, batches, is_negative, splits=not as_blast)
    return_freed_memory()
    if misses.absent == misses.listed:
        _log.warning("%s: no sequence has an id in the list", name)
    elif misses.absent:
        examples = ", ".join(misses.examples)
        _log.warning("%s lacks %s of the list's ids, such as %s", name, f"{misses.absent:,}", examples)
    return selection


def _by_groups(store: Store, name: str, groups: list[int], is_negative: bool) -> Selection:
    from gpublast.db.finding.selections import by_groups

    if not store.finder.has_groups():
        raise DatabaseError(f"{name}: it has no index of identical proteins (.ppi), so a list cannot choose from it")
    return by_groups(store, groups, is_negative)


def _tree(taxonomy: Taxonomy, as_blast: bool) -> Tree | None:
    """BLAST+ searches without one, and so do its spellings."""
    if taxonomy.tree is None:
        lack = without_tree("including the taxa's descendants")
        if not as_blast:
            raise SettingError(f"{lack}; or give `no_taxid_expansion`, for the taxids themselves")
        _log.warning("only the taxids themselves count: %s", lack, extra=BLAST_WARNS_TOO)
    return taxonomy.tree


def _by_taxids(store: Store, name: str, given: Array, is_negative: bool, tree: Tree | None) -> Selection | None:
    from gpublast.db.finding.selections import by_taxids

    seen = given[:0]
    for taxids in store.finder.taxids():
        seen = ascending(np.append(seen, taxids))
    listed = seen[tree.within(seen, given) if tree else np.isin(seen, given)]
    selection = by_taxids(store, listed, given, is_negative)
    if not len(listed):
        message = f"{name}: no sequence has taxid {_some(given)}{' or one below' * bool(tree)}"
        if not is_negative:
            raise DatabaseError(message)
        _log.warning("%s, so none is left out", message, extra=BLAST_WARNS_TOO)
        return None
    absent = np.setdiff1d(given, seen, assume_unique=True)
    if tree and len(unknown := absent[tree.parents(tree.current(absent)) == 0]):
        _log.warning("%s has no taxid %s", tree.path, _some(unknown))
    return selection


def _some(taxids: Array) -> str:
    return ", ".join(map(str, taxids[:_SHOWN].tolist())) + " and so on" * (len(taxids) > _SHOWN)
