"""Group headers by their outlines, and fill templates in with each header's values.

An outline is a header with a stand-in for each text and each positive number. Nothing here knows what a value means.
Layout      A stand-in is five fixed digits, three for its value's place in the header, and an ending for its sort.
            A value is a range of the headers' bytes, or a number. A template has a character or a value in each unit.
Range       A header has no outline if it is long, is cut short, or has a text that is not plain ASCII.
Result      Exact.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.cpu.simd.bytes import load_eight, store_eight
from gpublast.kernels.cpu.util.rows import LONGEST_NUMBER, NUMBER, copy_bytes, write_number
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array

NO_OUTLINE = -1
LONGEST_OUTLINE = 1 << 12  # which has room for fewer than 1,000 stand-ins
_STEM = 98765_000
_STAND_IN = re.compile(r"98765(\d{3})(1|22|a|A)")
_TEXT = 0  # the sorts of value; a number's is also its ending
_SHORT_NUMBER = 1  # of up to 9 digits, as its stand-in is
_LONG_NUMBER = 22  # of up to 18
_FIRST_VALUE = 0x100  # in a template; each value has two units, of which the second is for upper case
_USUAL_VALUES = 32
_MOST_VALUES = 1000
_SLACK = 256  # more than one step writes
_INTEGER = 2
_OPEN = 0x80
_ENDS_VALUE = np.zeros(256, bool)
_ENDS_VALUE[list(b",.|\t\x01\n")] = True


class Outlines(NamedTuple):
    texts: list[bytes]  # each distinct one; those of our own format end with a line break
    counts: list[int]  # of the headers that have each
    rows: Array  # for each header, its outline or NO_OUTLINE, and its first value
    values: Array  # rows of a start and an end in `data`, or of a number and NUMBER
    data: Array


def find_outlines(sizes: Array, binary: bytes, ids: bytes, titles: bytes, keywords: Sequence[bytes]) -> Outlines:
    """A header is the next so many bytes of BER, or if its size is negative, the next lines of ids and of titles.

    In BER, the keywords stay as they are. They have under 128 letters.
    """
    data = np.frombuffer(b"".join([binary, ids, titles]), np.uint8)
    words = np.frombuffer(b"".join(bytes([len(word)]) + word for word in keywords), np.uint8)
    count = len(sizes)
    rows = np.empty((count, 2), np.int64)
    values = np.empty((_USUAL_VALUES * count + _MOST_VALUES, 2), np.int64)
    texts = np.empty(len(data) + 2 * (LONGEST_OUTLINE + _SLACK), np.uint8)
    found = np.empty((count, 3), np.int64)
    table = np.empty(2 << count.bit_length(), np.int32)
    total = _find_outlines(data, sizes, len(binary), len(binary) + len(ids), words, rows, values, texts, found, table)
    starts, ends, counts = found[:total].T.tolist()
    distinct = [texts[start:end].tobytes() for start, end in zip(starts, ends, strict=True)]
    return Outlines(distinct, counts, rows, values, data)


def as_template(text: str) -> bytes:
    """Take a text that was made of an outline's stand-ins. It may have changed them only to upper case."""
    marked = _STAND_IN.sub(lambda found: chr(_FIRST_VALUE + 2 * int(found[1]) + (found[2] == "A")), text)
    return marked.encode("utf-16-le")


def fill_templates(outlines: Outlines, templates: Sequence[bytes | None]) -> tuple[bytes, Array]:
    """Return each header's text, and rows of where it starts and ends. Both are -1 if there is no template for it."""
    units = np.frombuffer(b"".join(filter(None, templates)), "<u2")
    sizes = np.array([-1 if template is None else len(template) // 2 for template in templates], np.int64)
    ends = np.maximum(sizes, 0).cumsum()
    spans = np.empty((len(outlines.rows), 2), np.int64)

    def run(capacity: int) -> tuple[Array, int]:
        output = np.empty(capacity, np.uint8)
        return output, _fill_templates(outlines.data, outlines.rows, outlines.values, units, sizes, ends, output, spans)

    text = until_it_fits(run, len(outlines.data) + LONGEST_NUMBER)
    return text.tobytes(), spans


@inline
def _is_plain(data: Array, start: int, end: int) -> bool:
    """Whether a text, which is not empty, is printable ASCII with no space at either end."""
    is_odd = (data[start] == ord(" ")) | (data[end - 1] == ord(" "))
    for at in range(start, end):
        is_odd |= (data[uint64(at)] < ord(" ")) | (data[uint64(at)] > ord("~"))
    return not is_odd


@inline
def _is_keyword(data: Array, start: int, end: int, words: Array) -> bool:
    at = any_int(0)
    while at < len(words):
        if words[at] == end - start:
            same = 0
            while same < end - start and data[start + same] == words[at + 1 + same]:
                same += 1
            if same == end - start:
                return True
        at += words[at] + 1
    return False


@inline
def _number_for(place: int, sort: int) -> int:
    return (_STEM + place) * (10 if sort == _SHORT_NUMBER else 100) + sort


@step
def _write_stand_in(texts: Array, to: int, place: int, sort: int) -> int:
    if sort != _TEXT:
        return write_number(texts, to, _number_for(place, sort))
    to = write_number(texts, to, _STEM + place)
    texts[to] = ord("a")
    return to + 1


@step
def _outline_ber(data: Array, at: int, end: int, words: Array, values: Array, texts: Array) -> tuple[int, int]:
    """Return the size of the outline, or 0 if there is none, and the number of values."""
    to = any_int(0)
    place = any_int(0)
    while at + 2 <= end and to < LONGEST_OUTLINE:
        tag = data[uint64(at)]
        size = any_int(data[uint64(at + 1)])
        texts[uint64(to)] = tag
        texts[uint64(to + 1)] = size
        at += 2
        to += 2
        if size == _OPEN or not tag:
            continue
        if size > _OPEN:
            width = size - _OPEN
            if width > 2 or at + width > end:
                return 0, 0
            size = any_int(data[at]) if width == 1 else 256 * any_int(data[at]) + data[at + 1]
            at += width
        start = at
        at += size
        if at > end or (tag == _INTEGER and size > 7):
            return 0, 0
        number = any_int(0)
        if tag == _INTEGER and size and data[start] < 0x80:
            for byte in range(start, at):
                number = 256 * number + data[uint64(byte)]
        first = to
        if number:
            stand_in = _number_for(place, _SHORT_NUMBER if number < 10**9 else _LONG_NUMBER)
            for shift in range(32, -8, -8):
                texts[uint64(to)] = (stand_in >> shift) & 0xFF
                to += 1
            values[place, 0] = number
            values[place, 1] = NUMBER
            place += 1
        elif not size or (tag == _INTEGER and size == 1) or _is_keyword(data, start, at, words):
            to = copy_bytes(data, start, at, texts, to)
        elif tag != _INTEGER and _is_plain(data, start, at):
            to = _write_stand_in(texts, to, place, any_int(_TEXT))
            values[place, 0] = start
            values[place, 1] = at
            place += 1
        else:
            return 0, 0
        texts[first - 1] = to - first
    return to if at == end and to and texts[to - 1] == 0 else 0, place


@inline
def _sort_of(data: Array, start: int, end: int) -> int:
    if data[start] == ord("0") or end - start > 18:
        return _TEXT
    for at in range(start, end):
        if not ord("0") <= data[uint64(at)] <= ord("9"):
            return _TEXT
    return _SHORT_NUMBER if end - start <= 9 else _LONG_NUMBER


@step
def _outline_lines(data: Array, ids: int, title: int, values: Array, texts: Array) -> tuple[int, int]:
    """The same for two lines. In the first, an id's kind stays. Each title is a word and then the rest."""
    to = any_int(0)
    place = any_int(0)
    at = ids
    mark = any_int(0)
    is_title = False
    while to < LONGEST_OUTLINE:
        start = at
        if is_title:
            while data[uint64(at)] > ord("\n") and (mark == ord(" ") or data[uint64(at)] != ord(" ")):
                at += 1
        else:
            while not _ENDS_VALUE[data[uint64(at)]]:
                at += 1
        if at > start and not _is_plain(data, start, at):
            return 0, 0
        is_kind = not is_title and mark == ord("\t") and at - start <= 3
        if at == start or is_kind or (at == start + 1 and data[start] == ord("0")):
            to = copy_bytes(data, start, at, texts, to)
        else:
            to = _write_stand_in(texts, to, place, _TEXT if is_title else _sort_of(data, start, at))
            values[place, 0] = start
            values[place, 1] = at
            place += 1
        mark = any_int(data[at])
        texts[to] = mark
        to += 1
        at += 1
        if mark == ord("\n"):
            if is_title:
                return to, place
            is_title = True
            at = title
    return 0, 0


@inline
def _next_line(data: Array, at: int, end: int) -> int:
    """Return where the next line starts, which is past the end if this one has no line break."""
    while at < end and data[uint64(at)] != ord("\n"):
        at += 1
    return at + 1


@step
def _entry_of(texts: Array, start: int, end: int, found: Array, table: Array) -> int:
    """Return the table's entry that has this outline, or else the empty one where it belongs."""
    store_eight(texts, end, uint64(0))
    mixed = uint64(0)
    for at in range(start, end, 8):
        mixed = (mixed ^ (mixed >> uint64(29)) ^ load_eight(texts, at)) * uint64(0x1E3779B97F4A7C15)
    entry = any_int(mixed >> uint64(33)) & (len(table) - 1)
    while table[entry] != NO_OUTLINE:
        other = found[table[entry], 0]
        if found[table[entry], 1] - other == end - start:
            differs = False
            for at in range(end - start):
                differs |= texts[uint64(start + at)] != texts[uint64(other + at)]
            if not differs:
                break
        entry = (entry + 1) & (len(table) - 1)
    return entry


@kernel
def _find_outlines(
    data: Array,
    sizes: Array,
    first_ids: int,
    first_title: int,
    words: Array,
    rows: Array,
    values: Array,
    texts: Array,
    found: Array,
    table: Array,
) -> int:
    """Return the number of distinct outlines. `found` gets the start and end of each in `texts`, and its count."""
    for entry in range(len(table)):
        table[entry] = NO_OUTLINE
    binary = any_int(0)
    ids = first_ids
    title = first_title
    used = any_int(0)
    first_value = any_int(0)
    total = 0
    for header in range(len(sizes)):
        size = any_int(0)
        count = any_int(0)
        has_room = first_value + _MOST_VALUES <= len(values) and used + LONGEST_OUTLINE + _SLACK <= len(texts)
        if sizes[header] >= 0:
            if has_room:
                size, count = _outline_ber(
                    data, binary, binary + sizes[header], words, values[first_value:], texts[used:]
                )
            binary += sizes[header]
        else:
            next_ids = _next_line(data, ids, first_title)
            next_title = _next_line(data, title, len(data))
            if has_room and next_ids <= first_title and next_title <= len(data):
                size, count = _outline_lines(data, ids, title, values[first_value:], texts[used:])
            ids = next_ids
            title = next_title
        rows[header, 0] = NO_OUTLINE
        rows[header, 1] = first_value
        if size:
            entry = _entry_of(texts, used, used + size, found, table)
            if table[entry] == NO_OUTLINE:
                table[entry] = total
                found[total, 0] = used
                found[total, 1] = used + size
                found[total, 2] = 0
                used += size
                total += 1
            found[table[entry], 2] += 1
            rows[header, 0] = table[entry]
            first_value += count
    return total


@kernel
def _fill_templates(
    data: Array, rows: Array, values: Array, units: Array, sizes: Array, ends: Array, output: Array, spans: Array
) -> int:
    """Return the bytes written, or more than the output has if it is too small."""
    to = any_int(0)
    for header in range(len(rows)):
        outline = rows[header, 0]
        if outline == NO_OUTLINE or sizes[outline] < 0:
            spans[header, 0] = -1
            spans[header, 1] = -1
            continue
        spans[header, 0] = to
        for at in range(ends[outline] - sizes[outline], ends[outline]):
            unit = any_int(units[uint64(at)])
            if to + LONGEST_NUMBER > len(output):
                return 2 * len(output)
            if unit < _FIRST_VALUE:
                output[uint64(to)] = unit
                to += 1
                continue
            value = rows[header, 1] + (unit - _FIRST_VALUE) // 2
            start = values[value, 0]
            end = values[value, 1]
            if end == NUMBER:
                to = write_number(output, to, start)
                continue
            if to + end - start > len(output):
                return 2 * len(output)
            first = to
            to = copy_bytes(data, start, end, output, to)
            for letter in range(first, to if unit & 1 else first):
                if ord("a") <= output[uint64(letter)] <= ord("z"):
                    output[uint64(letter)] -= ord("a") - ord("A")
        spans[header, 1] = to
    return to
