"""SEG (Wootton and Federhen, 1993): find stretches of protein that have low complexity.

Recurrence  A window whose entropy is at most `low` starts a stretch, which grows over the windows up to `high`.
            The stretch is then trimmed, by at most 50 letters, to the part whose composition is least probable.
Layout      A composition is kept as counts of counts, so a window moves by one letter in constant time. Running sums
            rule out most windows. The others are summed afresh, in BLAST+'s order, since rounding decides ties.
Range       Doubles. Log factorials are rounded to six places, as BLAST+'s table is, since that decides ties.
Result      Exact: the letters that BLAST+ masks.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import CODES, STANDARD, Array, Sequences

_MOST_TRIMMED = 50
_MOST_UNKNOWN = 2  # a window with more non-standard letters than this has no entropy
_IS_STANDARD = np.isin(np.arange(CODES), STANDARD)
_TABLED = 10001
_DRIFT = 1e-4  # far more than rounding can add to a running sum
_LOG_LETTERS = math.log(len(STANDARD))


class Seg(NamedTuple):
    """SEG's parameters, tables and working memory."""

    window: int
    low: float
    high: float
    terms: Array  # [unknown letters, count]: what a letter that occurs so often adds to a window's entropy
    log_factorials: Array
    entropies: Array  # by the window's first letter
    counts: Array  # by letter
    tallies: Array  # by count: how many letters occur so often


@functools.cache
def _log_factorials() -> Array:
    return np.round(np.append(0, np.cumsum(np.log(np.arange(1, _TABLED, dtype=np.longdouble)))), 6).astype(float)


def make_seg(window: int, low: float, high: float, longest: int) -> Seg:
    shares = np.arange(window + 1) / (window - np.arange(_MOST_UNKNOWN + 1)).clip(1)[:, None]
    terms = -shares * np.log2(shares, out=np.zeros_like(shares), where=shares > 0)
    memory = np.empty(longest), np.empty(CODES, np.int64), np.zeros(max(longest, window) + 2, np.int64)
    return Seg(window, float(low), float(max(low, high)), terms, _log_factorials(), *memory)


@inline
def _count(seg: Seg, letter: int, change: int) -> int:
    """Add a letter to the composition or take it out, and return its new count."""
    if not _IS_STANDARD[letter]:
        return 0
    seg.tallies[np.uint64(seg.counts[letter])] -= 1
    seg.counts[letter] += change
    seg.tallies[np.uint64(seg.counts[letter])] += 1
    return int(seg.counts[letter])


@inline
def _clear(seg: Seg, most: int) -> None:
    for letter in range(CODES):
        seg.counts[letter] = 0
    for count in range(most + 2):
        seg.tallies[count] = 0
    seg.tallies[0] = len(STANDARD)


@inline
def _count_for_entropy(seg: Seg, letter: int, change: int) -> float:
    """As `_count`, but it returns the change in the entropy of a window that has only standard letters."""
    if not _IS_STANDARD[letter]:
        return 0.0
    count = _count(seg, letter, change)
    return float(seg.terms[0, np.uint64(count)] - seg.terms[0, np.uint64(count - change)])


@step
def _fill_entropies(seg: Seg, letters: Array) -> None:
    """Those above `high` may be inexact."""
    _clear(seg, seg.window)
    unknown = 0
    running = 0.0
    for at in range(len(letters)):
        running += _count_for_entropy(seg, letters[at], 1)
        unknown += not _IS_STANDARD[letters[at]]
        first = at - seg.window + 1
        if first >= 0:
            entropy = running
            if unknown > _MOST_UNKNOWN:
                entropy = math.inf
            elif unknown or running <= seg.high + _DRIFT:
                entropy = 0.0
                for count in range(1, seg.window + 1):
                    entropy += seg.tallies[count] * seg.terms[unknown, count]
            seg.entropies[first] = entropy
            running += _count_for_entropy(seg, letters[first], -1)
            unknown -= not _IS_STANDARD[letters[first]]


@inline
def _log_factorial(seg: Seg, n: int) -> float:
    return float(seg.log_factorials[np.uint64(n)]) if n < _TABLED else (n + 0.5) * math.log(n) - n + 0.9189385332


@inline
def _log_probability(seg: Seg, length: int, highest: int) -> float:
    """Of this composition under any naming of its letters, when all letters are equally likely."""
    namings = seg.log_factorials[len(STANDARD)]
    orders = _log_factorial(seg, length)
    for count in range(highest, 0, -1):
        tally = seg.tallies[np.uint64(count)]
        if tally:
            namings -= seg.log_factorials[np.uint64(tally)]
            for _ in range(tally if count > 1 else 0):
                orders -= _log_factorial(seg, count)
    if seg.tallies[0] < len(STANDARD):
        namings -= seg.log_factorials[np.uint64(seg.tallies[0])]
    return float(namings + orders - length * _LOG_LETTERS)


@inline
def _count_for_probability(seg: Seg, letter: int, change: int) -> float:
    """As `_count`, but it returns the change in the log probability. That holds while counts are in the table."""
    if not _IS_STANDARD[letter]:
        return 0.0
    table = seg.log_factorials
    count = _count(seg, letter, change)
    left = np.uint64(seg.tallies[np.uint64(count - change)])
    joined = np.uint64(seg.tallies[np.uint64(count)])
    namings = table[left + np.uint64(1)] - table[left] - table[joined] + table[joined - np.uint64(1)]
    return float(
        namings + table[np.uint64(min(count - change, _TABLED - 1))] - table[np.uint64(min(count, _TABLED - 1))]
    )


@step
def _trim(seg: Seg, letters: Array, start: int, end: int) -> tuple[int, int]:
    least = 1.0
    best = (start, end)
    for length in range(end - start, max(1, end - start - _MOST_TRIMMED), -1):
        _clear(seg, length)
        highest = 0
        running = -math.inf
        if length < _TABLED:
            running = seg.log_factorials[np.uint64(length)] - length * _LOG_LETTERS
        for at in range(start, end):
            running += _count_for_probability(seg, letters[at], 1)
            highest = max(highest, seg.counts[letters[at]])
            first = at - length + 1
            if first >= start:
                probability = _log_probability(seg, length, highest) if running < least + _DRIFT else running
                if probability < least:
                    least = probability
                    best = (first, at + 1)
                running += _count_for_probability(seg, letters[first], -1)
    return best


@step
def _next_stretch(seg: Seg, letters: Array, first: int, stop: int) -> tuple[int, int, int, int]:
    """The first stretch among the windows from `first` to `stop`.

    Returns its start and end, the window to go on from, and where a second look at the letters trimmed from its
    left should start. That is its own start if it needs none.
    """
    for trigger in range(first, stop):
        if seg.entropies[trigger] <= seg.low:
            left = right = trigger
            while left > first and seg.entropies[left - 1] <= seg.high:
                left -= 1
            while right + 1 < stop and seg.entropies[right + 1] <= seg.high:
                right += 1
            start, end = _trim(seg, letters, left, right + seg.window)
            return start, end, min(right + 1, end), left if trigger + seg.window <= start else start
    return 0, 0, stop, 0


@inline
def _second_look(seg: Seg, letters: Array, window: int, before: int) -> tuple[int, int]:
    """Return a stretch among the letters that were trimmed from the left of another. BLAST+ keeps only the last."""
    last_start = last_end = 0
    while window < before - seg.window + 1:
        start, end, window, _ = _next_stretch(seg, letters, window, before - seg.window + 1)
        if end:
            last_start = start
            last_end = end
    return last_start, last_end


@step
def mask_sequence(seg: Seg, letters: Array, masked: Array, mark: int) -> bool:
    """Write `mark` into `masked` wherever `letters` has low complexity, and say whether it has any."""
    _fill_entropies(seg, letters)
    window = any_int(0)
    stop = len(letters) - seg.window + 1
    found = False
    while window < stop:
        start, end, window, again = _next_stretch(seg, letters, window, stop)
        left_start, left_end = _second_look(seg, letters, again, start)
        for at in range(left_start, left_end):
            masked[at] = mark
        for at in range(start, end):
            masked[at] = mark
            found = True
    return found


@kernel
def mask_sequences(seg: Seg, letters: Array, starts: Array, masked: Array, mark: int) -> None:
    for number in range(len(starts) - 1):
        start = starts[number]
        end = starts[number + 1] - 1
        mask_sequence(seg, letters[start:end], masked[start:end], mark)


def list_stretches(seg: Seg, sequences: Sequences) -> Array:
    """Return a row of sequence, start and end for each stretch, in the order found. Stretches may overlap."""

    def run(capacity: int) -> tuple[Array, int]:
        rows = np.empty((capacity, 3), np.int64)
        return rows, _list_stretches(seg, sequences, rows)

    return until_it_fits(run, len(sequences.letters) // 16 + 1)


@inline
def _append(rows: Array, count: int, number: int, start: int, end: int) -> int:
    if start < end and count < len(rows):
        rows[count, 0] = number
        rows[count, 1] = start
        rows[count, 2] = end
    return count + (start < end)


@kernel
def _list_stretches(seg: Seg, sequences: Sequences, rows: Array) -> int:
    count = 0
    for number in range(len(sequences.starts) - 1):
        letters = sequences.letters[sequences.starts[number] : sequences.starts[number + 1] - 1]
        _fill_entropies(seg, letters)
        window = any_int(0)
        stop = len(letters) - seg.window + 1
        while window < stop:
            start, end, window, again = _next_stretch(seg, letters, window, stop)
            left_start, left_end = _second_look(seg, letters, again, start)
            count = _append(rows, count, number, left_start, left_end)
            count = _append(rows, count, number, start, end)
    return count
