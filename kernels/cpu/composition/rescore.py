"""Final alignments under composition-based statistics.

Each subject is masked with SEG, unless it is almost the query itself, and gets a matrix of its own.
Where one side is translated, an HSP sees only a window of its frame, and its composition is that of the part between
stop codons. Scores come out in 1/SCALE of the matrix's units. Exact.
"""

import math

import numpy as np

from gpublast.kernels.common.hsp_lists import (
    Hsp,
    frame_group_end,
    holds,
    lies_within,
    longest_of_pairs,
    share_end,
    share_start,
)
from gpublast.kernels.cpu.composition.adjust_matrix import SCALE, Adjuster, count_composition, note_signs
from gpublast.kernels.cpu.composition.windows import (
    NO_WINDOWS,
    QUERY,
    SUBJECT,
    WHOLE,
    fit_window,
    fitted_scores,
    mask_window,
    move,
    open_window,
    window_end,
)
from gpublast.kernels.cpu.extend.traceback import trace_hsp, with_room
from gpublast.kernels.cpu.extend.xdrop import Workspace
from gpublast.kernels.cpu.masking.seg import Seg, make_seg, mask_sequences
from gpublast.kernels.cpu.pssm.profile_rescale import NO_COLUMNS, Columns, Rescaler, make_rescaler
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import CODON, NO_ROOM, UNADJUSTED, Array, Gaps, Profile, Sequences

UNKNOWN = np.empty(0, bool)

_SUBJECT_SEG = (10, 1.8, 2.1)
_COVER_BITS = 2.0  # an HSP is skipped if an alignment that holds it is this much better
_IDENTICAL_BITS = 1.74  # for each letter: an HSP below this is not tested for near identity
_IDENTICAL_LENGTH = 50


def scaled_bit(gapped_lambda: float) -> float:
    return SCALE * math.log(2) / gapped_lambda


def room_to_mask(hsps: Array, profile: Profile, subjects: Sequences) -> tuple[Seg, Array]:
    _, longest = longest_of_pairs(hsps, profile, subjects)
    return make_seg(*_SUBJECT_SEG, longest), np.empty(longest, np.uint8)


def find_low_complexity(subjects: Sequences) -> Array:
    """Flag the letters that are masked if each subject is taken whole."""
    flags = np.zeros(len(subjects.letters), bool)
    mask_sequences(make_seg(*_SUBJECT_SEG, int(np.diff(subjects.starts).max())), *subjects, flags.view(np.uint8), 1)
    return flags


def rescore(
    hsps: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    adjuster: Adjuster,
    gapped_lambda: float,
    side: int = WHOLE,
    windows: Array = NO_WINDOWS,
    columns: Columns = NO_COLUMNS,
    low_complexity: Array = UNKNOWN,
) -> tuple[Array, Array]:
    """The alignments of these HSPs, and their script. `gaps` is in scaled units.

    Each HSP has a row of `windows`, a range of the translated side. HSPs are sorted by frame group, window and score.
    Contexts that have `columns` are scored by those, and their profile gives only their letters.
    `low_complexity` flags the subjects' letters that SEG masks. If it is empty, SEG is run on what each HSP sees.
    """
    rescaler = make_rescaler(columns, profile.starts)
    masking = low_complexity, *room_to_mask(hsps, profile, subjects)
    rules = gaps, adjuster, rescaler, scaled_bit(gapped_lambda), side, windows, *masking
    return with_room(hsps, profile, subjects, gaps, lambda *room: _rescore(hsps, profile, subjects, *rules, *room))


@inline
def is_too_weak_to_be_identical(score: int, query_length: int, bit: float) -> bool:
    """Whether an HSP of this score fails `may_be_identical` even at the least length that can pass without gaps."""
    return score * SCALE < _IDENTICAL_BITS * bit * (min(query_length, _IDENTICAL_LENGTH) - 1)


@inline
def may_be_identical(hsp: Hsp, query_length: int, bit: float) -> bool:
    if hsp.s_end - hsp.s_start + 1 < min(query_length, _IDENTICAL_LENGTH):
        return False
    return bool(hsp.score * SCALE / min(hsp.q_end - hsp.q_start, hsp.s_end - hsp.s_start) >= _IDENTICAL_BITS * bit)


@inline
def _ends_on_its_diagonals(hsp: Hsp, other: Hsp) -> bool:
    at_start = holds(other, hsp.q_start, hsp.s_start) and hsp.q_start - hsp.s_start == other.q_start - other.s_start
    return bool(at_start or (holds(other, hsp.q_end, hsp.s_end) and hsp.q_end - hsp.s_end == other.q_end - other.s_end))


@inline
def _keep_distinct(traced: Array, first: int, new: int, one_matrix: bool) -> int:
    """Settle the newest alignment against the pair's earlier ones, and return where those that stay end."""
    hsp = traced[new]
    for at in range(first, new):
        other = traced[at]
        alike = share_start(hsp, other) or share_end(hsp, other) if one_matrix else _ends_on_its_diagonals(hsp, other)
        if alike and hsp.score <= other.score and hsp.subject == other.subject:
            return new
    end = first
    for at in range(first, new + 1):
        other = traced[at]
        if at == new or hsp.subject != other.subject or not (share_start(hsp, other) or share_end(hsp, other)):
            traced[end] = traced[at]
            end += 1
    return end


@inline
def _is_covered(hsp: Hsp, least_score: float, others: Array) -> bool:
    """Whether the HSP lies within another that has at least this score."""
    number = 0
    while number < len(others) and not (others[number].score >= least_score and lies_within(hsp, others[number])):
        number += 1
    return number < len(others)


@kernel
def _rescore(
    hsps: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    adjuster: Adjuster,
    rescaler: Rescaler,
    bit: float,
    side: int,
    windows: Array,
    low_complexity: Array,
    seg: Seg,
    room: Array,
    work: Workspace,
    traced: Array,
    script: Array,
) -> int:
    count = start = written = query_letters = first = family_stop = any_int(0)
    while start < len(hsps):
        if start == family_stop:
            first = count
            family_stop = frame_group_end(hsps, start, (1, CODON if side == SUBJECT else 1))
        best = hsps[start]
        end = window_end(hsps, windows, start)
        whole, window = open_window(hsps, start, profile, subjects, side, windows)
        rows, subject, q, s = window
        scores, score_rows = fitted_scores(rows, adjuster, rescaler)
        flags = low_complexity[subjects.starts[best.subject] :]
        masked = room[: len(subject)]
        if side != QUERY and (start == 0 or best.context != hsps[start - 1].context):
            query_letters = count_composition(adjuster, any_int(0), rows)
        # The subject is prepared for the best HSP, and again whenever the next differs from the last in whether it
        # may be near-identical, until SEG has once found nothing to mask.
        may_be_biased = True
        identical = False
        matrices = 0
        adjustment = UNADJUSTED
        for at in range(start, end):
            changed = at == start or (may_be_biased and identical != may_be_identical(hsps[at], len(whole), bit))
            if changed:
                identical = may_be_identical(hsps[at], len(whole), bit)
                may_be_biased = mask_window(window, best, whole, identical, flags, seg, masked)
            if _is_covered(hsps[at], hsps[at].score * SCALE + _COVER_BITS * bit, traced[first:count]):
                continue
            traced[count] = hsps[at]
            hsp = traced[count]
            move(hsp, -q, -s)
            if changed or side == SUBJECT:
                adjustment = fit_window(
                    window, hsps[at], masked, side, query_letters, adjuster, rescaler, profile.starts
                )
                matrices = matrices + 1
            if adjustment == UNADJUSTED:
                continue
            if not trace_hsp(hsp, scores, score_rows, masked, gaps, work, script, written):
                return NO_ROOM
            move(hsp, q, s)
            if hsp.score > 0:
                hsp.adjustment = adjustment
                written = hsp.script_end
                count = _keep_distinct(traced, first, count, matrices == 1)
        if adjustment != UNADJUSTED and not len(rescaler.rows):
            note_signs(adjuster, start)
        start = end
    return count
