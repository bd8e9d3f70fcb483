"""SEG, with every window's composition counted afresh."""

import functools
import math
from collections import Counter

from oracles.inputs import USUAL


def _counts(letters):
    return sorted((count for letter, count in Counter(letters).items() if letter in USUAL), reverse=True)


def entropy(letters):
    counts = _counts(letters)
    if len(letters) - sum(counts) > 2:
        return math.inf
    return -sum(count / sum(counts) * math.log2(count / sum(counts)) for count in counts)


@functools.cache
def _log_factorial(n):
    """In millionths, as BLAST+ rounds it."""
    return round(1e6 * math.log(math.factorial(n)))


def log_probability(letters):
    counts = _counts(letters)
    alike = [*Counter(counts).values(), 20 - len(counts)] if counts else []
    namings = _log_factorial(20) - sum(map(_log_factorial, alike))
    orders = _log_factorial(len(letters)) - sum(map(_log_factorial, counts))
    return (namings + orders) / 1e6 - len(letters) * math.log(20)


def _trim(letters, start, end):
    lengths = range(end - start, max(1, end - start - 50), -1)
    parts = [(first, first + length) for length in lengths for first in range(start, end - length + 1)]
    return min(parts, key=lambda part: log_probability(letters[slice(*part)]), default=(start, end))


def stretches(letters, window, low, high, start=0, end=None):
    """The (start, end) of each stretch of low complexity."""
    firsts = range(start, (len(letters) if end is None else end) - window + 1)
    entropies = {first: entropy(letters[first : first + window]) for first in firsts}
    found, resume = [], start
    for trigger in firsts:
        if trigger < resume or entropies[trigger] > low:
            continue
        left = right = trigger
        while left > resume and entropies[left - 1] <= high:
            left -= 1
        while entropies.get(right + 1, math.inf) <= high:
            right += 1
        first, last = _trim(letters, left, right + window)
        if trigger + window <= first:  # the trigger itself was trimmed away, so the left part gets another look
            found += stretches(letters, window, low, high, left, first)[-1:]
        found.append((first, last))
        resume = min(right + 1, last)
    return found
