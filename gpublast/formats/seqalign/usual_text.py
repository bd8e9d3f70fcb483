"""Read a gapped Seq-align from ASN.1 text by one pattern, several times faster than token by token.

The pattern takes only what BLAST+ usually writes. Any other Seq-align, damaged ones too, is left to the general reader.
"""

import functools
from typing import Any

from gpublast.asn1.text import TextReader, pattern
from gpublast.formats.seqalign.reading import Alignment, Scores, Side, checked, side_of
from gpublast.formats.seqalign.writing import GAP

_REMEMBERED_IDS = 1 << 14


def _integer(name: str) -> str:
    return rf'<< id str "{name}", value int (?P<{name}>\d{{1,9}}) >>, '


def _real(names: str, group: str) -> str:
    return rf'<< id str "(?:{names})", value real << (?P<{group}>\d{{1,18}},\x2010,\x20-?\d{{1,3}}) >> >>'


_ID = r'[a-z]++ (?:\d++|id \d++|str "[^"\s]*+"|\{[^{}"]*+(?:"[^"\s]*+"[^{}"]*+)*+\})'
_NUMBERS = r"-?\d{1,10}(?:, -?\d{1,10})*+"
_STRAND = "(?:plus|minus|unknown)"
_SCORES = (
    f"{_integer('score')}(?:{_integer('blast_score')})?(?:{_integer('sum_n')})?{_real('e_value|sum_e', 'evalue')}, "
    f"{_real('bit_score', 'bits')}, {_integer('num_ident')}(?:{_integer('comp_adjustment_method')})?"
    f"(?:{_integer('num_positives')})?{_real('hsp_percent_coverage', 'coverage')}"
)
_IDS = f"ids << (?P<query>{_ID}), (?P<subject>{_ID}) >>"
_OPENING = f"<< type partial, dim 2, score << {_SCORES} >>, segs"
_DENSE = pattern(
    rf"{_OPENING} denseg << dim 2, numseg \d++, {_IDS}, starts << (?P<starts>{_NUMBERS}) >>, "
    f"lens << (?P<lengths>{_NUMBERS}) >>, "
    f"strands << (?P<query_strand>{_STRAND}), (?P<subject_strand>{_STRAND})(?:, {_STRAND})*+ >> >> >>"
)
_PLACE = rf"(?:int << from \d{{1,10}}, to \d{{1,10}}, strand {_STRAND}, id {_ID} >>|empty {_ID})"
_PLACES = f"loc << {_PLACE}, {_PLACE} >>"
_STANDARD = pattern(
    f"{_OPENING} std << << dim 2, {_IDS}, "
    f"(?P<segments>{_PLACES} >>(?:, << dim 2, ids << {_ID}, {_ID} >>, {_PLACES} >>)*+) >> >>"
)
_INTERVAL = pattern(r"int << from (\d++), to (\d++), strand (\w++)|empty ")


def read_usual(text: TextReader) -> Alignment | None:
    """Read the next Seq-align if it is a usual one, and otherwise leave the reader where it is."""
    if found := text.take(_DENSE):
        starts = list(map(int, found["starts"].split(",")))
        lengths = list(map(int, found["lengths"].split(",")))
        in_query = side_of(starts[::2], lengths, found["query_strand"] == "minus")
        in_subject = side_of(starts[1::2], lengths, found["subject_strand"] == "minus")
    elif found := text.take(_STANDARD):
        intervals = _INTERVAL.findall(found["segments"])
        in_query = _side(intervals[::2])
        in_subject = _side(intervals[1::2])
    else:
        return None
    positives = found["num_positives"]
    scores = Scores(
        int(found["score"]),
        float(found["evalue"].replace(", 10, ", "e")),
        float(found["bits"].replace(", 10, ", "e")),
        int(found["sum_n"] or 1),
        int(found["comp_adjustment_method"] or 0),
        int(found["num_ident"]),
        int(positives) if positives else None,
    )
    return Alignment(_seqid(found["query"]), _seqid(found["subject"]), checked(scores), in_query, in_subject)


def _side(intervals: list[tuple[str, str, str]]) -> Side:
    starts = [int(first) if first else GAP for first, _, _ in intervals]
    sizes = [int(last) - int(first) + 1 if first else 1 for first, last, _ in intervals]
    return side_of(starts, sizes, any(strand == "minus" for _, _, strand in intervals))


@functools.lru_cache(_REMEMBERED_IDS)
def _seqid(text: str) -> Any:
    return TextReader(text).value()
