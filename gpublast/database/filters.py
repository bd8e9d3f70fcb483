"""Choose a search's subjects by taxid, Seq-id or gi. A sequence is kept if any of its deflines is."""

import dataclasses
import logging
from collections.abc import Callable

import numpy as np

from gpublast.arrays import ascending
from gpublast.database import lists
from gpublast.database.reader import Database
from gpublast.database.store import Selection, Store
from gpublast.errors import DatabaseError, InputError
from gpublast.kernels.layout import CODON, Array
from gpublast.scoring.statistics import DatabaseSize
from gpublast.sequences.alphabets import DNA
from gpublast.sequences.deflines import Defline, own_taxids
from gpublast.sequences.seqids import keys_for
from gpublast.setting_values import subject_filter
from gpublast.settings import Settings
from gpublast.taxonomy.finding import Taxonomy, without_tree

_BASES_IN_BYTE = 4
_SHOWN = 10  # ids in a message
_log = logging.getLogger("gpublast")


def searched(database: Database, settings: Settings) -> tuple[Store, DatabaseSize]:
    """What a search with these settings sees of a database, and the size that its statistics go by."""
    taxonomy = database._taxonomy() if settings.taxonomy is None else Taxonomy.at(settings.taxonomy)
    store = Store(database._store.members, taxonomy)
    size = DatabaseSize(database.letters, database.sequences, database.letters)
    if selection := _selection(store, database.name, settings):
        store, size = Store(store.members, taxonomy, selection), _size(store, selection.numbers)
        if not len(selection.numbers):
            _log.warning("%s: the filter leaves no sequence to search", database.name)
    if settings.subject:
        size = dataclasses.replace(size, shortest=max(size.shortest, database.shortest))
    return store, dataclasses.replace(size, letters=settings.dbsize or size.letters, space=settings.searchsp or None)


def _size(store: Store, numbers: Array) -> DatabaseSize:
    """BLAST+ does not read the last, partly filled byte of a DNA sequence: it guesses from the sequence's number."""
    letters, shortest = 0, store.manifest.longest + _BASES_IN_BYTE
    for part, lengths in store.lengths(numbers):
        if store.alphabet is DNA:
            lengths += store.oids(part, in_member=True) % _BASES_IN_BYTE - lengths % _BASES_IN_BYTE
        letters, shortest = letters + int(lengths.sum()), min(shortest, int(lengths.min()))
    sequences = max(len(numbers), 1)
    letters = max(letters, sequences)
    shortest = max(shortest or DatabaseSize.shortest, CODON if store.alphabet is DNA else 1)
    return DatabaseSize(letters, sequences, letters, shortest)


def _selection(store: Store, name: str, settings: Settings) -> Selection | None:
    if (chosen := subject_filter(settings)) is None:
        return None
    setting, value = chosen
    kind, is_negative = setting.removeprefix("negative_"), setting.startswith("negative_")
    if not (items := lists.READERS[kind](lists.located(value)) if kind in lists.READERS else value):
        if is_negative:
            return None
        raise InputError(f"{value}: the list is empty")
    if kind.startswith("taxid"):
        return _by_taxids(store, name, ascending(np.array(items)), is_negative, not settings.no_taxid_expansion)
    if not store.has_seqids:
        raise DatabaseError(f"{name}: it was made without -parse_seqids, so a list cannot choose from it")
    names = [f"gi|{gi}" for gi in items] if kind == "gilist" else list(map(str, items))
    return _by_ids(store, name, names, is_negative)


def _by_taxids(store: Store, name: str, given: Array, is_negative: bool, expands: bool) -> Selection:
    """As in BLAST+, a defline with no taxid has taxid 0."""
    if not store.has_taxids:
        raise DatabaseError(f"{name}: it has no taxids to choose by; format it with --taxid-map")
    tree = store.taxonomy.tree if expands else None
    seen, listed, numbers = given[:0], given[:0], []
    for owners, taxids in store.taxids_by_chunk(with_zero=is_negative or 0 in given):
        new = np.setdiff1d(ascending(taxids), seen, assume_unique=True)
        seen = np.append(seen, new)
        listed = np.append(listed, new[tree.within(new, given) if tree else np.isin(new, given)])
        numbers.append(ascending(owners[np.isin(taxids, listed, invert=is_negative)]))
    absent = np.setdiff1d(given, seen, assume_unique=True)
    if expands and not tree:
        _log.warning("only the taxids themselves count: %s", without_tree("including their descendants"))
    if not len(listed):
        raise DatabaseError(f"{name}: no sequence has taxid {_some(given)}{' or one below' * bool(tree)}")
    if tree and len(unknown := absent[tree.parents(tree.current(absent)) == 0]):
        _log.warning("%s has no taxid %s", tree.path, _some(unknown))
    wanted = set(listed.tolist())
    return Selection(
        np.concatenate(numbers), lambda each: any((taxid in wanted) != is_negative for taxid in own_taxids(each))
    )


def _by_ids(store: Store, name: str, names: list[str], is_negative: bool) -> Selection:
    """A bare number is a local id here, and not a gi."""
    keys = {key for each in names for key in keys_for(each)[each.isascii() and each.isdigit() and len(each) < 19 :]}
    shows, odd_ones, has_matched = _shown_by_ids(keys, is_negative), [], False
    for number, deflines in store.candidates_for(keys):
        has_matched = has_matched or any(keys & seqid.keys for each in deflines for seqid in each.ids)
        if any(map(shows, deflines)) != is_negative:
            odd_ones.append(number)
    if not has_matched:
        _log.warning("%s: no sequence has an id in the list", name)
    is_kept = np.full(store.manifest.sequences, is_negative)
    is_kept[odd_ones] = not is_negative
    return Selection(np.flatnonzero(is_kept), shows)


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
