"""Recast as FASTA a text that does not start with a header.

It may be FASTA or FASTQ under a title, one sequence on several lines, a list with one on each line, or a table.
"""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator

from gpublast.errors import InputError
from gpublast.seqio.alphabets import DNA, Sample
from gpublast.seqio.records import decode_line
from gpublast.seqio.streams import LONGEST_LINE, whole_lines
from gpublast.seqio.untidy.cells import is_summary
from gpublast.seqio.untidy.heads import HEAD, has_only_headers
from gpublast.seqio.untidy.prose import LONGEST_WORD, is_sequence, letters_of, what_else, without_primer_ends
from gpublast.seqio.untidy.sheets import SEQUENCE_LABEL, Sheet, find_sheet
from gpublast.seqio.untidy.tidying import GENBANK_START, INVISIBLE

_HEADER = re.compile(rb"(?m)^(?:(?:%b|[ \t])*>|@.*\n.*\n\+)" % INVISIBLE)
_SKIPPED = re.compile(r"\s*+(?:[;#!].*|```.*|//|[-=_,\"]*)\s*")
_NUMBERED = re.compile(r"\s*+([0-9]*+)\s*+([^0-9]*+)([0-9]*+)\s*+")
_RULER = re.compile(r"\s*+(?:1\s++)?10(?:\s++[0-9]++)*+\s*+")  # as above UniProt's blocks of ten
_NAME = re.compile(r"[A-Za-z]+[0-9][\w.]*|(?![ACGTacgt]*$)[A-Z][a-z]{2,}|[a-z]*[ou][a-z]*(?<![acgu]{4})")
_UNTIDY_LIST = re.compile(rb"[^A-NP-Z\n]")  # O is in ORIGIN
_NARROWEST_LISTING = 10
_GLANCE = 1 << 12  # bytes in which a title ends
_LONGEST_PRIMER = 29  # of the usual ones
_NARROWEST_WRAP = 50
_WIDEST_WRAP = 120
_USUAL_WIDTHS = (50, 60, 64, 70, 72, 75, 80, 100, 120)
_READ_LENGTHS = (50, 75, 100, 120)  # of reads and baits, whose lists are likelier than a sequence that fills such lines
_log = logging.getLogger("gpublast")

_Line = tuple[int, str]  # with its number


def recast(head: bytes, blocks: Iterator[bytes], name: str, is_list: bool) -> Iterator[bytes]:
    """Return the text of the head and the blocks as FASTA or FASTQ. With `is_list`, no sequence is wrapped."""
    if sheet := sheet_of(head, name):
        return sheet.as_fasta(table_lines(itertools.chain([head], blocks), name), name)
    if header := _HEADER.search(head) or GENBANK_START.search(head):
        above = _filled(_lines([head[: header.start()]]))
        return _under_a_title(above, head, header.start(), blocks, name, is_list)
    head = without_title(head, name)
    whole = itertools.chain([head], blocks)
    if _is_one_sequence(_filled(_first_lines(head)), name, is_list, len(head) > HEAD):
        return whole
    return _listed(whole, name)


def is_just_lines(head: bytes, name: str) -> bool:
    """Whether the text is neither a table, nor records under a title, nor a numbered listing."""
    if not _UNTIDY_LIST.search(head, 0, HEAD):
        return True
    if _HEADER.search(head, 0, HEAD) or GENBANK_START.search(head, 0, HEAD) or sheet_of(head, name):
        return False
    return not _has_positions(_filled(_first_lines(head)))


def without_title(head: bytes, name: str) -> bytes:
    """Empty the lines of words, or the column's label, that lie above bare sequences."""
    title = _title_of(_filled(_first_lines(head, _GLANCE)))
    if not title:
        return head
    _say_skipped(title, name)
    count = title[-1][0]
    return b"\n" * count + head.split(b"\n", count)[-1]


def table_lines(blocks: Iterator[bytes], name: str) -> Iterator[str]:
    return _lines(whole_lines(blocks, LONGEST_LINE, lambda: name))


def sheet_of(head: bytes, name: str) -> Sheet | None:
    """Return the layout of a text that is a table."""
    header = _HEADER.search(head)
    if GENBANK_START.search(head, 0, HEAD) or (header and not has_only_headers(head[header.start() :])):
        return None
    lines = _first_lines(head)
    return None if _has_positions(_filled(lines)) else find_sheet(lines, name)


def _first_lines(head: bytes, size: int = HEAD) -> list[str]:
    return list(_lines([head[: head.find(b"\n", size) + 1 or None]]))


def _lines(texts: Iterable[bytes]) -> Iterator[str]:
    """Decode texts of whole lines, a line at a time."""
    for text in filter(None, texts):
        for line in text.removesuffix(b"\n").split(b"\n"):
            yield decode_line(line).replace("\u200b", "").replace("\ufeff", "").rstrip("\x1a")


def _filled(lines: Iterable[str], lines_before: int = 0) -> list[_Line]:
    return [(number, line) for number, line in enumerate(lines, lines_before + 1) if not _SKIPPED.fullmatch(line)]


def _under_a_title(
    above: list[_Line], head: bytes, start: int, blocks: Iterator[bytes], name: str, is_list: bool
) -> Iterator[bytes]:
    """Lines above the first header are a title, unless they are clearly a sequence that has no header."""
    sequences = [(number, line) for number, line in above if _is_residues(line)]
    if not sequences or GENBANK_START.match(head, start):
        _say_skipped(above, name)
        return itertools.chain([b"\n" * head.count(b"\n", 0, start) + head[start:]], blocks)
    number, line = sequences[0]
    if is_list or sequences != above or len(line) < LONGEST_WORD or not _is_one_sequence(above, name, False, False):
        raise InputError(f"{name}, line {number}: {line[:30]!r} lies above the first header; give it one, or remove it")
    return itertools.chain([head], blocks)


def _is_residues(line: str) -> bool:
    """Whether a line has the look of a sequence, and not just its alphabet."""
    letters = letters_of(line)
    if not letters or what_else(line) or SEQUENCE_LABEL.fullmatch(line.strip()):
        return False
    if max(map(len, re.findall("[A-Za-z*]+", line))) >= LONGEST_WORD:
        return True
    if len(letters) > 5 and Sample(letters.encode()).alphabet_beside(DNA) is DNA:
        return True
    return line.strip().isalpha() and letters.isupper() and not re.search("[BJOUZ]", letters)


def _title_of(lines: list[_Line]) -> list[_Line]:
    """Return the lines at the top that are words, a column's label, or unlike all the sequences below them."""
    rest = "".join(letters_of(line) for _, line in lines[len(lines) // 2 : len(lines) // 2 + 100])
    is_dna = Sample(rest.encode()).alphabet is DNA
    widths = {len(line.strip()) for _, line in lines[1:]}

    def is_title(line: str) -> bool:
        letters = letters_of(line)
        if _RULER.fullmatch(line):
            return False
        if what_else(line) or (SEQUENCE_LABEL.fullmatch(line.strip()) and re.search("(?i)[ou]", line)):
            return True
        is_in_capitals = line.strip().isupper() and line.strip().isalpha()
        if not is_dna and (_is_residues(line) or is_in_capitals):
            return False
        if is_in_capitals and widths == {len(letters)}:  # a sorted list of a protein's k-mers starts as DNA would
            return False
        if not is_sequence(line) and not _NUMBERED.fullmatch(line):
            return not _is_residues(line)
        is_unlike = DNA.strangers(letters.encode()) if is_dna else rest.isupper() and not letters.isupper()
        return len(letters) < LONGEST_WORD and bool(is_unlike) and not Sample(letters.encode()).is_surely_dna

    title = list(itertools.takewhile(lambda line: is_title(line[1]), lines[:-1]))
    return title if title and not _not_a_sequence(lines[len(title)][1]) else []


def _not_a_sequence(line: str) -> str | None:
    """Say what a line is instead. With no header to vouch for it, one word such as TP53 or insulin is a name."""
    word = line.strip()
    if len(word) < LONGEST_WORD and _NAME.fullmatch(word) and not _is_residues(word):
        return what_else(line) or "a name, and not a sequence"
    return what_else(line)


def _say_skipped(title: list[_Line], name: str) -> None:
    if title and not (len(title) == 1 and SEQUENCE_LABEL.fullmatch(title[0][1].strip())):
        _log.warning("%s: skipped the text above its sequences, from line %d: %r", name, title[0][0], title[0][1][:40])


def _has_positions(lines: list[_Line]) -> bool:
    """Whether the lines give the places of their letters in one sequence: before, after or above them."""
    if len(lines) > 1 and _RULER.fullmatch(lines[0][1]):
        return len(letters_of(lines[1][1].split()[0])) == _NARROWEST_LISTING
    parts = [each for _, line in lines if (each := _NUMBERED.fullmatch(line)) and (each[1] or each[3])]
    if len(parts) == 1:
        return parts[0][1] in ("", "1") and len(parts[0][2].split()) > 1 and not what_else(parts[0][0])
    if not parts or 2 * len(parts) < len(lines) or len(parts[0][2]) < _NARROWEST_LISTING:
        return False
    first, second = parts[:2]
    if first[1] and second[1]:
        return int(second[1][:18]) - int(first[1][:18]) == len(letters_of(first[2]))
    return bool(first[3] and second[3]) and int(second[3][:18]) - int(first[3][:18]) == len(letters_of(second[2]))


def _is_one_sequence(lines: list[_Line], name: str, is_list: bool, goes_on: bool) -> bool:
    """Raise if that is unclear. `goes_on` says that these are only the first of the lines."""
    if len(lines) == 1 and (cause := _not_a_sequence(lines[0][1])):
        raise InputError(f"{name}, line {lines[0][0]}: {lines[0][1].strip()[:40]!r} is {cause}")
    if len(lines) <= 1 or _has_positions(lines):
        return True
    if not all(is_sequence(line) for _, line in lines):
        return False  # the reader of lists names the line
    widths = [len("".join(without_primer_ends(line).split())) for _, line in lines]
    is_spaced = all(len(without_primer_ends(line).split()) > 1 for _, line in lines[:-1])
    is_wrapped = _is_wrapped(widths, is_list, goes_on, is_spaced)
    may_be_reads = not is_spaced and widths[-1] == widths[0] and widths[0] in _READ_LENGTHS
    if is_wrapped is None or (is_wrapped and may_be_reads and Sample(lines[0][1].strip().encode()).alphabet is DNA):
        raise InputError(
            f"{name}, line {lines[0][0]}: these lines may be one sequence, or one each; "
            "put a line such as >name above each sequence"
        )
    if is_wrapped and widths[-1] >= widths[0]:
        _log.warning("%s: its lines are read as one sequence; if there are several, put a >name above each", name)
    return is_wrapped


def _is_wrapped(widths: list[int], is_list: bool, goes_on: bool, is_spaced: bool) -> bool | None:
    """A wrapped sequence has wide lines of one length, and a last one that may be shorter. None means unclear.

    Lines that are spaced in codons or blocks hold fewer letters.
    """
    *full, last = widths
    width = max(full)
    is_wide = _NARROWEST_WRAP <= width <= _WIDEST_WRAP
    is_even = min(full) == width >= last
    if is_list:
        return None if is_even and last < width and width in _USUAL_WIDTHS else False
    if min(full) == width and width in _USUAL_WIDTHS and last >= 2 * width:  # its wrapping was left unfinished
        return True
    if not is_even:  # a text that is copied from a page has ragged lines
        return None if is_wide and sorted(full)[len(full) // 2] > 0.8 * width else False
    if is_spaced and _LONGEST_PRIMER < width < _NARROWEST_WRAP:
        return True
    if last == width:
        return width in _USUAL_WIDTHS or (None if is_wide and goes_on else False)
    if width < _NARROWEST_WRAP:
        return None if (width % 10 == 0 and len(full) > 3) or (width > _LONGEST_PRIMER and len(full) > 1) else False
    return is_wide or (None if len(full) > 1 else False)


def _listed(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    lines_before = 0
    for text in whole_lines(blocks, LONGEST_LINE, lambda: name):
        if _UNTIDY_LIST.search(text):
            lines = _filled(_lines([text]), lines_before)
            yield "".join(_list_record(line, f"{name}, line {number}") for number, line in lines).encode()
        elif sequences := text.split():
            yield b">\n" + b"\n>\n".join(sequences) + b"\n"
        lines_before += text.count(b"\n")


def _list_record(line: str, place: str) -> str:
    if is_summary([line.strip()]) and not line.isupper():
        return ""
    if line.lstrip().startswith(">"):
        raise InputError(f"{place}: a FASTA header, after sequences that have none")
    letters = letters_of(without_primer_ends(line))
    is_name = len(letters) < 10 and not (letters.isupper() or letters.islower()) and re.search("(?i)[^ACGTUN]", letters)
    if is_name or not is_sequence(line) or "\t" in line.strip():
        cause = what_else(line) or "not a sequence"
        raise InputError(f"{place}: {line.strip()[:40]!r} is {cause}; give FASTA, a sequence on each line, or a table")
    return f">\n{letters}\n"
