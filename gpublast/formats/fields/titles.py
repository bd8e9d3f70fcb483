"""The titles of queries and subjects, tidied as BLAST+ does before it shows them."""

import re

from gpublast.seqio.alphabets import PROTEIN, Alphabet
from gpublast.seqio.seqids import SeqId

_NO_TITLE = "unnamed protein product"
_THIRD_PARTY = ("tpg", "tpe", "tpd")
# Each of these is taken off in turn, if it is there.
_STATUSES = (
    "MAG ",
    "MAG:",
    "MULTISPECIES:",
    "TLS:",
    "TPA:",
    "TPA_exp:",
    "TPA_inf:",
    "TPA_reasm:",
    "TPA_asm:",
    "TPA_assembly:",
    "TSA:",
    "UNVERIFIED_ORG:",
    "UNVERIFIED_ASMBLY:",
    "UNVERIFIED_CONTAM:",
    "UNVERIFIED:",
)
_STATUS = re.compile("(?i)" + "".join(f"(?:{status} *)?" for status in _STATUSES))
# A lone space is left as it is, so the pattern skips it.
_SPACING = re.compile(r"\( +|(?P<commas>,+)(?P<spaced> [ ,]*)?|; [ ;]*|(?P<loose> (?=[ ,;)])[ ,;]*)(?P<closing>\))?")
_ESCAPE = re.compile(r"&(?:#\w{1,32}|\w+);")
_UNTIDY_SPACE = re.compile(r" [ ),;]")


def status_of(seqid: SeqId) -> str:
    """Return what a report puts before the title of a record with this id."""
    return "TPA: " if seqid.kind in _THIRD_PARTY else ""


def implied_title(seqid: SeqId) -> str:
    """Return what BLAST+ makes of the id of a record that has no title."""
    if seqid.kind == "pat":
        return f"Sequence {seqid.version} from Patent {seqid.name} {seqid.accession}"
    return f"Chain {seqid.name}" if seqid.kind == "pdb" and seqid.name else ""


def organism_title(organism: str, alphabet: Alphabet) -> str:
    """Return what BLAST+ makes of the organism of a record that has no title, if it knows one."""
    return f"{_NO_TITLE} [{organism}]" if organism and alphabet is PROTEIN else organism


def query_title(title: str) -> str:
    return title.partition("\t")[0].replace("\x01", " ").rstrip()


def subject_title(title: str) -> str:
    return title.replace("\t", "   ").replace("\x01", " ")


def full_title(title: str, alphabet: Alphabet) -> str:
    """Return a subject's title, or BLAST+'s stand-in for a protein that has none."""
    return subject_title(title) or (_NO_TITLE if alphabet is PROTEIN else "")


def short_title(title: str, alphabet: Alphabet, status: str | None = "") -> str:
    return tidied_title(full_title(title, alphabet), alphabet is PROTEIN, status)


def subject_id(title: str, alphabet: Alphabet, number: int) -> str:
    """Return the id that tables give a subject whose header was not parsed."""
    return short_title(title, alphabet).partition(" ")[0] if title or alphabet is PROTEIN else f"BL_ORD_ID:{number}"


def tidied_title(title: str, is_protein: bool, status: str | None) -> str:
    """Drop a title's closing punctuation, HTML escapes and stray spaces.

    `status` replaces any status, such as "MAG:", that the title starts with. If it is None, the title keeps its own.
    """
    text = title.rstrip(".,;~ ") or title
    if status is not None:
        text = _STATUS.sub("", text, count=1)
    if "&" in text:
        import html  # its table of names is slow to load

        text = _ESCAPE.sub(lambda escape: html.unescape(escape[0]), text)
    text = f"{status or ''}{text.rstrip(',;~ ') or text}".strip(" ")
    if ",," in text or "( " in text or _UNTIDY_SPACE.search(text):
        text = _SPACING.sub(_respaced, text)
    return text.replace(". [", " [").replace(", [", " [") if is_protein else text


def _respaced(run: re.Match[str]) -> str:
    """Move a space behind the marks that follow it, and turn each comma after the first into a space."""
    if run["commas"]:
        return "," + " " * (len(run["commas"]) - 1) + (" " if run["spaced"] else "")
    if run["loose"]:
        return run["loose"].replace(" ", "") + (run["closing"] or " ")
    return "(" if run[0].startswith("(") else "; "
