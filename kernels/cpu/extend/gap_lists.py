"""Finished alignments as lists of their gaps, whose size follows the gaps and not the columns. Exact.

A traceback writes a script, which has a byte for each column. A gap list has an entry for each column that is a gap:
the place in the query where it stands, and its kind. An HSP's entries go from its `script_start` to its `script_end`.
"""

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import MATCH, NO_ROOM, QUERY_GAP, Array

GAP = np.uint32  # the query letters before the column << 1, plus 1 if the gap is in the subject


def no_gaps(hsps: Array) -> Array:
    """The gap list of ungapped HSPs, which are changed to point to it."""
    hsps["script_start"] = hsps["script_end"] = 0
    return np.empty(0, GAP)


def with_gap_list(hsps: Array, script: Array) -> tuple[Array, Array]:
    """The HSPs, which are changed to point to their gap list and not to this script, and that list."""
    gap_list = np.empty(_count_gaps(hsps), GAP)
    _list_all(hsps, script, gap_list)
    return hsps, gap_list


@kernel
def _count_gaps(hsps: Array) -> int:
    count = 0
    for number in range(len(hsps)):
        hsp = hsps[number]
        count += 2 * (hsp.script_end - hsp.script_start) - (hsp.q_end - hsp.q_start) - (hsp.s_end - hsp.s_start)
    return count


@kernel
def _list_all(hsps: Array, script: Array, gap_list: Array) -> None:
    used = any_int(0)
    for number in range(len(hsps)):
        used = list_gaps(hsps[number], script, gap_list, used)


@step
def list_gaps(hsp: Hsp, script: Array, gap_list: Array, used: int) -> int:
    """Move an HSP from its script to the gap list, after `used` entries. Returns the new count, or NO_ROOM."""
    q = any_int(hsp.q_start)
    at = hsp.script_start
    end = hsp.script_end
    hsp.script_start = used
    while at < end:
        if at + 8 <= end and load_eight(script, at) == 0:  # MATCH is 0
            q += 8
            at += 8
            continue
        kind = script[uint64(at)]
        if kind != MATCH:
            if used == len(gap_list):
                return NO_ROOM
            gap_list[uint64(used)] = q << 1 | kind - QUERY_GAP
            used += 1
        q += kind != QUERY_GAP
        at += 1
    hsp.script_end = used
    return used


@kernel
def transpose_gaps(hsps: Array, gap_list: Array) -> None:
    """Change the entries to those of the same alignments with the query and the subject exchanged."""
    for number in range(len(hsps)):
        hsp = hsps[number]
        ahead = any_int(hsp.s_start - hsp.q_start)
        for at in range(hsp.script_start, hsp.script_end):
            entry = any_int(gap_list[at])
            is_in_subject = entry & 1
            gap_list[at] = (entry >> 1) + ahead << 1 | 1 - is_in_subject
            ahead += 1 - 2 * is_in_subject


@inline
def pairs_before_gap(hsp: Hsp, gap_list: Array, at: int, q: int) -> int:
    """How many columns without a gap lie from query letter q to the entry `at`, or else to the HSP's end."""
    return int((any_int(gap_list[uint64(at)]) >> 1 if at < hsp.script_end else hsp.q_end) - q)


@inline
def whole_gap(hsp: Hsp, gap_list: Array, at: int) -> tuple[int, int]:
    """The query letters and the subject letters that the gap from the entry `at` takes. One of the two is 0."""
    first = any_int(gap_list[uint64(at)])
    is_in_subject = first & 1
    length = 1
    while at + length < hsp.script_end and gap_list[uint64(at + length)] == first + 2 * length * is_in_subject:
        length += 1
    return length * is_in_subject, length * (1 - is_in_subject)
