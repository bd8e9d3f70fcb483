"""Turn the untidy lines of FASTA records into plain letters, as our own commands do, or refuse them."""

import codecs
import logging
import re
import string

from gpublast.errors import InputError
from gpublast.seqio.records import HARD_SPACES, decode_title, id_of

LETTERS = string.ascii_letters.encode() + b"*"
SPACES = b" \t\n\v\f\x1a"
IGNORED = string.digits.encode() + SPACES
# Hard spaces in UTF-8 and in Latin-1, zero-width ones, and the byte-order marks of joined files.
INVISIBLE = "|".join(HARD_SPACES + "\u200b\ufeff").encode() + b"|\xa0"
GENBANK_START = re.compile(rb"(?m)^[ \t]*(?:ORIGIN|SQ {3}S[Ee].*;)[ \t]*$")  # or EMBL's and UniProt's

_GAPS = b"-."
_UPPER_CASE = string.ascii_uppercase.encode()
STRAYS = re.compile(rb"(?m)^[ \t]*(?:[;#!]|```).*|" + INVISIBLE)  # with comments, and Markdown's fences
_HIDDEN_HEADER = re.compile(rb"\n(?:%b|[ \t])+>" % INVISIBLE)
_GENBANK_END = re.compile(rb"(?m)^[ \t]*//[ \t]*$(?=(\s*[^>\s])?)")
_PRIMER = re.compile(rb"(?m)^[ \t]*5 ?[^\w\s].*|^.*3 ?[^\w\s]+[ \t]*$")
_BAD = re.compile(b"[^" + re.escape(LETTERS + IGNORED + _GAPS) + b"]")
_ONE_WORD = re.compile(rb"\n[A-Z](?:RIGIN|[a-z]{2}(?:[A-Z][a-z]{2})*+[a-z]*+)(?![^\n])")
# Any line but one of a single case with no space inside, or one in the blocks of ten of a numbered listing.
_DOUBTFUL = re.compile(
    rb"\n(?!>|[ \t0-9]*+(?:[-A-Z*.]*+|[-a-z*]*+|(?:[A-Za-z]{10} )+[A-Za-z]{1,10})(?:[ \t]+[0-9]*)?(?![^\n]))(.+)"
)
_log = logging.getLogger("gpublast")


def split_records(text: bytes, keeps_indents: bool = False) -> tuple[list[bytes], list[bytes]]:
    """Titles and bodies; each body starts with its header's line break. The first pair is what precedes any header."""
    parts = re.split(rb">(?<=\n>)(.*)" if keeps_indents else rb">(?<=\n>)[ \t]*(.*)", text)
    return [b"", *parts[1::2]], parts[::2]


def without_primer_marks(text: bytes) -> bytes:
    """Take 5' and 3' off the ends of its lines."""
    from gpublast.seqio.untidy.prose import without_primer_ends  # a tidy file does not need its patterns

    return _PRIMER.sub(lambda line: without_primer_ends(decode_title(line[0])).encode(), text)


def _is_only_gapped(letters: bytes, count: int) -> bool:
    """Whether so many bodies, each with a zero after it, have only gaps and letters of one case, and no words."""
    others = letters.translate(None, _UPPER_CASE + _GAPS + b"*\n")
    if len(others) > count and len(letters.translate(None, _UPPER_CASE.lower() + _GAPS + b"*\n")) > count:
        return False
    return b"ORIGIN" not in letters


class Tidier:
    """It sees one file, a piece of whole records at a time."""

    plain = LETTERS.translate(None, b"Oejoz")  # few words lack all of these, and few sequences have many
    unknown = b"N"
    keeps_indents = False  # the spaces and tabs that start a title

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_fastq = False  # if so, the text has two lines for each record
        self.continued_title = b""  # of the record that the piece starts inside, if any
        self._has_warned = False

    def takes_as_it_is(self, head: bytes) -> bool:
        """Whether a text with an unusual start is read as FASTA all the same, so that its first lines are a record."""
        return False

    def must_mend(self, text: bytes, others: bytes) -> bool:
        """Whether it takes more than dropping spaces and numbers, given the bytes of the bodies that are not plain."""
        if not others.translate(None, LETTERS):
            return bool(_ONE_WORD.search(text))
        return bool(others.translate(None, LETTERS + IGNORED) or b"ORIGIN" in text or _DOUBTFUL.search(text))

    def mend(self, text: bytes, lines_before: int) -> tuple[list[bytes], bytes]:
        """Return the titles, and the letters with a zero after each record's."""
        titles, bodies = split_records(text)
        letters = b"\0".join([*bodies, b""])
        if not _is_only_gapped(letters, len(titles)):
            titles, letters = self._without_strays(text, lines_before)
        letters = letters.translate(None, IGNORED)
        if self.is_fastq:  # a dot is a base that was not called
            letters = letters.replace(b".", b"N")
        ungapped = letters.translate(None, _GAPS)
        if len(ungapped) < len(letters):
            self.warn_once("dropped the alignment gaps ('-' and '.') from its sequences")
        return titles, ungapped

    def _without_strays(self, text: bytes, lines_before: int) -> tuple[list[bytes], bytes]:
        """Drop comments and the like, record by record, and refuse what is left if it is not sequence."""
        text = _GENBANK_END.sub(lambda end: b">" if end[1] else b"", _HIDDEN_HEADER.sub(b"\n>", text))
        titles, bodies = split_records(text)
        for number, body in enumerate(bodies):
            body = GENBANK_START.sub(b"", STRAYS.sub(b"", body))
            if _BAD.search(body):
                body = without_primer_marks(body)
            self._check(titles[number] if number else self.continued_title, body, lines_before)
            bodies[number] = body
            lines_before += body.count(b"\n")
        return titles, b"\0".join([*bodies, b""])

    def warn_once(self, message: str, extra: dict[str, bool] | None = None) -> None:
        if not self._has_warned:
            _log.warning("%s: %s", self.name, message, extra=extra)
        self._has_warned = True

    def _check(self, title: bytes, body: bytes, lines_before: int) -> None:
        if bad := _BAD.search(body):
            shown = codecs.decode(body[bad.start() :][:4], errors="replace")[0]
            hint = "; a header must start its line" if shown == ">" else ""
            line = lines_before + body.count(b"\n", 0, bad.start())
            raise self._fault(title, line, f"{shown!r} is not a sequence letter{hint}")
        for doubtful in _DOUBTFUL.finditer(body):
            from gpublast.seqio.untidy.prose import what_else

            words = doubtful[1].decode().strip()
            if cause := what_else(words):
                line = lines_before + body.count(b"\n", 0, doubtful.end())
                raise self._fault(title, line, f"{words[:40]!r} is {cause}")

    def _fault(self, title: bytes, line: int, cause: str) -> InputError:
        name = id_of(decode_title(title))
        if self.is_fastq:
            return InputError(f"{self.name}, record {(line + 1) // 2:,}{f' ({name[:60]})' if name else ''}: {cause}")
        return InputError(f"{self.name}, line {line}{f' (in {name[:60]})' if name else ''}: {cause}")
