"""The window in which a pair is aligned under composition-based statistics, with its masks and its matrix.

Layout      Where one side is translated, each HSP has a row of `windows`, which is a range of that side's frame.
            Otherwise there are no rows, and a window is the whole pair. A window's HSPs are neighbours, best first.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp, pair_of
from gpublast.kernels.cpu.composition.adjust_matrix import Adjuster, count_composition, fit_matrix
from gpublast.kernels.cpu.composition.near_identical import is_near_identical
from gpublast.kernels.cpu.masking.seg import Seg, mask_sequence
from gpublast.kernels.cpu.pssm.profile_rescale import Rescaler, fit_columns
from gpublast.kernels.jit import any_int, inline
from gpublast.kernels.layout import STOP, Array, Profile, Sequences, X

QUERY, SUBJECT, WHOLE = range(3)  # the side that is translated, if any
NO_WINDOWS = np.empty((0, 2), np.int64)
# The query's and the subject's letters within it, and where each of the two starts.
Window = tuple[Array, Array, int, int]

_STOP_MARGIN = 20


@inline
def window_end(hsps: Array, windows: Array, start: int) -> int:
    end = start + 1
    while (
        end < len(hsps)
        and (hsps[end].context, hsps[end].subject) == (hsps[start].context, hsps[start].subject)
        and (len(windows) == 0 or windows[end, 0] == windows[start, 0])
    ):
        end += 1
    return end


@inline
def open_window(
    hsps: Array, at: int, profile: Profile, subjects: Sequences, side: int, windows: Array
) -> tuple[Array, Window]:
    """Return an HSP's whole context, and its window."""
    whole, subject = pair_of(hsps[at], profile, subjects)
    q = windows[at, 0] if side == QUERY else 0
    s = windows[at, 0] if side == SUBJECT else 0
    rows = whole[q : windows[at, 1] if side == QUERY else len(whole)]
    return whole, (rows, subject[s : windows[at, 1] if side == SUBJECT else len(subject)], q, s)


@inline
def mask_window(window: Window, best: Hsp, whole: Array, is_tested: bool, flags: Array, seg: Seg, room: Array) -> bool:
    """Put the subject in `room`, masked unless it is tested and is almost the query. False if SEG found nothing.

    `flags` are those of the letters that SEG masks, from the subject's start on. If there are none, SEG is run.
    """
    _, subject, q, s = window
    for letter in range(len(subject)):
        room[letter] = subject[letter]
    ours = whole[best.q_start : best.q_end]
    theirs = subject[best.s_start - s : best.s_end - s]
    if is_tested and is_near_identical(ours, theirs, whole[best.q_start - q :]):
        return True
    if len(flags) == 0:
        return bool(mask_sequence(seg, subject, room, any_int(X)))
    for letter in range(len(subject)):
        room[letter] = X if flags[s + letter] else subject[letter]
    return True


@inline
def _between_stops(letters: Array, start: int, end: int) -> slice:
    """The range, widened to near the stop codons on each side, or to the ends if there are none."""
    left = start
    right = end
    while left and letters[left - 1] != STOP:
        left -= 1
    while right < len(letters) and letters[right] != STOP:
        right += 1
    left = min(left + _STOP_MARGIN, start) if left else 0
    return slice(left, max(right - _STOP_MARGIN, end) if right < len(letters) else right)


@inline
def fit_window(
    window: Window,
    hsp: Hsp,
    masked: Array,
    side: int,
    query_letters: int,
    adjuster: Adjuster,
    rescaler: Rescaler,
    starts: Array,
) -> int:
    """Fit the scores to what an HSP sees, and return how. The caller has counted a query that is not translated."""
    rows, _, q, s = window
    if side == QUERY:
        frame = rows[_between_stops(rows, hsp.q_start - q, hsp.q_end - q)]
        query_letters = count_composition(adjuster, any_int(0), frame)
    counted = masked[_between_stops(masked, hsp.s_start - s, hsp.s_end - s)] if side == SUBJECT else masked
    if len(rescaler.rows):
        return fit_columns(rescaler, adjuster, hsp.context, starts, counted)
    return fit_matrix(adjuster, len(rows), query_letters, len(masked), counted)


@inline
def fitted_scores(rows: Array, adjuster: Adjuster, rescaler: Rescaler) -> tuple[Array, Array]:
    """Return the table that `fit_window` fills, and its row for each of the window's query letters."""
    return (rescaler.scores, rescaler.rows[: len(rows)]) if len(rescaler.rows) else (adjuster.scores, rows)


@inline
def move(hsp: Hsp, q: int, s: int) -> None:
    hsp.q_start = hsp.q_start + q
    hsp.q_end = hsp.q_end + q
    hsp.q_seed = hsp.q_seed + q
    hsp.s_start = hsp.s_start + s
    hsp.s_end = hsp.s_end + s
    hsp.s_seed = hsp.s_seed + s
