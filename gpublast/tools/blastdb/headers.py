"""The headers of blastdbcmd's FASTA, with bare accessions or with full Seq-ids."""

import re

from gpublast.formats.fields.titles import status_of, subject_title, tidied_title
from gpublast.seqio.deflines import MERGED, Defline
from gpublast.seqio.seqids import SeqId, ordinal_id, parse_ids

_SEPARATOR = " >"  # between the deflines of a merged record
_FULL_ID = re.compile(r" >(\w{2,3}\|[^ ]+)")


def best_id(defline: Defline, oid: int) -> SeqId:
    """A defline that has no ids gets the one that BLAST+ makes up from the sequence's number."""
    return defline.best if defline.ids else ordinal_id(oid)


def short_header(deflines: list[Defline], place: str, has_ctrl_a: bool) -> str:
    first = deflines[0]
    if not first.ids:
        return f"{place}{' ' * bool(place)}{subject_title(first.title)}"
    if first.ids[0].kind == "lcl":
        return f"{first.ids[0].bare}{place} {joined_title(deflines)}"
    # After an empty title, BLAST+ spells the second defline's ids in full.
    count = 1 if first.title else 2
    separator = MERGED if has_ctrl_a else _SEPARATOR
    header = f"{first.best.bare}{place} {_respelled(joined_title(deflines[:count]), separator, True)}"
    for each in deflines[count:]:
        header += f"{separator}{each.best.bare} {_respelled(each.title, separator, True)}"
    return header


def long_header(deflines: list[Defline], oid: int, place: str, has_ctrl_a: bool, is_protein: bool) -> str:
    """Return the header of `-long_seqids`, whose title is tidied as in a report."""
    first = deflines[0]
    best = best_id(first, oid)
    name = f"gi|{first.gi}|{best.fasta}" if first.gi and best.kind != "gi" else best.fasta
    title = joined_title(deflines) if first.ids else subject_title(first.title)
    title = tidied_title(_respelled(title, MERGED, False) if has_ctrl_a else title, is_protein, status_of(best))
    return f"{name}{place} {title}" if title else f"{name}{place}"


def joined_title(deflines: list[Defline]) -> str:
    """Return the first defline's title, and then the others with all their ids."""
    title = deflines[0].title
    for each in deflines[1:]:
        title += f"{_SEPARATOR if title else '>'}{'|'.join(seqid.fasta for seqid in each.ids)} {each.title}"
    return title


def _respelled(title: str, separator: str, is_bare: bool) -> str:
    """BLAST+ takes a full id after " >" for the start of another defline, even within one title."""
    if _SEPARATOR not in title:
        return title

    def start(match: re.Match[str]) -> str:
        ids = parse_ids(word := match[1])
        if ids[0] == SeqId("lcl", word):
            return match[0]
        return separator + (Defline(ids, "").best.bare if is_bare else word)

    return _FULL_ID.sub(start, title)
