"""Write placements as lines of SAM or of a table.

Layout      Bytes, end to end. map_align.py gives each line its columns.
Range       Nothing is checked as it is written: the output needs room for `longest_line` past the bytes wanted.
Result      Exact.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.cpu.map.map_align import align
from gpublast.kernels.cpu.map.map_layout import (
    MOST_ERRORS,
    UNPLACED,
    Reads,
    Reference,
    base_at,
    differs,
    strand_of,
    unpack,
)
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import DNA_LETTERS, MATCH, QUERY_GAP, SUBJECT_GAP, Array

_LETTERS, _BASES, _OPERATIONS = (np.array(list(text.encode()), np.uint8) for text in (DNA_LETTERS + "N", "ACGT", "MDI"))
_IN_NAMES = np.array([byte if 32 < byte < 127 and byte != ord("@") else ord("_") for byte in range(256)], np.uint8)
_LONGEST_NAME = 254
_PHRASES = ("\t4\t*\t0\t0\t*\t*\t0\t0\t", "\t*\t0\t0\t", "\tMD:Z:", "\tNM:i:", "\tXE:i:", "\tNH:i:", "\tXP:i:")
_NOWHERE, _NO_MATE, _MD, _NM, _XE, _NH, _XP = range(len(_PHRASES))
_PHRASE_BYTES = np.array([list(phrase.encode().ljust(20, b"\0")) for phrase in _PHRASES], np.uint8)
_TAB = ord("\t")
_LOWER_CASE = 32
_REVERSE = 16
_SECONDARY = 256
_UNIQUE_QUALITY = 60  # as in BWA and minimap2; 255 would mean that there is no MAPQ


class Placements(NamedTuple):
    """Read i has `placements[firsts[i] : firsts[i + 1]]`. That is one UNPLACED if it has none."""

    placements: Array  # int64, sorted
    firsts: Array  # int64
    totals: Array  # int64: how many each read had before the limit


class ReferenceNames(NamedTuple):
    """What the output calls the database's records."""

    text: Array  # uint8, read-only
    starts: Array  # int64


def longest_line(letters: int, name: int) -> int:
    """Given the longest read, and the longest two names together. MD takes up to two bytes for a letter."""
    return 4 * letters + name + 256


@inline
def _byte(output: Array, at: int, byte: int) -> int:
    output[uint64(at)] = byte
    return at + 1


@step
def _number(output: Array, at: int, number: int) -> int:
    end = at + 1
    rest = uint64(number)
    while rest >= uint64(10):
        end = end + 1
        rest = rest // uint64(10)
    rest = uint64(number)
    for place in range(end - 1, at - 1, -1):
        output[uint64(place)] = uint64(ord("0")) + rest % uint64(10)
        rest = rest // uint64(10)
    return end


@inline
def _field(output: Array, at: int, number: int) -> int:
    return _number(output, _byte(output, at, _TAB), number)


@step
def _phrase(output: Array, at: int, phrase: int) -> int:
    for byte in _PHRASE_BYTES[phrase]:
        if not byte:
            break
        at = _byte(output, at, byte)
    return at


@inline
def _name(output: Array, at: int, text: Array, starts: Array, number: int) -> int:
    for place in range(starts[number], starts[number + 1]):
        at = _byte(output, at, text[uint64(place)])
    return at


@step
def _cigar(output: Array, at: int, script: Array) -> int:
    at = _byte(output, at, _TAB)
    first = 0
    for end in range(1, len(script) + 1):
        if end == len(script) or script[uint64(end)] != script[uint64(first)]:
            at = _byte(output, _number(output, at, end - first), _OPERATIONS[script[first]])
            first = end
    return at


@step
def _letters(output: Array, at: int, reads: Reads, read: int, strand: int) -> int:
    """SEQ and QUAL."""
    codes = reads.codes[strand_of(reads, read, strand)]
    first = reads.starts[read]
    for place in range(len(codes)):
        at = _byte(output, at, _LETTERS[codes[uint64(place)]])
    at = _byte(output, at if len(codes) else _byte(output, at, ord("*")), _TAB)
    if not len(reads.qualities) or not len(codes):
        return _byte(output, at, ord("*"))
    for place in range(len(codes)):
        at = _byte(output, at, reads.qualities[uint64(first + (len(codes) - 1 - place if strand else place))])
    return at


@step
def _differences(output: Array, at: int, codes: Array, words: Array, position: int, script: Array) -> int:
    """MD and NM, in which SAM counts every ambiguity code as a mismatch."""
    at = _phrase(output, at, any_int(_MD))
    letter = 0
    run = any_int(0)
    count = any_int(0)
    for column in range(len(script)):
        kind = script[uint64(column)]
        if kind == SUBJECT_GAP:
            letter = letter + 1
            count += 1
            continue
        base = base_at(words, position)
        if kind == MATCH and codes[uint64(letter)] == 1 << base:
            run += 1
        else:
            if kind == MATCH or column == 0 or script[column - 1] != QUERY_GAP:
                at = _number(output, at, run)
                at = at if kind == MATCH else _byte(output, at, ord("^"))
            at = _byte(output, at, _BASES[base])
            run = 0
            count += 1
        letter = letter + (kind == MATCH)
        position = position + 1
    return _number(output, _phrase(output, _number(output, at, run), any_int(_NM)), count)


@step
def _site(output: Array, at: int, codes: Array, words: Array, start: int, span: int, strand: int, script: Array) -> int:
    """The mismatches' places in the read, and the text under it. Both run in the direction of the read as given."""
    for is_text in range(2):
        at = first = _byte(output, at, _TAB)
        letter, position, way = (len(codes) - 1, start + span - 1, -1) if strand else (0, start, 1)
        for column in range(len(script)):
            kind = script[len(script) - 1 - column if strand else column]
            is_wrong = kind != MATCH or differs(codes, letter, words, position) == 1
            if is_text and kind != SUBJECT_GAP:
                at = _byte(output, at, _BASES[base_at(words, position) ^ 3 * strand] + _LOWER_CASE * is_wrong)
            elif is_text:
                at = _byte(output, at, ord("-"))
            elif kind == MATCH and is_wrong:
                at = at if at == first else _byte(output, at, ord(","))
                at = _number(output, at, len(codes) - letter if strand else letter + 1)
            letter = letter + way * (kind != QUERY_GAP)
            position = position + way * (kind != SUBJECT_GAP)
        at = at if at > first else _byte(output, at, ord("."))
    return at


@kernel
def write_lines(
    reference: Reference,
    names: ReferenceNames,
    reads: Reads,
    placed: Placements,
    row: int,
    is_sam: bool,
    scratch: tuple[Array, Array],
    output: Array,
    enough: int,
) -> tuple[int, int]:
    """Write from this placement on until there are `enough` bytes, and return the next placement and the bytes."""
    placements, firsts, totals = placed
    words = reference.words
    at = any_int(0)
    while row < len(placements) and at < enough:
        read, errors, start, strand, excess = unpack(placements[row])
        is_placed = excess + MOST_ERRORS != UNPLACED
        is_first = row == firsts[read]
        count = firsts[read + 1] - row
        row += 1
        if is_sam:
            first = reads.name_starts[read]
            for place in range(first, min(reads.name_starts[read + 1], first + _LONGEST_NAME)):
                at = _byte(output, at, _IN_NAMES[reads.names[uint64(place)]])
        elif is_placed:
            at = _name(output, at, reads.names, reads.name_starts, read)
        if not is_placed:
            if is_sam:
                at = _letters(output, _phrase(output, at, any_int(_NOWHERE)), reads, read, strand)
                at = _byte(output, at, ord("\n"))
            continue
        codes = reads.codes[strand_of(reads, read, strand)]
        record = owner(reference.starts, start)
        script = scratch[1][align(codes, words, start, excess, errors, scratch)]
        offset = start - reference.starts[record]
        if is_sam:
            at = _field(output, at, _REVERSE * strand + _SECONDARY * (not is_first))
        at = _field(output, _name(output, _byte(output, at, _TAB), names.text, names.starts, record), offset + 1)
        if is_sam:
            is_sole_best = is_first and (unpack(placements[row])[1] > errors if count > 1 else totals[read] == 1)
            at = _cigar(output, _field(output, at, _UNIQUE_QUALITY * is_sole_best), script)
            at = _letters(output, _phrase(output, at, any_int(_NO_MATE)), reads, read, strand)
            at = _differences(output, at, codes, words, start, script)
            at = _number(output, _phrase(output, at, any_int(_XE)), errors)
            at = _number(output, _phrase(output, at, any_int(_NH)), firsts[read + 1] - firsts[read])
            if totals[read] > firsts[read + 1] - firsts[read]:
                at = _number(output, _phrase(output, at, any_int(_XP)), totals[read])
        else:
            at = _byte(output, _field(output, at, offset + len(codes) + excess), _TAB)
            at = _field(output, _byte(output, at, ord("-") if strand else ord("+")), errors)
            at = _site(output, _cigar(output, at, script), codes, words, start, len(codes) + excess, strand, script)
        at = _byte(output, at, ord("\n"))
    return row, at
