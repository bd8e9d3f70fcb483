"""BLAST+'s quick test of whether two stretches are almost the same, which spares a subject its masking.

It counts identities greedily from the left, then from the right, then around shared words of eight in between.
The count is a heuristic, and the verdict is BLAST+'s exactly, so its off-by-one margins are kept.
"""

from gpublast.kernels.jit import any_int, inline, step
from gpublast.kernels.layout import MASKED, Array, C, U, X

_LEAST_SHARE = 0.95
_LONGEST_SKIP = 7
_WORD = 8


@inline
def _same(query: Array, q: int, subject: Array, s: int) -> bool:
    return bool((X if query[q] == MASKED else C if query[q] == U else query[q]) == subject[s])


@step
def _follow(query: Array, subject: Array, way: int) -> tuple[int, int, int]:
    """Follow identities from the left end (way 1) or the right, over short skips that two identities end.

    Returns the identities, and the letters of each stretch that were passed.
    """
    q_first, s_first = (0, 0) if way > 0 else (len(query) - 1, len(subject) - 1)
    q_room = len(query) - (way < 0)
    s_room = len(subject) - (way < 0)
    identities = q = s = 0
    while q < q_room and s < s_room:
        if _same(query, q_first + way * q, subject, s_first + way * s):
            identities = identities + 1
            q += 1
            s += 1
            continue
        before = identities
        for attempt in range(3 * min(_LONGEST_SKIP, q_room - q - 2, s_room - s - 2)):
            skip = attempt // 3 + 1
            kind = attempt % 3  # the skip is in both sequences, in the query, or in the subject
            q_next = q + skip * (kind != 2)
            s_next = s + skip * (kind != 1)
            q_at = q_first + way * q_next
            s_at = s_first + way * s_next
            if _same(query, q_at, subject, s_at) and _same(query, q_at + way, subject, s_at + way):
                identities = identities + 2
                q = q_next + 2
                s = s_next + 2
                break
        if identities == before:
            break
    return identities, q, s


@inline
def _find_word(query: Array, q_from: int, subject: Array, s: int) -> int:
    for q in range(q_from, len(query) - _WORD):
        length = 0
        while length < _WORD and (X if query[q + length] == MASKED else query[q + length]) == subject[s + length]:
            length += 1
        if length == _WORD:
            return q
    return -1


@step
def is_near_identical(query: Array, subject: Array, worded: Array) -> bool:
    """Words are looked for in `worded`. It should be the query, but in a frame's window BLAST+ takes another part."""
    left = any_int(-1)
    right = any_int(1)
    shorter = min(len(query), len(subject))
    identities, q, s = _follow(query, subject, right)
    query = query[q:]
    subject = subject[s:]
    worded = worded[q:]
    more, q, s = _follow(query, subject, left)
    identities += more
    query = query[: len(query) - q]
    subject = subject[: len(subject) - s]
    q_from = s_from = s = 0
    while s < len(subject) - _WORD:
        q = _find_word(worded[: len(query)], q_from, subject, s)
        if q < 0:
            s += 1
            continue
        before, _, _ = _follow(query[q_from:q], subject[s_from:s], left)
        after, q_passed, s_passed = _follow(query[q + _WORD :], subject[s + _WORD :], right)
        identities += before + _WORD + after
        q_from = q + _WORD + q_passed
        s_from = s + _WORD + s_passed
        s = s_from
    return identities / shorter > _LEAST_SHARE
