"""Word hits between DNA sequences: the test of one table hit, which every scan ends in.

Recurrence  A hit is the start of a run of `span` or more matching letters, none masked or ambiguous in the query;
            or, under a template, any cell from which the template's letters match. The subject is sampled every
            `stride` letters, and a run is reported by its first sample, so the hits do not depend on the stride.
Layout      Both sequences are `Packed`, so one XOR compares 32 letters. The query's `flags` lie beside its bases.
            The columns whose keys share a slot form a chain. A link is column << 1, plus 1 if the chain goes on.
            A hit is the cell (position - column) << 32 | position, so that sorting groups the hits by diagonal.
Range       Positions below 2^31; strides up to 32; templates up to 32 letters.
Result      With two hits needed, exact. With one, a bound: a hit is left out only if the 32 letters on each side
            end its extension, and could not take it to the batch's lowest cutoff.
"""

from typing import NamedTuple

from numpy import int64, uint8

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import Bits, leading_zeros, trailing_zeros, window
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import Array

LOW_BITS = uint64(0x5555555555555555)
PEAK, PEAK_AT, TROUGH, TOTAL = range(4)
UNSEEDED = 1  # the flag of a query letter that is in no word
AMBIGUOUS = 2  # the flag of a query letter that is not one base
_SPREAD = 0x1E3779B1


class WordRule(NamedTuple):
    span: int  # the letters of a word, or of a template
    is_contiguous: bool
    window: int
    reward: int
    penalty: int
    stride: int
    key_span: int  # the letters that a key is taken from
    key_bits: int
    multiplier: Bits  # hashes those letters to the top `key_bits` bits
    slot_shift: int
    least_cutoff: int
    most_xdrop: int
    strands: int  # the contexts of one query


class WordTable(NamedTuple):
    bases: Array  # uint64: the contexts, packed
    flags: Array  # uint64: two bits for each letter
    masks: Array  # uint64: the bits of a key's letters that count, for each template
    present: Array  # uint64: a bit for each key
    heads: Array  # uint32: the first link of each slot
    links: Array  # uint32 [template, column]: the next
    eights: Array  # int32 [side, eight letters' mismatches, PEAK...]: the running score on going through them


@inline
def key_of(bits: Bits, template: int, mask: Bits, rule: WordRule) -> Bits:
    """Each template has keys of its own."""
    hashed = ((bits >> uint64(64 - 2 * rule.key_span)) & mask) * rule.multiplier >> uint64(64 - rule.key_bits)
    return hashed | uint64(template << rule.key_bits)


@inline
def slot_of(key: int, rule: WordRule) -> int:
    """The last letters are spread over a template's slots, or the variants of a repeat would all share one chain."""
    last = key & (1 << rule.slot_shift) - 1
    return key >> rule.slot_shift ^ last * _SPREAD & (1 << rule.key_bits - rule.slot_shift) - 1


@inline
def is_present(table: WordTable, key: Bits) -> int:
    return int(int64(table.present[key >> uint64(6)] >> (key & uint64(63)) & uint64(1)))


@inline
def differences(table: WordTable, subject: Array, column: int, position: int) -> Bits:
    """The lower bit of each of 32 letters, set where the two bases differ."""
    bits = window(table.bases, column) ^ window(subject, position)
    return (bits | bits >> uint64(1)) & LOW_BITS


@inline
def matching_run(table: WordTable, subject: Array, column: int, position: int, most: int) -> int:
    run = 0
    while run < most:
        stops = differences(table, subject, column + run, position + run) | window(table.flags, column + run)
        run += leading_zeros(stops) >> 1
        if stops:
            break
    return min(run, most)


@inline
def eight_of(stops: Bits, side: int, part: int) -> int:
    """The `differences` of the first to fourth eight letters going left (side 0) or right, shuffled into a byte."""
    return int(uint8((stops | stops >> uint64(7)) >> uint64(48 - 16 * part if side else 16 * part)))


@inline
def _gain(table: WordTable, subject: Array, column: int, position: int, side: int) -> tuple[int, int]:
    """The best score over 32 letters going left (side 0) or right, and how far it has fallen at their end."""
    stops = differences(table, subject, column, position) & ~(window(table.flags, column) >> uint64(1))
    best = score = 0
    for part in range(4):
        eight = uint64(eight_of(stops, side, part))
        best = max(best, score + table.eights[side, eight, PEAK])
        score += table.eights[side, eight, TOTAL]
    return best, best - score


@inline
def report_hit(
    table: WordTable,
    rule: WordRule,
    subject: Array,
    column: int,
    position: int,
    start: int,
    end: int,
    mask: Bits,
    cells: Array,
    count: Array,
) -> None:
    """Append the hit, if there is one, that this cell is the first sample of. The subject lies from start to end."""
    sure = 0
    if rule.is_contiguous:
        stops = differences(table, subject, column - 32, position - 32) | window(table.flags, column - 32)
        back = min(trailing_zeros(stops) >> 1, position - start)
        column = column - back
        position = position - back
        sure = rule.span
        if back >= rule.stride or matching_run(table, subject, column, position, sure) < sure:
            return
    elif differences(table, subject, column, position) >> uint64(64 - 2 * rule.span) & mask:
        return
    if position + rule.span > end:
        return
    if rule.window == 0:
        left, left_fall = _gain(table, subject, column - 32, position - 32, 0)
        right, right_fall = _gain(table, subject, column + sure, position + sure, 1)
        if (left + sure * rule.reward + right < rule.least_cutoff) & (min(left_fall, right_fall) > rule.most_xdrop):
            return
    row = claim(count)
    if row < len(cells):
        cells[row] = int64(position - column) << 32 | position
