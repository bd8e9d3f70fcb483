"""Read a gapped Seq-align from ASN.1 text by one pattern, several times faster than token by token.

The pattern takes only what BLAST+ usually writes. Any other Seq-align, damaged ones too, is left to the general reader.
"""

import functools
from typing import Any

from gpublast.asn1.text import TextReader, pattern
from gpublast.formats.seqalign.reading import Alignment, Scores, Side, checked, side_of
from gpublast.formats.seqalign.writing import GAP

_REMEMBERED = 1 << 14  # ids, and sets of scores
_LOCAL = 'local str "'
_COUNT = r"\d{1,9}+"
_REAL = r"\d{1,18}+,\x2010,\x20-?\d{1,3}+"


def _integer(name: str, number: str = f"({_COUNT})") -> str:
    return f'<< id str "{name}", value int {number} >>, '


def _real(names: str, number: str = f"({_REAL})") -> str:
    return f'<< id str "(?:{names})", value real << {number} >> >>'


_ID = r'[a-z]++ (?:\d++|id \d++|str "[^"\s]*+"|\{[^{}"]*+(?:"[^"\s]*+"[^{}"]*+)*+\})'
_NUMBERS = r"-?\d{1,10}(?:, -?\d{1,10})*+"
_STRAND = "(?:plus|minus|unknown)"
_SCORES = (
    f"{_integer('score')}(?:{_integer('blast_score', _COUNT)})?+(?:{_integer('sum_n')})?+{_real('e_value|sum_e')}, "
    f"{_real('bit_score')}, {_integer('num_ident')}(?:{_integer('comp_adjustment_method')})?+"
    f"(?:{_integer('num_positives')})?+{_real('hsp_percent_coverage', _REAL)}"
)
_IDS = f"ids << ({_ID}), ({_ID}) >>"
_OPENING = f"<< type partial, dim 2, score << {_SCORES} >>, segs"
_DENSE = pattern(
    rf"{_OPENING} denseg << dim 2, numseg \d++, {_IDS}, starts << ({_NUMBERS}) >>, lens << ({_NUMBERS}) >>, "
    f"strands << ({_STRAND}), ({_STRAND})(?:, {_STRAND})*+ >> >> >>"
)
_PLACE = rf"(?:int << from \d{{1,10}}, to \d{{1,10}}, strand {_STRAND}, id {_ID} >>|empty {_ID})"
_PLACES = f"loc << {_PLACE}, {_PLACE} >>"
_STANDARD = pattern(
    f"{_OPENING} std << << dim 2, {_IDS}, ({_PLACES} >>(?:, << dim 2, ids << {_ID}, {_ID} >>, {_PLACES} >>)*+) >> >>"
)
_INTERVAL = pattern(r"int << from (\d++), to (\d++), strand (\w++)|empty ")


def read_usual(text: TextReader) -> Alignment | None:
    """Read the next Seq-align if it is a usual one, and otherwise leave the reader where it is."""
    if not (found := text.take(_DENSE) or text.take(_STANDARD)):
        return None
    score, linked, evalue, bits, identities, adjustment, positives, query, subject, *segments = found.groups()
    if found.re is _DENSE:
        starts, lengths = (list(map(int, numbers.split(","))) for numbers in segments[:2])
        in_query = side_of(starts[::2], lengths, segments[2] == "minus")
        in_subject = side_of(starts[1::2], lengths, segments[3] == "minus")
    else:
        intervals = _INTERVAL.findall(segments[0])
        in_query = _side(intervals[::2])
        in_subject = _side(intervals[1::2])
    scores = _scores(score, evalue, bits, linked, adjustment, identities, positives)
    return Alignment(_seqid(query), _seqid(subject), scores, in_query, in_subject)


@functools.lru_cache(_REMEMBERED)
def _scores(score: str, evalue: str, bits: str, linked: str, adjustment: str, same: str, similar: str) -> Scores:
    reals = float(evalue.replace(", 10, ", "e")), float(bits.replace(", 10, ", "e"))
    positives = int(similar) if similar else None
    return checked(Scores(int(score), *reals, int(linked or 1), int(adjustment or 0), int(same), positives))


def _side(intervals: list[tuple[str, str, str]]) -> Side:
    starts = [int(first) if first else GAP for first, _, _ in intervals]
    sizes = [int(last) - int(first) + 1 if first else 1 for first, last, _ in intervals]
    return side_of(starts, sizes, any(strand == "minus" for _, _, strand in intervals))


@functools.lru_cache(_REMEMBERED)
def _seqid(text: str) -> Any:
    if text.startswith(_LOCAL):
        return "local", ("str", text[len(_LOCAL) : -1])
    return TextReader(text).value()
