"""Tidy a subject's title as BLAST+ does before it shows one."""

import html
import re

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
_SPACING = re.compile(r"\( +|(?P<commas>,+)(?P<spaced> [ ,]*)?|; [ ;]*|(?P<loose> [ ,;]*)(?P<closing>\))?")
_UNTIDY = re.compile(r"  |,,|\( | [),;]")


def tidied_title(title: str, is_protein: bool, status: str | None) -> str:
    """Drop its closing punctuation, HTML escapes and stray spaces. A status takes the place of any that it has."""
    text = title.rstrip(".,;~ ") or title
    if status is not None:
        text = _STATUS.sub("", text, count=1)
    if "&" in text:
        text = re.sub(r"&#?\w+;", lambda escape: html.unescape(escape[0]), text)
    text = f"{status or ''}{text.rstrip(',;~ ') or text}".strip(" ")
    if _UNTIDY.search(text):
        text = _SPACING.sub(_respaced, text)
    return text.replace(". [", " [").replace(", [", " [") if is_protein else text


def _respaced(run: re.Match[str]) -> str:
    """A space moves behind the marks that follow it, and each comma after the first becomes a space."""
    if run["commas"]:
        return "," + " " * (len(run["commas"]) - 1) + " " * bool(run["spaced"])
    if run["loose"]:
        return run["loose"].replace(" ", "") + (run["closing"] or " ")
    return "(" if run[0].startswith("(") else "; "
