"""Apply the ranges, masks and lists of alias files to the volumes that they lead to."""

import functools
import operator
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gpublast.arrays import ascending
from gpublast.db import lists
from gpublast.db.chosen_chunks import restricted
from gpublast.db.chunks import Member
from gpublast.db.finding.selections import by_ids, by_taxids
from gpublast.db.ncbi.aliases import Alias
from gpublast.db.store import Selection, Store
from gpublast.db.subsets import Subset
from gpublast.errors import DatabaseError, InputError
from gpublast.seqio.deflines import Defline

Route = list[Alias]  # the aliases that filter, on one way down to a volume


def filtered(members: list[Member], routes: list[list[Route]], paths: list[Path]) -> list[Member]:
    """A sequence or a defline is kept if all the aliases on some route to its volume keep it."""
    listed = _listed(members, routes)
    kept = []
    first = 0
    for place, (member, ways, path) in enumerate(zip(members, routes, paths, strict=True)):
        if all(ways):
            selections = []
            for route in ways:
                own = [Selection(alias.kept(first, member.sequences, path), alias.shows) for alias in route]
                own += (each for alias in route for each in listed.get((alias.path, place), ()))
                selections.append(_combined(own, operator.and_, all))
            either = _combined(selections, operator.or_, any)
            kept.append(restricted(member, either.subset, either.shows))
        else:
            kept.append(member)
        first += member.sequences
    return kept


def _combined(selections: Sequence[Selection], join: Callable[..., Subset], agree: Callable[..., bool]) -> Selection:
    tests = [each.shows for each in selections]

    def shows(defline: Defline) -> bool:
        return agree(test(defline) for test in tests)

    return Selection(functools.reduce(join, (each.subset for each in selections)), shows)


def _listed(members: list[Member], routes: list[list[Route]]) -> dict[tuple[Path, int], list[Selection]]:
    """Return what each alias's lists choose in each member. A list is looked up once, in all the members below it."""
    below: dict[Path, tuple[Alias, dict[int, Member]]] = {}
    for place, ways in enumerate(routes):
        for alias in (alias for route in ways for alias in route if alias.lists):
            below.setdefault(alias.path, (alias, {}))[1][place] = members[place]
    listed = {}
    for alias, own in below.values():
        selections = _chosen(alias, Store(list(own.values())))
        first = 0
        for place, member in own.items():
            shares = (Selection(each.subset.part(first, member.sequences), each.shows) for each in selections)
            listed[alias.path, place] = list(shares)
            first += member.sequences
    return listed


def _chosen(alias: Alias, store: Store) -> list[Selection]:
    """As in BLAST+, taxids do not bring their descendants, and lists of ids and of taxids add up."""
    chosen = {}
    try:
        for kind, path in alias.lists.items():
            if not path.is_file():
                raise DatabaseError(f"{alias.path}: its {kind.upper()} is {path}, which is missing")
            if kind == "taxidlist":
                taxids = ascending(np.array(lists.read_taxids(path), np.int64))
                chosen[kind] = by_taxids(store, taxids, taxids, is_negative=False)
            else:
                chosen[kind], _ = by_ids(store, lists.ID_READERS[kind](path), is_negative=False)
    except InputError as error:
        raise DatabaseError(f"{alias.path}: {error}") from None
    gis = [chosen.pop("gilist")] if "gilist" in chosen else []
    return gis + ([_combined(list(chosen.values()), operator.or_, any)] if chosen else [])
