"""Which records blastdbcmd is asked for, and which part of each."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gpublast.db.database import Database
from gpublast.db.store import Store
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.seqio.records import decode_title
from gpublast.seqio.streams import name_of, read_lines

if TYPE_CHECKING:
    from gpublast.options.groups import SubjectOptions

_ORDINAL = re.compile(r"(?:gnl\|BL_ORD_ID\||BL_ORD_ID:)([0-9]{1,10})")
_NUMBER = re.compile(r"\+?[0-9]{1,10}")
_log = logging.getLogger("gpublast")


class View(NamedTuple):
    """How a record's letters are shown."""

    letters: slice | None = None
    is_minus: bool = False
    mask: int | None = None  # the id of the algorithm whose ranges go in lower case


class Request(NamedTuple):
    name: str
    view: View


def parse_range(text: str) -> slice:
    ends = re.fullmatch(r"\+?([0-9]{1,18})-\+?([0-9]{0,18})", text)
    if not ends or int(ends[1]) < 1 or (ends[2] and int(ends[2]) < int(ends[1])):
        raise SettingError(f"`range` must look like 10-90 or 10-, count from 1 and not run backwards: {text!r}")
    return slice(int(ends[1]) - 1, int(ends[2]) if ends[2] else None)


def read_requests(path: Path) -> Iterator[Request]:
    """Each line has an id, and then in any order a range, a strand and the id of a masking algorithm.

    As in BLAST+, a word that is none of these is passed over, and so is a range that cannot be.
    """
    whole = View()
    has_warned = False
    for number, line in enumerate(read_lines(path), 1):
        if not (words := decode_title(line).split()):
            continue
        view = whole
        for word in words[1:]:
            view, is_understood = _with_word(view, word)
            if not is_understood and not has_warned:
                has_warned = True
                _log.warning("%s, line %d: %r is no range or strand, so it has no effect", name_of(path), number, word)
        yield Request(words[0], view)


def _with_word(view: View, word: str) -> tuple[View, bool]:
    if "-" in word:
        try:
            return view._replace(letters=parse_range(word)), True
        except SettingError:
            return view, False
    if word.lower() == "minus":
        return view._replace(is_minus=True), True
    if _NUMBER.fullmatch(word):
        return view._replace(mask=int(word)), True
    return view._replace(mask=None), word.lower() in ("plus", "+")  # BLAST+ reads it as the id of no algorithm


def find_ids(store: Store, names: list[str]) -> dict[str, list[int]]:
    """Find sequences by Seq-id, or by the id that BLAST+ makes up from a sequence's number."""
    found = store.find_seqids(names)
    for name in names:
        if not found[name] and (ordinal := _ORDINAL.fullmatch(name)):
            found[name] = [int(ordinal[1])] if int(ordinal[1]) < store.manifest.sequences else []
    repeated = {name: f"gi|{name}" for name, numbers in found.items() if len(numbers) > 1 and name.isdigit()}
    as_gis = store.find_seqids(repeated.values())
    return found | {name: found[name][:1] for name, gi in repeated.items() if as_gis[gi]}  # a gi finds only its first


def find_groups(store: Store, names: list[str]) -> dict[str, list[int]]:
    """Find sequences by the number of their group of identical proteins."""
    groups = {name: int(name) for name in names if _NUMBER.fullmatch(name)}
    found = store.find_groups(list(groups.values()))
    return {name: [found[groups[name]]] if groups.get(name, -1) in found else [] for name in names}


def find_taxa(database: Database, options: "SubjectOptions") -> Store:
    """Return a store that has selected the sequences of the chosen taxa, and shows only those taxa's deflines."""
    from gpublast.db.filters import searched

    try:
        store, _ = searched(database, options, as_blast=True)
    except DatabaseError as error:  # blastdbcmd's exit code for this is not that of a search
        raise InputError(str(error)) from None
    if store.selection is None:
        raise InputError(f"{options.filter and options.filter[1]}: the list is empty")
    return store
