"""An alignment in the terms that all formats share, and how to read one from a line of SAM or PAF."""

import re
from collections.abc import Sequence
from typing import TypeAlias

_CIGAR = re.compile(r"((?:\d+[HS])*)((?:\d+[MIDNP=X])+)((?:\d+[HS])*)")
_OPERATION = re.compile(r"(\d+)(\D)")
_UNMAPPED = 4
_REVERSE = 16

# A query, a subject, a place and scores. All are text, which is quick to store and tells a number's precision. A place
# or a score is empty if the file does not give it. Identity is a percent of the columns, gaps included.
Row: TypeAlias = tuple[str, str, str, Sequence[str]]
SCORES = ("evalue", "bit_score", "score", "identity")
EVALUE, BIT_SCORE, SCORE, IDENTITY = range(len(SCORES))


def place_of(query_start: int, query_end: int, subject_start: int, subject_end: int, is_minus: bool) -> str:
    """Ranges count from 1, include both ends, and run upward."""
    if max(query_end, subject_end) >> 63:
        raise ValueError("a position is out of range")
    return f"{query_start} {query_end} {subject_start} {subject_end} {'-' if is_minus else '+'}"


def percent(part: float, whole: float) -> str:
    return f"{100 * part / whole:.6f}" if whole else ""


def from_sam(line: str) -> Row | None:
    """The read is the query. One that is not mapped gives no row."""
    if line.startswith("@"):
        return None
    query, flag, subject, position, _, cigar, _, _, _, _, _, *extras = _fields(line, 11)
    if int(flag) & _UNMAPPED or subject == "*":
        return None
    tags = _tags(extras)
    is_minus = bool(int(flag) & _REVERSE)
    if cigar == "*":
        return query, subject, "", _scores(tags, "")
    if not (parts := _CIGAR.fullmatch(cigar)):
        raise ValueError(f"{cigar[:40]!r} is not a CIGAR")
    sizes = dict.fromkeys("MIDNP=X", 0)
    for size, operation in _OPERATION.findall(parts[2]):
        sizes[operation] += int(size)
    paired = sizes["M"] + sizes["="] + sizes["X"]
    columns = paired + sizes["I"] + sizes["D"]
    before = sum(int(size) for size, _ in _OPERATION.findall(parts[3 if is_minus else 1]))
    if "ZR" in tags and "ZS" in tags:  # DIAMOND writes no clips
        before = int(tags["ZS"]) - 1
    end = int(position) + paired + sizes["D"] + sizes["N"] - 1
    place = place_of(before + 1, before + paired + sizes["I"], int(position), end, is_minus)
    if "PI" in tags and "BS" in tags:  # BLAST+, whose PI leaves out the gaps, and whose NM counts only them
        identity = percent(round(float(tags["PI"]) * paired / 100), columns)
    elif "NM" in tags:
        identity = percent(columns - int(tags["NM"]), columns)
    else:
        identity = "" if sizes["M"] else percent(sizes["="], columns)
    return query, subject, place, _scores(tags, identity)


def from_paf(line: str) -> Row | None:
    query, _, q_start, q_end, strand, subject, _, s_start, s_end, matches, columns, _, *extras = _fields(line, 12)
    if "*" in (subject, strand):
        return None
    if strand not in ("+", "-"):
        raise ValueError(f"{strand[:40]!r} is not a strand")
    place = place_of(int(q_start) + 1, int(q_end), int(s_start) + 1, int(s_end), strand == "-")
    return query, subject, place, _scores(_tags(extras), percent(int(matches), int(columns)))


def _fields(line: str, least: int) -> list[str]:
    if len(fields := line.split("\t")) < least:
        raise ValueError(f"it has {len(fields)} of the {least} fields")
    return fields


def _tags(fields: list[str]) -> dict[str, str]:
    """Those that are numbers."""
    return {field[:2]: field[5:] for field in fields if field[2:5] in (":i:", ":f:")}


def _scores(tags: dict[str, str], identity: str) -> Sequence[str]:
    if "ZR" in tags and "ZE" in tags:  # DIAMOND, whose AS is in bits
        return (tags["ZE"], tags.get("AS", ""), tags["ZR"], identity)
    return (tags.get("EV", ""), tags.get("BS", ""), tags.get("AS", ""), identity)
