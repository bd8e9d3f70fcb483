"""The output formats: a writer for each, and `FORMATS`, the one table that registers them.

The help of `--outfmt`, its error messages, journals, `merge` and the page's downloads all follow from the table. This
module is imported to print help, so it imports a writer only when its format is used.
"""

import dataclasses
import logging
import pkgutil
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from gpublast.errors import BLAST_WARNS_TOO, SettingError
from gpublast.options.sets import CONSENSUS
from gpublast.options.settings import Settings, parsed_values
from gpublast.options.values import DEFAULT_TARGETS, given

if TYPE_CHECKING:
    from gpublast.formats.writer import Heading, Writer

_log = logging.getLogger("gpublast")


class Format(NamedTuple):
    """A row of the table of formats."""

    name: str  # what `--outfmt` takes: BLAST+'s number for the format, or else a word
    description: str  # for `--help` and for messages
    writer: str  # "module:class", below this package
    suffix: str  # of a file that is downloaded from the page
    download: str | None = None  # the label of its link on the page, if it has one
    download_words: tuple[str, ...] = ()  # the columns that the link asks for
    program: str | None = None  # the only program that can write it
    takes_words: bool = False  # columns or options may follow its name
    names_database: bool = True  # it prints the database's name or title
    quotes_cells: bool = False  # except under BLAST+'s spelling of the command, since BLAST+ does not
    is_binary: bool = False  # its writer's text stands for bytes, by the error handler surrogateescape
    cuts_rounds: bool = False  # see the function of this name
    spans_archives: bool = True  # `blast_formatter` makes one report of a file's archives, and not one of each
    classifies: bool = False  # by the consensus, so it obeys the settings of that
    layout_settings: tuple[str, ...] = ()  # those that it obeys, of the settings that shape the text reports

    def writer_class(self) -> "type[Writer]":
        writer: type[Writer] = pkgutil.resolve_name(f"{__name__}.{self.writer}")
        return writer


_TEXT_LAYOUT = ("num_descriptions", "line_length", "show_gis", "sorthits")

# The page lists its downloads in this order.
# fmt: off
FORMATS = [
    Format("html", "HTML report", "html:HtmlWriter", "html", "Report",
           layout_settings=("num_descriptions", "line_length")),
    Format("6", "table", "tabular.writers:TabularWriter", "tsv", "Bare table",
           takes_words=True, names_database=False),
    Format("10", "CSV", "tabular.writers:CsvWriter", "csv",
           takes_words=True, names_database=False, quotes_cells=True),
    Format("20", "CSV with a header", "tabular.writers:HeadedCsvWriter", "csv",
           takes_words=True, names_database=False, quotes_cells=True, spans_archives=False),
    Format("7", "table with comments", "tabular.writers:CommentedWriter", "tsv", "Commented table",
           download_words=("std", "stitle"), takes_words=True, spans_archives=False),
    Format("0", "pairwise text", "text.pairwise:PairwiseWriter", "txt", "Text",
           layout_settings=(*_TEXT_LAYOUT, "sorthsps"), spans_archives=False),
    Format("1", "query-anchored text with dots for identities", "text.anchored:DottedWriter", "txt",
           layout_settings=_TEXT_LAYOUT, spans_archives=False),
    Format("2", "query-anchored text", "text.anchored:AnchoredWriter", "txt",
           layout_settings=_TEXT_LAYOUT, spans_archives=False),
    Format("3", "flat query-anchored text with dots for identities", "text.anchored:FlatDottedWriter", "txt",
           layout_settings=_TEXT_LAYOUT, spans_archives=False),
    Format("4", "flat query-anchored text", "text.anchored:FlatWriter", "txt",
           layout_settings=_TEXT_LAYOUT, spans_archives=False),
    Format("18", "organism report", "text.organisms:OrganismWriter", "txt",
           names_database=False),
    Format("5", "XML", "xml_json.xml:XmlWriter", "xml", "XML",
           cuts_rounds=True),
    Format("16", "XML2", "xml_json.xml2_json:Xml2Writer", "xml", "XML2",
           cuts_rounds=True),
    Format("15", "JSON", "xml_json.xml2_json:JsonWriter", "json", "JSON",
           cuts_rounds=True),
    Format("13", "JSON in a file for each query", "xml_json.many_files:JsonFilesWriter", "json",
           cuts_rounds=True),
    Format("14", "XML2 in a file for each query", "xml_json.many_files:Xml2FilesWriter", "xml",
           cuts_rounds=True),
    Format("17", "SAM", "sam:SamWriter", "sam", "SAM",
           program="blastn", takes_words=True, names_database=False),
    Format("8", "Seq-aligns in ASN.1 text", "seqalign.writers:AsnTextWriter", "asn"),
    Format("9", "Seq-aligns in binary ASN.1", "seqalign.writers:AsnBinaryWriter", "asnb",
           is_binary=True),
    Format("12", "Seq-aligns in JSON", "seqalign.writers:AsnJsonWriter", "json"),
    Format("11", "ASN.1 archive", "archive.writer:ArchiveWriter", "asn"),
    Format("lca", "table of lowest common ancestors", "lca:LcaWriter", "tsv",
           names_database=False),
    Format("consensus", "each query's taxon by a vote of its best subjects", "consensus:ConsensusWriter", "tsv",
           names_database=False, classifies=True),
    Format("kraken", "reads for each taxon, for Pavian", "taxon_counts:KrakenWriter", "txt",
           names_database=False, classifies=True),
    Format("krona", "reads for each taxon, for Krona", "taxon_counts:KronaWriter", "txt",
           names_database=False, classifies=True),
]
# fmt: on


def format_of(outfmt: int | str) -> Format:
    """Look up the format that `outfmt` starts with. Raise SettingError if there is none."""
    first, *_ = str(outfmt).lower().split() or [""]
    name = (first.lstrip("0") or "0") if first.isdecimal() else first
    for each in FORMATS:
        if each.name == name:
            return each
    *others, last = (each.name for each in _by_name())
    raise SettingError(f"`outfmt` must start with one of {', '.join(others)} or {last}, not {outfmt!r}")


def outfmt_help() -> str:
    listed = ", ".join(f"{each.name} ({each.description})" for each in _by_name())
    return f"The report's format: {listed}. Columns may follow a table's number: '6 std qcovs stitle'."


def downloads() -> list[dict[str, str | None]]:
    """List the formats that the page offers for a finished search."""
    return [
        {"label": each.download, "outfmt": " ".join([each.name, *each.download_words]), "program": each.program}
        for each in FORMATS
        if each.download
    ]


def make_writer(outfmt: int | str, heading: "Heading") -> "Writer":
    """Make the writer for `outfmt`, which is a format's name and then any columns or options, as in BLAST+."""
    chosen = format_of(outfmt)
    words = _words(outfmt)
    program = heading.plan.program.name
    if chosen.program not in (None, program):
        raise SettingError(
            f"`outfmt` {chosen.name} ({chosen.description}) is for {chosen.program}, and this search is {program}"
        )
    if words and not chosen.takes_words:
        _log.warning("format %s has no columns or options, so %r changes nothing", chosen.name, " ".join(words))
    for name in ("line_length", "show_gis", "sorthits", "sorthsps"):
        if name not in chosen.layout_settings and heading.plan.options.is_given(name):
            _warn_of_unused(name, chosen)
    return chosen.writer_class()(heading, words)


def settings_for(outfmt: int | str, settings: Settings) -> Settings:
    """Adapt a command line's settings to its format, which decides whether descriptions count towards the targets."""
    chosen = format_of(outfmt)
    _words(outfmt)  # bad words are refused before any input is read
    if "num_descriptions" in chosen.layout_settings:
        if settings.num_alignments is not None:
            return dataclasses.replace(settings, num_descriptions=given(settings.num_descriptions, DEFAULT_TARGETS))
    elif settings.num_descriptions is not None:
        _warn_of_unused("num_descriptions", chosen)
        return dataclasses.replace(settings, num_descriptions=None)
    return settings


def refuse_unused_consensus(outfmts: Iterable[int | str], settings: Settings) -> None:
    """Raise SettingError if a command line shapes a consensus that none of its reports has."""
    names = sorted(CONSENSUS & parsed_values(settings).keys())
    if names and not any(format_of(outfmt).classifies for outfmt in outfmts):
        *others, last = (each.name for each in FORMATS if each.classifies)
        raise SettingError(f"`{names[0]}` applies only if `outfmt` is {', '.join(others)} or {last}")


def form_of(outfmt: int | str, heading: "Heading") -> str:
    """Spell out all that decides a report's form, starting with the format's name. Journals and shards compare it."""
    chosen = format_of(outfmt)
    form = [chosen.name, *_words(outfmt)]
    if chosen.names_database:
        form += [heading.database.name, heading.database.title]
    if chosen.quotes_cells and heading.as_blast:
        form.append("unquoted")
    return " ".join(form)


def cuts_rounds(outfmt: int | str) -> bool:
    """Say whether PSI-BLAST makes each PSSM only from the subjects that it reports, as BLAST+ does for XML and JSON."""
    return format_of(outfmt).cuts_rounds


def _words(outfmt: int | str) -> list[str]:
    """Return the words after the format's name. BLAST+ ignores stray words, so only our own formats refuse them."""
    chosen = format_of(outfmt)
    words = str(outfmt).split()[1:]
    if words and not chosen.takes_words and not chosen.name.isdecimal():
        raise SettingError(f"`outfmt` {chosen.name} has no columns or options, so it does not take {words[0]!r}")
    return words


def _by_name() -> list[Format]:
    """Sort the formats with BLAST+'s numbers first."""
    return sorted(FORMATS, key=lambda each: (not each.name.isdecimal(), each.name.zfill(2)))


def _warn_of_unused(setting: str, chosen: Format) -> None:
    extra = None if setting == "show_gis" else BLAST_WARNS_TOO
    shaped = "the pairwise text" if setting == "sorthsps" else "the pairwise and query-anchored text"
    _log.warning("%s shapes only %s, and changes nothing in format %s", setting, shaped, chosen.name, extra=extra)
