"""The headers of blastdbcmd's FASTA, with bare accessions or with full Seq-ids."""

from gpublast.formats.fields.titles import status_of, subject_title, tidied_title
from gpublast.seqio.deflines import MERGED, Defline
from gpublast.seqio.seqids import SeqId

_SEPARATOR = " >"  # between the deflines of a merged record


def best_id(defline: Defline, oid: int) -> SeqId:
    """A defline that has no ids gets the one that BLAST+ makes up from the sequence's number."""
    return defline.best if defline.ids else SeqId("gnl", str(oid), "BL_ORD_ID")


def short_header(deflines: list[Defline], place: str, has_ctrl_a: bool) -> str:
    first = deflines[0]
    if not first.ids:
        return f"{place}{' ' * bool(place)}{subject_title(first.title)}"
    is_local = first.ids[0].kind == "lcl"
    name = (first.ids[0] if is_local else first.best).bare
    if len(deflines) == 1:
        return f"{name}{place} {first.title}"
    # BLAST+ spells the later deflines in full after a local id, and the second one after an empty title.
    count = len(deflines) if is_local else 1 + (not first.title)
    rest = (f"{each.best.bare} {each.title}" for each in deflines[count:])
    return (MERGED if has_ctrl_a else _SEPARATOR).join([f"{name}{place} {_joined(deflines[:count])}", *rest])


def long_header(deflines: list[Defline], oid: int, place: str, has_ctrl_a: bool, is_protein: bool) -> str:
    """Return the header of `-long_seqids`, whose title is tidied as in a report."""
    first = deflines[0]
    best = best_id(first, oid)
    name = f"gi|{first.gi}|{best.fasta}" if first.gi and best.kind != "gi" else best.fasta
    title = _joined(deflines, MERGED if has_ctrl_a else _SEPARATOR) if first.ids else subject_title(first.title)
    title = tidied_title(title, is_protein, status_of(best))
    return f"{name}{place} {title}" if title else f"{name}{place}"


def _joined(deflines: list[Defline], separator: str = _SEPARATOR) -> str:
    """Return the first defline's title, and then the others with all their ids."""
    title = deflines[0].title
    for each in deflines[1:]:
        title += f"{separator if title else '>'}{'|'.join(seqid.fasta for seqid in each.ids)} {each.title}"
    return title
