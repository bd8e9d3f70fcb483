"""A query that is a list of ids, such as P68871, stands for those records of the server's databases."""

import re

import numpy as np

from gpublast.db.database import Database, store_of
from gpublast.db.finding.first_words import find_records
from gpublast.db.store import Store
from gpublast.web import sequences
from gpublast.web.form import Order, Refusal

_MOST_IDS = 1000
_NAMED_IDS = 5
_LONGEST_ID = 100
_MOST_SCANNED = 2_000_000  # sequences
_TITLES_AT_ONCE = 1 << 13
_FIRST_WORD = re.compile(rb"(\S*).*\n")
_SEPARATOR = re.compile(r"[\s,;]+")
# A few letters and then a digit, a bar or an underscore anywhere, or a structure's id such as 4HHB. A line of a
# sequence is none of these. The page's script gets this pattern too.
ID = re.compile(
    r"[A-Za-z]{1,9}[0-9][\w.|:-]*|[A-Za-z0-9.:-]+[_|][\w.|:-]+|[1-9](?=\d{0,2}[A-Za-z])\w{3}(?:[.:]\w+)?", re.ASCII
)


def with_records(order: Order, shelf: dict[str, Database], limit: int) -> tuple[Order, list[str]]:
    """Put the records in the place of their ids, and say where they are from. They may have `limit` letters.

    An id is sought in the database that is to be searched, and then in the others.
    """
    words = _SEPARATOR.split(order.query.strip().strip(",;"), _MOST_IDS)
    if not all(len(word) <= _LONGEST_ID and ID.fullmatch(word) for word in words[:_MOST_IDS]):
        return order, []
    if len(words) > _MOST_IDS:
        raise Refusal(f"this server looks up at most {_MOST_IDS:,} ids at a time", "query", 413)
    words = list({word.upper(): word for word in words}.values())
    missing = words
    places: dict[str, tuple[Store, int]] = {}
    notes = []
    for name in dict.fromkeys([order.database_id, *shelf]):
        store = store_of(shelf[name])
        found = {word: numbers[0] for word, numbers in find_records(store, missing).items() if numbers}
        found |= _within_first_words(store, [word for word in missing if word not in found])
        places |= {word: (store, number) for word, number in found.items()}
        notes += [f"took {_listed(list(found))} from the database {name}"] if found else []
        if not (missing := [word for word in missing if word not in found]):
            break
    if missing:
        message = f"this server finds no record for {_listed(missing)}; an id is not a sequence, so give its letters"
        raise Refusal(message, "query")
    records = [places[word] for word in words]
    if sum(_length(*record) for record in records) > limit:
        raise Refusal(f"these records are past this server's limit of {limit:,} letters", "query", 413)
    text = "".join(piece for record in records for piece in sequences.record(*record))
    return order._replace(query=text.encode(errors="replace").decode()), notes


def _within_first_words(store: Store, ids: list[str]) -> dict[str, int]:
    """Find P68871 in sp|P68871.2|HBB_HUMAN, where ids were not parsed. No index has these, so the titles are read."""
    found: dict[str, int] = {}
    if store.has_seqids or store.manifest.sequences > _MOST_SCANNED:
        return found
    wanted = {name.upper().encode(): name for name in ids}
    for numbers in store.chosen(_TITLES_AT_ONCE):
        if not wanted:
            break
        words = _FIRST_WORD.findall(store.title_lines(numbers).upper())
        stems = b"|".join(words).replace(b".", b"|").split(b"|")
        if {key.partition(b".")[0] for key in wanted}.isdisjoint(stems):
            continue
        for number, word in zip(numbers.tolist(), words, strict=True):
            for field in word.split(b"|"):
                if name := wanted.pop(field, None) or wanted.pop(field.partition(b".")[0], None):
                    found[name] = number
    return found


def _length(store: Store, number: int) -> int:
    return sum(int(lengths.sum()) for _, lengths in store.lengths(np.array([number])))


def _listed(ids: list[str]) -> str:
    more = f" and {len(ids) - _NAMED_IDS:,} more" if len(ids) > _NAMED_IDS else ""
    return ", ".join(ids[:_NAMED_IDS]) + more
