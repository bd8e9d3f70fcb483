"""Read the rows of a BLAST table, whatever its columns and delimiter."""

import csv
import operator
import re

from gpublast.seqio.untidy.cells import is_missing, is_summary
from gpublast.tools.compare.rows import Row, percent, place_of

STANDARD = "qseqid sseqid pident length mismatch gapopen qstart qend sstart send evalue bitscore"
LABELS = {  # as in the comments of format 7
    "query id": "qseqid",
    "query acc.ver": "qaccver",
    "query acc.": "qacc",
    "subject id": "sseqid",
    "subject acc.ver": "saccver",
    "subject acc.": "sacc",
    "subject title": "stitle",
    "subject titles": "salltitles",
    "q. start": "qstart",
    "q. end": "qend",
    "s. start": "sstart",
    "s. end": "send",
    "evalue": "evalue",
    "bit score": "bitscore",
    "score": "score",
    "% identity": "pident",
    "identical": "nident",
    "alignment length": "length",
}
_OF_MMSEQS = {"tstart": "sstart", "tend": "send", "bits": "bitscore", "raw": "score", "alnlen": "length"}
_QUERIES = ("qaccver", "qseqid", "qacc", "query")
_SUBJECTS = ("saccver", "sseqid", "sacc", "target")
_TITLES = ("stitle", "salltitles")
_NUMBERS = ("qstart", "qend", "sstart", "send", "evalue", "bitscore", "score", "pident", "fident", "nident", "length")
_NUMBER = re.compile(r"(?<![\w.])[-+]?[0-9][0-9.]*(?:[eE][-+]?[0-9]+)?(?![\w.])")
_NUMBERS_IN_TITLE = 6  # as many as a date and a time have
_DECIMAL_COMMA = re.compile(r"[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")
_SUMMARY_INITIALS = "TSGAMCtsgamc"
_GUARD = re.compile("^'(?=[-=+@])")  # that keeps a spreadsheet from running an id
_UNKNOWN = "these are not BLAST's 12 standard columns; name the columns, as they were given to -outfmt"


class MaybeTitle(ValueError):
    """A line above the first row cannot be read. That is a fault only if no row follows."""


def column_names(text: str) -> list[str]:
    """From the text of an -outfmt. Columns that the comparison has no use for may have any name."""
    words = re.sub(r"^\s*\d+\b|delim=\S*", "", text).replace(",", " ").split() or ["std"]
    names = " ".join(STANDARD if word == "std" else word for word in words).split()
    return list(dict.fromkeys(names))


def has_both_names(names: list[str]) -> bool:
    return not set(names).isdisjoint(_QUERIES) and not set(names).isdisjoint(_SUBJECTS)


class Table:
    """The columns come from a `# Fields:` comment or a line of names, else from the caller, else are standard."""

    def __init__(self, names: list[str] | None) -> None:
        self._names = names
        self._delimiter = ""
        self._header = ""
        self._has_rows = False

    def __call__(self, line: str) -> Row | None:
        if line.startswith("# Fields:") and line != self._header:
            labels = line.removeprefix("# Fields:").strip(" \t,;").split(", ")
            self._names = [LABELS.get(label, label) for label in labels]
            self._delimiter = ""
            self._header = line
        if line.startswith(("#", '"#')) or line in (self._header, "Search has CONVERGED!"):
            return None
        if self._has_rows and self._delimiter:
            return self._row(line)
        try:
            row = self._row(line) if self._delimiter or self._learn(line) else None
        except ValueError as error:
            if self._header or len(_NUMBER.findall(line)) > _NUMBERS_IN_TITLE:
                raise
            self._delimiter = ""
            raise MaybeTitle(str(error)) from None
        self._has_rows = row is not None
        return row

    def _row(self, line: str) -> Row | None:
        fields = self._split(line)
        if not (fields[0] and fields[-1]) or fields[0][0] in _SUMMARY_INITIALS or len(fields) != self._count:
            if not any(fields) or _is_total(fields):
                return None
            while len(fields) > self._count and not fields[-1]:
                fields.pop()
        if len(fields) != self._count and not (self._has_title and len(fields) > self._count):
            raise ValueError(f"it has {len(fields)} fields, and not {self._count}")
        fields.append("")
        query, subject, *ends, evalue, bits, score, identity, share, same, length = self._take(fields)
        if not (query and subject):
            raise ValueError(f"it has no id for the {'subject' if query else 'query'}")
        if "'" in line:
            query = _GUARD.sub("", query)
            subject = _GUARD.sub("", subject)
        place = ""
        if self._has_place:
            a, b, c, d = map(int, ends)
            place = place_of(*((a, b) if a < b else (b, a)), *((c, d) if c < d else (d, c)), (a > b) != (c > d))
        if not identity and share:
            identity = f"{float(share) * 100:.{max(len(share.partition('.')[2]) - 2, 0)}f}"
        elif not identity and same and length:
            identity = percent(int(same), int(length))
        return query, subject, place, (evalue, bits, score, identity)

    def _split(self, line: str) -> list[str]:
        if self._delimiter == " ":
            return line.split()
        if '"' in line and (line[0] == '"' or f'{self._delimiter}"' in line) and self._may_quote(line):
            fields = next(csv.reader([line], delimiter=self._delimiter))
        else:
            fields = line.split(self._delimiter)
        if " " in line or not line.isascii():
            fields = [field.strip() for field in fields]
        if "," in line and self._delimiter != ",":
            fields = [field.replace(",", ".") if _DECIMAL_COMMA.fullmatch(field) else field for field in fields]
        return fields

    def _may_quote(self, line: str) -> bool:
        """BLAST+ leaves a title's own quotes as they are, so among tabs only those around a whole field count."""
        return self._delimiter != "\t" or all(
            field.endswith('"') for field in line.split("\t") if field.startswith('"')
        )

    def _learn(self, line: str) -> bool:
        """Take the layout from the first line, and say whether that is a row."""
        self._delimiter = "\t" if "\t" in line else max(";,@", key=line.count) if re.search("[,;@]", line) else " "
        fields = self._split(line)
        while len(fields) > len(self._names or STANDARD.split()) and not fields[-1]:
            fields.pop()
        labels = [LABELS.get(field.lower(), field.lower()) for field in fields]
        if is_header := has_both_names(labels):
            self._names = labels
            self._header = line
        names = [_OF_MMSEQS.get(name, name) for name in self._names or _standard(fields)]
        if not has_both_names(names):
            raise ValueError("the table needs a column for the query's id and one for the subject's")
        titles = [at for at, name in enumerate(names) if name in _TITLES and self._delimiter != "\t"]
        # BLAST+ does not quote a title that holds the delimiter, so the columns after it are counted from the end.
        places = {name: at - (len(names) + 1) * (at > max(titles, default=at)) for at, name in enumerate(names)}
        ids = (next(name for name in choices if name in names) for choices in (_QUERIES, _SUBJECTS))
        self._take = operator.itemgetter(*(places.get(name, -1) for name in (*ids, *_NUMBERS)))
        self._count = len(names)
        self._has_title = bool(titles)
        self._has_place = {*_NUMBERS[:4]} <= {*names}
        return not is_header


def _is_total(fields: list[str]) -> bool:
    """Whether it is a spreadsheet's summary, in which only numbers follow the label."""
    if not is_summary(fields):
        return False
    _, *others = filter(None, fields)
    return all(_NUMBER.fullmatch(field) or is_missing(field) for field in others)


def _standard(fields: list[str]) -> list[str]:
    """The names of a row's columns, if its numbers fit the standard ones. More may follow those."""
    try:
        identity, _, _ = map(float, (fields[2], fields[10], fields[11]))
        length, mismatches, gaps, q_start, q_end, s_start, s_end = map(int, fields[3:10])
    except (ValueError, IndexError):
        raise ValueError(_UNKNOWN) from None
    if identity > 100 or mismatches + gaps > length or max(abs(q_end - q_start), abs(s_end - s_start)) > 4 * length:
        raise ValueError(_UNKNOWN)
    is_share = 0 < identity <= 1 and mismatches < 0.95 * length  # as MMseqs2 writes it
    return (STANDARD.replace("pident", "fident") if is_share else STANDARD).split() + [""] * (len(fields) - 12)
