"""Final alignments by Smith-Waterman, for the pairs that seeding has found.

Recurrence  A window is masked and gets its matrix as in kernels/cpu/composition/windows.py, for its best HSP. One pass
            finds where the best alignment ends, a pass backwards finds where it starts, and an X-drop extension gives
            its path. If the window had several HSPs, the alignment's box is then barred to matches, and the next best
            is sought, until one is too weak.
Layout      Rows are those of kernels/cpu/smith_waterman/local_rows.py. A barred letter becomes a sentinel.
Range       32 bits.
Result      Exact. Of equal alignments it takes the one that ends first, and then the one that starts last.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp, longest_of_pairs
from gpublast.kernels.cpu.composition.adjust_matrix import Adjuster, count_composition, note_signs
from gpublast.kernels.cpu.composition.rescore import may_be_identical, room_to_mask
from gpublast.kernels.cpu.composition.windows import (
    fit_window,
    fitted_scores,
    mask_window,
    move,
    open_window,
    window_end,
)
from gpublast.kernels.cpu.extend.traceback import end_hsp, reverse
from gpublast.kernels.cpu.extend.xdrop import TRACED, Workspace, extend, make_workspace, walk_back
from gpublast.kernels.cpu.masking.seg import Seg
from gpublast.kernels.cpu.pssm.profile_rescale import Columns, Rescaler, make_rescaler
from gpublast.kernels.cpu.simd.vectors import LANES
from gpublast.kernels.cpu.smith_waterman.local_rows import Rows, make_rows, next_row, start_rows
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import MAX_XDROP, NO_HIT, NO_ROOM, SENTINEL, UNADJUSTED, Array, Gaps, Profile, Sequences

_SLOTS = 3  # the row above, the row below, and the best so far
_TRIES = 3  # of the extension, each with twice the X-drop of the last


class Rules(NamedTuple):
    gaps: Gaps  # this and the next two are in scaled units
    bit: float
    least: Array  # for each HSP, the score that an alignment of its pair needs
    side: int  # that is translated, if any
    windows: Array  # this and the next are as `rescore` takes them
    low_complexity: Array


def realign(
    hsps: Array, profile: Profile, subjects: Sequences, rules: Rules, adjuster: Adjuster, columns: Columns
) -> tuple[Array, Array]:
    """The alignments of these HSPs' windows, and their script. An adjuster of mode 0 has the scores to use."""
    longest_query, longest_subject = longest_of_pairs(hsps, profile, subjects)
    fitting = adjuster, make_rescaler(columns, profile.starts), *room_to_mask(hsps, profile, subjects)
    rows = make_rows(_SLOTS, longest_subject)
    widest = rules.gaps._replace(xdrop=MAX_XDROP)
    most = 2 * len(hsps) + 1
    steps = 4 * int((hsps["q_end"] - hsps["q_start"]).sum()) + longest_query + longest_subject
    choices = 1024 * (min(longest_query, longest_subject) + 1)
    while True:
        traced = np.empty(most, hsps.dtype)
        script = np.empty(steps, np.uint8)
        work = make_workspace(longest_query, longest_subject, widest, choices)
        count = _realign(hsps, profile, subjects, rules, *fitting, rows, work, traced, script)
        if count != NO_ROOM:
            return traced[:count], script
        most, steps, choices = 4 * most, 4 * steps, 4 * choices


@inline
def _lay_letters(work: Rows, width: int, subject: Array, way: int, q: int, barred: Array) -> None:
    """Stripe the subject as query letter `q` sees it. As in BLAST+, a box bars one more letter of the subject."""
    stretch = width // LANES
    for lane in range(LANES):
        for at in range(min(stretch, len(subject) - lane * stretch)):
            column = lane * stretch + at
            work.letters[at * LANES + lane] = subject[column if way > 0 else len(subject) - 1 - column]
    for box in barred:
        if box.q_start <= q < box.q_end:
            for s in range(box.s_start, min(box.s_end + 1, len(subject))):
                lane, at = divmod(s if way > 0 else len(subject) - 1 - s, stretch)
                work.letters[at * LANES + lane] = SENTINEL


@step
def _best_cell(
    scores: Array, rows: Array, subject: Array, way: int, bound: int, barred: Array, gaps: Gaps, work: Rows
) -> tuple[int, int, int]:
    """Go forwards or backwards until a score reaches `bound`. Return the best, and the letters that lead to it."""
    width = start_rows(work, subject)
    best = height = above = kept = any_int(0)
    for done in range(len(rows)):
        q = done if way > 0 else len(rows) - 1 - done
        changes = done == 0
        for box in barred:
            changes = changes or (box.q_start <= q < box.q_end) != (box.q_start <= q - way < box.q_end)
        if changes:
            _lay_letters(work, width, subject, way, q, barred)
        below = (above + 1) % _SLOTS if above == kept else _SLOTS - above - kept
        known = work.cells[2 * width * above :]
        new = work.cells[2 * width * below :]
        top = next_row(known, new, width, scores, rows[q], work.letters, gaps.open, gaps.extend)
        above = below
        if top > best:
            best, height, kept = top, done + 1, below
        if best >= bound:
            break
    column = any_int(0)
    stretch = width // LANES
    while work.cells[2 * width * kept + column % stretch * LANES + column // stretch] != best:
        column += 1
    return best, height, column + 1


@step
def _trace_box(
    hsp: Hsp, scores: Array, rows: Array, subject: Array, gaps: Gaps, work: Workspace, script: Array, at: int
) -> bool:
    """Give an HSP its path, from its start and within its box. False if there is no room."""
    if at + len(rows) + len(subject) > len(script):
        return False
    q = any_int(hsp.q_start)
    s = any_int(hsp.s_start)
    score = height = width = any_int(0)
    for doublings in range(_TRIES):
        wider = Gaps(gaps.open, gaps.extend, min(gaps.xdrop << doublings, MAX_XDROP))
        score, height, width = extend(
            scores, rows[: hsp.q_end], q, subject[: hsp.s_end], s, any_int(1), wider, any_int(TRACED), work
        )
        if score == NO_ROOM:
            return False
        if score >= hsp.score:
            break
    end = walk_back(work, height, width, script, at)
    reverse(script[at:end])
    hsp.q_end = q + height
    hsp.s_end = s + width
    end_hsp(hsp, score, gaps, script, at, end)
    return True


@kernel
def _realign(
    hsps: Array,
    profile: Profile,
    subjects: Sequences,
    rules: Rules,
    adjuster: Adjuster,
    rescaler: Rescaler,
    seg: Seg,
    room: Array,
    cells: Rows,
    work: Workspace,
    traced: Array,
    script: Array,
) -> int:
    count = end = written = any_int(0)
    gaps, bit, least, side, windows, low_complexity = rules
    while end < len(hsps):
        start = end
        end = window_end(hsps, windows, start)
        best = hsps[start]
        whole, window = open_window(hsps, start, profile, subjects, side, windows)
        rows, subject, q, s = window
        scores, score_rows = fitted_scores(rows, adjuster, rescaler)
        masked = room[: len(subject)]
        adjustment = UNADJUSTED
        if adjuster.mode:
            flags = low_complexity[subjects.starts[best.subject] :]
            mask_window(window, best, whole, may_be_identical(best, len(whole), bit), flags, seg, masked)
            query_letters = count_composition(adjuster, any_int(0), rows)
            adjustment = fit_window(window, best, masked, side, query_letters, adjuster, rescaler, profile.starts)
            if adjustment == UNADJUSTED:
                continue
            if not len(rescaler.rows):
                note_signs(adjuster, start)
        else:
            for letter in range(len(subject)):
                masked[letter] = subject[letter]
        first = count
        while count == first or end - start > 1:
            barred = traced[first:count]
            score, q_end, s_end = _best_cell(
                scores, score_rows, masked, any_int(1), any_int(NO_HIT), barred, gaps, cells
            )
            if score < least[start]:
                break
            box = score_rows[:q_end], masked[:s_end]
            _, height, width = _best_cell(scores, box[0], box[1], any_int(-1), score, barred, gaps, cells)
            if count == len(traced):
                return NO_ROOM
            traced[count] = hsps[start]
            hsp = traced[count]
            hsp.score = score
            hsp.adjustment = adjustment
            hsp.q_start = hsp.q_seed = q_end - height
            hsp.s_start = hsp.s_seed = s_end - width
            hsp.q_end = q_end
            hsp.s_end = s_end
            if not _trace_box(hsp, scores, score_rows, masked, gaps, work, script, written):
                return NO_ROOM
            if hsp.score <= 0:  # it would bar nothing, and be found again
                break
            written = hsp.script_end
            count += 1
        for at in range(first, count):
            move(traced[at], q, s)
    return count
