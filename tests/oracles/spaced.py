"""The seeds and filters of a fast search, for one query and one subject, in plain Python."""

from gpublast.kernels.cpu.spaced.spaced_hits import BAND, NEAR, REACH, ROWS
from gpublast.kernels.cpu.spaced.spaced_join import WINDOW
from gpublast.kernels.cpu.spaced.spaced_table import (
    BLOCK,
    DISTANCES,
    GROUPS,
    LEAD,
    LEAST_GROUPS,
    SKETCH_CLASSES,
    SKETCHED,
)
from oracles.inputs import codes

_GROUP_OF = {letter: group for group in GROUPS for letter in group}
_CLASS_OF = {letter: number for number, letters in enumerate(SKETCH_CLASSES) for letter in letters}


def _seeds(text, shape, least_told):
    for at in range(len(text) - len(shape) + 1):
        seed = tuple(_GROUP_OF.get(text[at + n]) for n, mark in enumerate(shape) if mark == "1")
        if None not in seed and len(set(seed)) >= LEAST_GROUPS and sum(map(GROUPS.get, seed)) >= least_told:
            yield seed, at + LEAD


def _around(text, place, width):
    return ("*" * width + text + "*" * width)[place + width // 2 :][:width]


def blocks(query, subject, scores, cutoff, sensitivity):
    """The diagonal and block of each seed that passes."""
    found = set()
    greatest = sensitivity.greatest_distances()
    for shape in sensitivity.shapes:
        table = {}
        for seed, q in _seeds(query, shape, sensitivity.least_told):
            table.setdefault(seed, []).append(q)
        for seed, s in _seeds(subject, shape, sensitivity.least_told):
            for q in table.get(seed, ()):
                pairs = list(zip(_around(query, q, SKETCHED), _around(subject, s, SKETCHED), strict=True))
                distance = sum(DISTANCES[_CLASS_OF.get(a, 1) ^ _CLASS_OF.get(b, 1)] for a, b in pairs)
                score = best = 0
                for a, b in zip(codes(_around(query, q, WINDOW)), codes(_around(subject, s, WINDOW)), strict=True):
                    best = max(best, score := max(score + scores[a][b], 0))
                if distance <= greatest[sum(map(GROUPS.get, seed))] and best >= cutoff:
                    found.add((q - s, s // BLOCK))
    return sorted(found)


def _band(query, subject, shift, since, until, scores, jump):
    best, state = 0, [0] * BAND
    for row, s in enumerate(range(since, until)):
        if row % ROWS == 0:
            state = [max(score, best - jump) for score in state]
        for lane, at in enumerate(range(s - BAND // 2, s + BAND // 2)):
            state[lane] = max(state[lane] + scores[query[s + shift]][subject[at]], 0) if 0 <= at < len(subject) else 0
        best = max(best, *state)
    return best


def hits(query, subject, found, scores, cutoff, xdrop, promise, jump):
    """The score, query range and subject range of each."""
    query, subject, covered = codes(query), codes(subject), {}
    for shift, block in found:
        low, high, first = max(0, -shift), min(len(subject), len(query) - shift), block * BLOCK
        if first < covered.get(shift, 0):
            continue
        begun = max(first - NEAR, low, covered.get(shift, 0))
        score = best = start = end = 0
        for s in range(begun, high):
            score += scores[query[s + shift]][subject[s]]
            if score > best:
                best, start, end = score, begun, s + 1
            if score <= 0:
                score, begun = 0, s + 1
            if s >= first + BLOCK + NEAR and (score < best - xdrop or not score):
                break
        if best >= cutoff:
            covered[shift], rows = end, (max(start - REACH, low), min(end + REACH, high))
            if best >= promise or _band(query, subject, shift, *rows, scores, jump) >= promise:
                yield best, start + shift, end + shift, start, end
