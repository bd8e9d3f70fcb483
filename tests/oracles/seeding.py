"""Seeding as the textbooks give it: list each query word's neighbours, then look up each word of the subject."""

from collections import defaultdict

from gpublast.kernels.layout import MASKED
from oracles.inputs import EVERY


def best_segments(query, subject, scores):
    """The best gapless score on each diagonal, which is numbered subject position less query position."""
    best, running = defaultdict(int), defaultdict(int)
    for q, a in enumerate(query):
        for s, b in enumerate(subject):
            running[s - q] = max(0, running[s - q] + scores[a][b])
            best[s - q] = max(best[s - q], running[s - q])
    return best


def neighbours(word, scores, threshold, alphabet=EVERY):
    """The words that score at least the threshold against this one."""
    if not word:
        return [()]
    first, *rest = word
    best_rest = sum(max(scores[a][b] for b in alphabet) for a in rest)
    return [
        (letter, *others)
        for letter in alphabet
        if scores[first][letter] + best_rest >= threshold
        for others in neighbours(rest, scores, threshold - scores[first][letter], alphabet)
    ]


def word_hits(query, subject, scores, size, threshold):
    """The (query position, subject position) of each word hit, in subject order. A word always finds itself."""
    table = defaultdict(list)
    for q in range(len(query) - size + 1):
        word = tuple(query[q : q + size])
        if MASKED not in word:
            for neighbour in {word, *neighbours(word, scores, threshold)}:
                table[neighbour].append(q)
    return [(q, s) for s in range(len(subject)) for q in table.get(tuple(subject[s : s + size]), [])]


def walk(steps, score, xdrop, stop_at_zero):
    """Add steps until the sum is xdrop below its best. Returns the best, its steps, and the steps before the stop."""
    sums = [score]
    for step in steps:
        total = sums[-1] + step
        if max(sums) - total >= xdrop or (stop_at_zero and total <= 0):
            break
        sums.append(total)
    return max(sums), sums.index(max(sums)), len(sums) - 1


def _best_part(word):
    """The first best run of a word's scores, and the last place where the running score was back at zero."""
    best, low = (0, 0, len(word)), 0
    for end in range(1, len(word) + 1):
        if sum(word[low:end]) <= 0:
            low = end
        elif sum(word[low:end]) > best[0]:
            best = sum(word[low:end]), low, end
    return *best, low


def ungapped_hits(query, subject, scores, size, threshold, window, xdrop, cutoff):
    """The (query start, subject start, length, score) of each hit."""
    found, waiting, explored = [], {}, {}
    for q, s in word_hits(query, subject, scores, size, threshold):
        at, diagonal = min(q, s), s - q
        if at < explored.get(diagonal, 0):
            continue
        earlier = waiting.get(diagonal)
        if window and (earlier is None or at - earlier >= window):
            waiting[diagonal] = at
            continue
        if window and at - earlier < size:
            continue
        line = [scores[a][b] for a, b in zip(query[q - at :], subject[s - at :], strict=False)]
        word = line[at : at + size]
        if window:
            score, cut = 0, 0
            start = end = at + max(range(size + 1), key=lambda length: sum(word[:length]))
        else:
            score, first, last, low = _best_part(word)
            start, end, cut = at + first, at + last, low - first
        score, left, _ = walk(line[:start][::-1], score, xdrop, stop_at_zero=False)
        start -= left
        if not window or start <= earlier + size:
            score, right, seen = walk(line[end:], score, xdrop, stop_at_zero=True)
            waiting[diagonal], explored[diagonal] = None, end + seen - size + 1
            end += right
        else:
            waiting[diagonal] = at
        if score >= cutoff and end - cut > start:
            found.append((q - at + start, s - at + start, end - cut - start, score))
    return found
