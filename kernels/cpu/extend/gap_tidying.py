"""Tidy the gaps of a greedy alignment, as BLAST+ does: long runs of matches grow, and near opposite gaps cancel.

Layout      The script becomes a table of runs, each a row of kind and length, and is then written back.
Result      Exact. The ends stay, and the score is found again afterwards.
"""

from gpublast.kernels.jit import inline, step
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, Array

_LONG = 12


@inline
def is_same(query: Array, q: int, subject: Array, s: int) -> bool:
    """Whether two letters are equal, even if the subject's is marked as ambiguous."""
    return bool(0 <= q < len(query) and 0 <= s < len(subject) and query[q] == subject[s] & 15)


@step
def _grow(runs: Array, number: int, way: int, letters: int) -> bool:
    """Lengthen a run over its neighbours on one side, whose gaps become one. False if they are too short."""
    at = number
    q_owed = letters
    s_owed = letters
    while q_owed > 0 or s_owed > 0:
        at += way
        if not 0 <= at < len(runs):
            return False
        q_owed -= runs[at, 1] * (runs[at, 0] != QUERY_GAP)
        s_owed -= runs[at, 1] * (runs[at, 0] != SUBJECT_GAP)
    runs[at, 0] = MATCH
    runs[at, 1] = -max(q_owed, s_owed)
    for between in range(number + way, at, way):
        runs[between, 1] = 0
    runs[number, 1] += letters
    runs[number + way, 1] = abs(q_owed - s_owed)
    runs[number + way, 0] = QUERY_GAP if q_owed > s_owed else SUBJECT_GAP
    return True


@step
def _join(runs: Array) -> int:
    """Drop empty runs, join like ones, and turn touching opposite gaps into matches. Returns how many are left."""
    count = 0
    for at in range(len(runs)):
        kind = runs[at, 0]
        length = runs[at, 1]
        if length == 0:
            continue
        if count and kind == runs[count - 1, 0]:
            runs[count - 1, 1] += length
        elif count == 0 or kind == MATCH or runs[count - 1, 0] == MATCH:
            runs[count, 0] = kind
            runs[count, 1] = length
            count += 1
        else:
            if count == 1:  # the alignment starts with a gap, so the matches need a run of their own
                runs[1, 0] = runs[0, 0]
                runs[1, 1] = runs[0, 1]
                runs[0, 0] = MATCH
                runs[0, 1] = 0
                count = 2
            spare = runs[count - 1, 1] - length
            runs[count - 2, 1] += min(length, runs[count - 1, 1])
            runs[count - 1, 0] = kind if spare < 0 else runs[count - 1, 0]
            runs[count - 1, 1] = abs(spare)
            count -= spare == 0
    return count


@inline
def _grow_long_runs(runs: Array, query: Array, q: int, q_end: int, subject: Array, s: int, s_end: int) -> None:
    q_start = q
    for number in range(len(runs)):
        kind = runs[number, 0]
        length = runs[number, 1]
        before = after = 0
        if kind == MATCH and length >= _LONG:
            while number and q - before > q_start and is_same(query, q - before - 1, subject, s - before - 1):
                before += 1
            q = q + length - 1
            s = s + length - 1
            while number < len(runs) - 1 and q + 2 < q_end and s + 2 < s_end:  # at an end, BLAST+ stays a letter behind
                q += 1
                s += 1
                if not is_same(query, q, subject, s):
                    break
                after += 1
            if (before == 0 or _grow(runs, number, -1, before)) and after:
                _grow(runs, number, 1, after)
        else:
            q = q + length * (kind != QUERY_GAP)
            s = s + length * (kind != SUBJECT_GAP)


@inline
def _matches(query: Array, q: int, subject: Array, s: int, length: int) -> int:
    count = 0
    for at in range(length):
        count += is_same(query, q + at, subject, s + at)
    return count


@inline
def _cancel_gaps(runs: Array, query: Array, q: int, subject: Array, s: int) -> None:
    for number in range(len(runs)):
        kind = runs[number, 0]
        if kind != MATCH and number > 1 and kind != runs[number - 2, 0] and runs[number - 2, 1] > 0:
            first = runs[number - 2, 1]
            middle = runs[number - 1, 1]
            last = runs[number, 1]
            shared = min(first, last)
            q_gain, s_gain = (shared, 0) if kind == SUBJECT_GAP else (0, shared)
            if first + middle + last < _LONG and _matches(
                query, q - middle - s_gain, subject, s - middle - q_gain, middle + shared
            ) + shared >= _matches(query, q - middle, subject, s - middle, middle):
                runs[number - 2, 1] = first - shared
                runs[number - 1, 1] = middle + shared
                runs[number, 1] = last - shared
                q = q + q_gain
                s = s + s_gain
        q = q + runs[number, 1] * (kind != QUERY_GAP)
        s = s + runs[number, 1] * (kind != SUBJECT_GAP)


@step
def tidy_gaps(script: Array, query: Array, q: int, q_end: int, subject: Array, s: int, s_end: int, room: Array) -> int:
    """Rewrite the script of an alignment, and return its new length. `room` has two entries for each of its runs."""
    count = 0
    for at in range(len(script)):
        if at == 0 or script[at] != script[at - 1]:
            room[count, 0] = script[at]
            room[count, 1] = 0
            count += 1
        room[count - 1, 1] += 1
    if count < 2:
        return len(script)
    _grow_long_runs(room[:count], query, q, q_end, subject, s, s_end)
    count = _join(room[:count])
    _cancel_gaps(room[:count], query, q, subject, s)
    length = 0
    for number in range(_join(room[:count])):
        for _ in range(min(room[number, 1], len(script) - length)):
            script[length] = room[number, 0]
            length += 1
    return length
