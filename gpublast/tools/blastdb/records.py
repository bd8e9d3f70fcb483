"""The records that `get` prints: whole, or the regions that follow their ids, on either strand."""

import re
from collections.abc import Iterator

import numpy as np

from gpublast.db.database import Database, records_at, records_of, store_of
from gpublast.db.finding.first_words import find_records
from gpublast.errors import InputError, SettingError
from gpublast.seqio.records import id_of
from gpublast.tools.blastdb.letters import in_lines, minus_strand, place_of

_FASTA_WIDTH = 80
_POSITION = r"[0-9]{1,18}|[0-9]{1,3}(?:,[0-9]{3}){1,5}"  # genome browsers put commas in
_REGION = re.compile(rf"(?s)(.+):({_POSITION})-({_POSITION})?")


def records_text(database: Database, ids: list[str] | None, letters: slice, is_minus: bool) -> Iterator[str]:
    """Return the text of the records with these ids, or else of all. The ids are checked at once.

    `letters` are those that are printed of each id that has no region of its own.
    """
    has_qualities = bool(store_of(database).quality_coding)
    if ids is None:
        records = records_of(database, None, letters.start + 1, letters.stop, has_qualities)
    else:
        parts = _parts(database, ids)
        records = (
            (_titled(title, region.start, len(text), is_minus) if region else title, text, qualities)
            for number, region in parts
            for title, text, qualities in records_at(database, np.array([number]), region or letters, has_qualities)
        )
    if database.type == "text":
        return (text for _, text, _ in records)
    if is_minus:
        records = ((title, minus_strand(text), qualities[::-1]) for title, text, qualities in records)
    if has_qualities:
        return (f"@{title}\n{text}\n+\n{qualities}\n" for title, text, qualities in records)
    return (line for title, text, _ in records for line in (f">{title}\n", in_lines(text, _FASTA_WIDTH)))


def _parts(database: Database, ids: list[str]) -> list[tuple[int, slice | None]]:
    """Return the number of each record and its region. A record whose own id is such as chr1:10-40 comes whole."""
    regions = {name: region for name in ids if (region := _REGION.fullmatch(name))}
    found = find_records(store_of(database), [*ids, *(region[1] for region in regions.values())])
    parts: list[tuple[int, slice | None]] = []
    missing = []
    for name in ids:
        region = None if found[name] else regions.get(name)
        own_id = region[1] if region else name
        parts += [(number, _letters_of(region) if region else None) for number in found[own_id]]
        if not found[own_id]:
            missing.append(own_id)
    if missing:
        raise InputError(f"{database.name}: no sequence has the id {', '.join([*dict.fromkeys(missing)][:10])}")
    return parts


def _letters_of(region: re.Match[str]) -> slice:
    start = int(region[2].replace(",", ""))
    end = int(region[3].replace(",", "")) if region[3] else None
    if start < 1:
        raise SettingError(f"{region[0]}: the first letter is 1")
    if end is not None and end < start:
        raise SettingError(f"{region[0]}: a region cannot run backwards; for the other strand, give `strand` minus")
    return slice(start - 1, end)


def _titled(title: str, start: int, length: int, is_minus: bool) -> str:
    name = id_of(title)
    return name + place_of(range(start, start + length), is_minus) + title.removeprefix(name)
