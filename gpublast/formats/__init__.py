"""A writer for each output format, and the table that registers them."""

import dataclasses
import logging

from gpublast.errors import BLAST_WARNS_TOO, SettingError
from gpublast.formats.pairwise import PairwiseWriter
from gpublast.formats.tabular.writers import CommentedWriter, TabularWriter
from gpublast.formats.writer import Heading, Writer
from gpublast.options.settings import Settings
from gpublast.options.values import DEFAULT_TARGETS, given

_HTML = -2  # it has a name in place of a number
_PLAIN, _WITH_WORDS = (0, 5, 15, 16), (6, 7, 10, 17, 20)
_REFUSED = {
    **dict.fromkeys((1, 2, 3, 4), ("query-anchored text", "0 for pairwise text")),
    **dict.fromkeys((8, 9), ("ASN.1", "5 for XML or 15 for JSON")),
    11: ("an ASN.1 archive", "the format that you want in the end, such as 0, 5 or 6"),
    12: ("Seq-aligns in JSON", "15 for JSON"),
    13: ("JSON in many files", "15 for JSON in one"),
    14: ("XML2 in many files", "16 for XML2 in one"),
    18: ("the organism report", "'6 std staxids sscinames'"),
}
_log = logging.getLogger("gpublast")


def make_writer(outfmt: int | str, heading: Heading) -> Writer:
    """`outfmt` is a format's number and then any columns or options, as BLAST+ takes them."""
    number, words = _parsed(outfmt)
    if words and number in _PLAIN:
        _log.warning("format %d has no columns or options, so %r changes nothing", number, " ".join(words))
    if number == 0:
        return PairwiseWriter(heading)
    for name in ("show_gis",) if number == _HTML else ("line_length", "show_gis"):
        if getattr(heading.plan.settings, name):
            shown = str(outfmt).split()[0]
            message = "%s shapes only the pairwise text, and changes nothing in format %s"
            _log.warning(message, name, shown, extra=BLAST_WARNS_TOO if name == "line_length" else None)
    if number == _HTML:
        from gpublast.formats.html import HtmlWriter

        return HtmlWriter(heading)
    if number == 7:
        return CommentedWriter(words, heading)
    if number in (6, 10, 20):
        return TabularWriter(words, heading, "\t" if number == 6 else ",", has_header=number == 20)
    from gpublast.formats import sam
    from gpublast.formats.xml_json import xml
    from gpublast.formats.xml_json import xml2_json as trees

    if number == 17:
        return sam.SamWriter(words, heading)
    return (
        xml.XmlWriter(heading) if number == 5 else trees.TreeWriter(trees.JSON if number == 15 else trees.XML, heading)
    )


def settings_for(outfmt: int | str, settings: Settings) -> Settings:
    """On a command line, the format decides whether descriptions count towards the number of targets."""
    number, _ = _parsed(outfmt)
    if number in (0, _HTML) and settings.num_alignments is not None:
        return dataclasses.replace(settings, num_descriptions=given(settings.num_descriptions, DEFAULT_TARGETS))
    if number not in (0, _HTML) and settings.num_descriptions is not None:
        message = "num_descriptions shapes only the pairwise text, and changes nothing in format %d"
        _log.warning(message, number, extra=BLAST_WARNS_TOO)
        return dataclasses.replace(settings, num_descriptions=None)
    return settings


def form_of(outfmt: int | str, heading: Heading) -> str:
    """The format in one spelling, with the names of the database if it prints them."""
    number, words = _parsed(outfmt)
    names = [] if number in (6, 10, 17, 20) else [heading.database.name, heading.database.title]
    spelling = ["unquoted"] * (heading.as_blast and number in (10, 20))
    return " ".join([str(number), *words, *names, *spelling])


def cuts_rounds(outfmt: int | str) -> bool:
    """In writing XML or JSON, BLAST+ cuts a round to the limit on targets, and makes the next PSSM of what is left."""
    return _parsed(outfmt)[0] in (5, 15, 16)


def _parsed(outfmt: int | str) -> tuple[int, list[str]]:
    first, *words = str(outfmt).split() or [""]
    if first.lower() == "html":
        if words:
            raise SettingError(f"`outfmt` html has no columns or options, so it does not take {words[0]!r}")
        return _HTML, []
    number = int(first) if first.isdecimal() and len(first) < 9 else -1
    if number in _REFUSED:
        raise SettingError("`outfmt` {} ({}) is not supported: use {}".format(number, *_REFUSED[number]))
    if number not in _PLAIN + _WITH_WORDS:
        known = ", ".join(map(str, sorted(_PLAIN + _WITH_WORDS)))
        raise SettingError(f"`outfmt` must start with one of {known} or html, not {outfmt!r}")
    return number, words
