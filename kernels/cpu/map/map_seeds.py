"""Where reads may lie within K errors, by backtracking in an FM-index.

Recurrence  Cut a read into pieces 0 to K, and charge a deleted base to the letter before it. In an alignment with at
            most K errors, take the first piece i at which pieces 0 to i hold only i errors. Then pieces j to i hold at
            most i - j, for every j. So one backward search starts at the end of each piece i with no errors, gains one
            with each piece that it enters, and must have spent them all at the read's start. The search from piece 0
            is the least selective, so in a short read that piece is the longest. A search ends early once its rows
            are few and unlikely to be chance, as the text is then cheaper.
Layout      A row of the stack is the letters left, the range of rows, the errors spent, the bases matched and the
            last step.
Range       int64. It stops before the first read whose candidates do not fit, and says which that is.
Result      A bound: it misses no placement. With edits, a candidate is within K of the true start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import Layout, first_range, inline_for, last_letters
from gpublast.kernels.cpu.fm.fm_steps import steps_of
from gpublast.kernels.cpu.map.map_layout import BIAS, MOST_ERRORS, POSITION_BITS, Reads, strand_of
from gpublast.kernels.jit import any_int, family, inline, kernel_for, uint64
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, Array

_LETTERS_FOR_A_ROW = 8  # to search so many more costs about as much as to locate one row

Scratch = tuple[Array, Array]
_Node = tuple[int, int, int, int, int, int]


class MapRules(NamedTuple):
    errors: int
    gaps: bool
    unique: int  # a word of so many letters occurs about once by chance


def make_scratch(longest: int) -> Scratch:
    """The stack, on which each step leaves at most eight siblings, and room for each letter's piece."""
    return np.empty((9 * (longest + MOST_ERRORS + 1), 6), np.int64), np.empty(longest, np.int64)


@inline
def _end_of(piece: int, length: int, rules: MapRules) -> int:
    most = rules.errors
    first = min(max(length // (most + 1), min(rules.unique, length * (13 - most) // 18)), length - most)
    return first + (length - first) * piece // max(most, 1) if piece >= 0 else 0


@inline
def _push(stack: Array, top: int, node: _Node) -> int:
    row = stack[uint64(top)]
    row[0], row[1], row[2], row[3], row[4], row[5] = node
    return top + 1


@family
def seeder(layout: Layout) -> Callable[..., tuple[int, int]]:
    """The kernel for one layout of the index."""
    narrow = steps_of(layout).narrow

    @inline_for(layout.name)
    def branch(index: FmArrays, stack: Array, top: int, node: _Node, code: int, may_err: bool, has_gaps: bool) -> int:
        """Push a node's children. An insertion next to a deletion is never the best alignment."""
        left, low, high, errors, depth, last = node
        for base in range(4):
            spent = errors + (~code >> base & 1)
            if may_err or spent == errors:
                above, below = narrow(index, low, high, base)
                if above < below:
                    top = _push(stack, top, (left - 1, above, below, spent, depth + 1, any_int(MATCH)))
                    if has_gaps and may_err and last != SUBJECT_GAP:
                        top = _push(stack, top, (left, above, below, errors + 1, depth + 1, any_int(QUERY_GAP)))
        if has_gaps and may_err and last != QUERY_GAP:
            top = _push(stack, top, (left - 1, low, high, errors + 1, depth, any_int(SUBJECT_GAP)))
        return top

    @inline_for(layout.name)
    def search(
        index: FmArrays, codes: Array, start: int, end: int, rules: MapRules, scratch: Scratch, found: Array, count: int
    ) -> int:
        """Add what the search from one piece finds, and return the new count: too high if there was no room."""
        stack, pieces = scratch
        zero = any_int(0)
        entry, left = last_letters(index, codes, start, end)
        low, high = first_range(index, entry)
        piece = pieces[start]
        top = _push(stack, zero, (left, low, high, zero, end - left, any_int(MATCH)))
        while top:
            top -= 1
            row = stack[uint64(top)]
            left = row[0]
            low = row[1]
            high = row[2]
            errors = row[3]
            depth = row[4]
            last = row[5]
            while low < high:
                is_rare = depth > rules.unique + 2 * errors + 1 and (high - low - 1) * _LETTERS_FOR_A_ROW <= left
                if left == 0 or is_rare:
                    if count + high - low > found.shape[1]:
                        return any_int(count + high - low)
                    for number in range(low, high if left or errors == piece else low):
                        found[0, uint64(count)] = number
                        found[1, uint64(count)] = BIAS - left
                        count += 1
                    break
                code = any_int(codes[uint64(left - 1)]) & 15
                may_err = errors < piece - pieces[uint64(left - 1)]
                if may_err or not code or code & (code - 1):
                    top = branch(index, stack, top, (left, low, high, errors, depth, last), code, may_err, rules.gaps)
                    break
                low, high = narrow(index, low, high, trailing_zeros(code))
                left -= 1
                depth += 1
                last = MATCH
        return count

    def find_candidates(
        index: FmArrays, reads: Reads, wanted: Array, rules: MapRules, scratch: Scratch, found: Array
    ) -> tuple[int, int]:
        """How many wanted reads fit, and their candidates: each is `found[1]` plus the position of `found[0]`."""
        count = any_int(0)
        pieces = scratch[1]
        for number in range(len(wanted)):
            read = wanted[number]
            before = count
            length = reads.starts[read + 1] - reads.starts[read]
            for strand in range(2):
                codes = reads.codes[strand_of(reads, read, strand)]
                first = count
                for piece in range(rules.errors + 1):
                    start = _end_of(piece - 1, length, rules)
                    end = _end_of(piece, length, rules)
                    for at in range(start, end):
                        pieces[uint64(at)] = piece
                    count = search(index, codes, start, end, rules, scratch, found, count)
                    if count > found.shape[1]:
                        return number, before
                for at in range(first, count):
                    found[1, uint64(at)] += (2 * read + strand) << POSITION_BITS
        return len(wanted), count

    return kernel_for(search, find_candidates)
