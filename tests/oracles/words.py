"""Nucleotide seeding, a letter at a time. Sequences are lists of codes, with 16 added to a masked query letter."""

import itertools
from collections import defaultdict

from oracles.inputs import BASES, dna_codes

_ROUGH_ORDER = dna_codes("ACGTRYMKWSBDHVN-")


def run_from(query, subject, q, s):
    return sum(
        1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], zip(query[q:], subject[s:], strict=False))
    )


def word_hits(word, query, subject):
    """The cells at which a long enough run of matches starts, or a template matches."""
    cells = set()
    for template in word.templates or ["1" * word.size]:
        picks, places = [int(digit) for digit in template], defaultdict(list)
        for q in range(len(query) - word.span + 1):
            if set(letters := query[q : q + word.span]) <= set(BASES):
                places[tuple(itertools.compress(letters, picks))].append(q)
        for s in range(len(subject) - word.span + 1):
            cells |= {(q, s) for q in places[tuple(itertools.compress(subject[s : s + word.span], picks))]}
    return sorted((q, s) for q, s in cells if word.templates or 0 in (q, s) or query[q - 1] != subject[s - 1])


def climb(scores, xdrop, start=0, stops_below_zero=False):
    """The best running total before it falls by more than the X-drop, and the scores that it takes."""
    best, taken = start, 0
    for count, total in enumerate(itertools.accumulate(scores, initial=start)):
        if total > best:
            best, taken = total, count
        if best - total > xdrop or (stops_below_zero and taken and total < 0):
            break
    return best, taken


def rough_climbs(word, strands, q, subject, s, xdrop, lowest=0, highest=2**31):
    """The extension by whole bytes of the subject. `strands` are the query's contexts, with sentinels between them."""
    codes = {at: _ROUGH_ORDER.index(code % 16) for at, code in enumerate([0, *strands, 0], -1)}

    def score_of_byte(first):
        places, total = range(first + q - s, first + q - s + 4), 0
        for at in places:
            spill = codes.get(at + 1, 0) // 4 if at + 1 in places else 0
            is_same = (at in codes or spill == 3) and codes.get(at, 0) % 4 | spill == BASES.index(subject[at - q + s])
            total += word.reward if is_same else word.penalty
        return total

    edge = s + -s % 4
    sides = range(edge - 4, max(lowest, 0) - 1, -4), range(edge, min(highest, len(subject)) - 3, 4)
    return [climb(map(score_of_byte, side), xdrop) for side in sides]


def extension(query, q, subject, s, scores, xdrop):
    score, left = climb((scores[query[q - i]][subject[s - i]] for i in range(1, min(q, s) + 1)), xdrop)
    ahead = (scores[a][b] for a, b in zip(query[q:], subject[s:], strict=False))
    score, right = climb(ahead, xdrop, score, stops_below_zero=True)
    return score, left, right


def ungapped_hits(word, contexts, number, subject, scores, cutoff, xdrop):
    """Score, cell, and letters before and from it, for one of a query's contexts."""
    query, strands = contexts[number], [code for context in contexts for code in (*context, 0)][:-1]
    offset, found = sum(len(context) + 1 for context in contexts[:number]), []
    reached, waiting = {}, set()  # by diagonal: where the last hit ended, and whether it can be the first of two
    for q, s in word_hits(word, query, subject):
        diagonal = s - q
        if s < reached.get(diagonal, 0):
            continue
        is_second = diagonal in waiting and s + word.span - reached[diagonal] <= word.window
        reached[diagonal] = s + word.span
        waiting.add(diagonal)
        if word.window and not is_second:
            length = word.span if word.templates else min(run_from(query, subject, q, s), 2 * word.span)
            reached[diagonal] = s + length
            if length < 2 * word.span:
                continue
        score, left, right = extension(query, q, subject, s, scores, xdrop)
        if score < cutoff:
            continue
        rough = sum(best for best, _ in rough_climbs(word, strands, offset + q, subject, s, xdrop))
        if word.span < 11 or rough >= int(0.8 * cutoff):
            found.append((score, q, s, left, right))
            reached[diagonal] = s + right
            waiting.remove(diagonal)
    return found


def sampled_words(word, key, contexts, subject):
    """Each word that a sample of the subject finds, in BLAST+'s order: its context, cell, and masked letters before."""
    stride, met = word.span - key + 1, []
    for number, query in enumerate(contexts):
        for q, s in word_hits(word, query, subject):
            length = word.span if word.templates else run_from(query, subject, q, s)
            before = run_from([code % 16 for code in query[:q][::-1]], subject[:s][::-1], 0, 0)
            for sample in range(s + -s % stride, s + length - key + 1, stride):
                begin = max(sample - stride + 1, s - before)
                at = max(begin, s)
                column = number * (len(contexts[0]) + 1) + q + sample - s
                met.append((sample, -column if key > 8 else column, number, q + at - s, at, at - begin))
    return [each[2:] for each in sorted(met)]


def near_hits(word, key, distance, contexts, subject, scores, cutoffs, xdrops):
    """As `ungapped_hits`, but for both of a query's contexts, and a first hit may be on a near diagonal."""
    strands, latest, found = [*contexts[0], 0, *contexts[1]], {}, []
    for number, q, s, masked in sampled_words(word, key, contexts, subject):
        query, column = contexts[number], number * (len(contexts[0]) + 1) + q
        diagonal, begin = s - column, s - masked
        first, reached = latest.get(diagonal, (None, 0))  # a hit that was kept has no first letter
        if begin < reached:
            continue
        is_first = first is None or begin + word.span > reached + word.window
        end = s + (min(run_from(query, subject, q, s), 2 * word.span) if is_first and key < word.span else word.span)
        latest[diagonal] = begin, end
        is_lone = is_first and end - s < 2 * word.span
        if is_lone and not any(
            0 < abs(other - diagonal) <= min(distance, word.window - word.span)
            and start is not None
            and stop - max(other - diagonal, 0) >= begin + word.span - word.window
            and start + max(diagonal - other, 0) <= end - 2 * word.span
            for other, (start, stop) in latest.items()
        ):
            continue
        score, left, right = extension(query, q, subject, s, scores, xdrops[number])
        limits = xdrops[number], diagonal, diagonal + len(strands)
        (back, bytes_back), (on, bytes_on) = rough_climbs(word, strands, column, subject, s, *limits)
        if word.span >= 11 and back + on < int(0.8 * cutoffs[number]):
            score, left = back + on, min(4 * bytes_back - -s % 4, q)
            right = min(max(-s % 4 + 4 * bytes_on, end - s), len(query) - q)
        if is_lone or score >= cutoffs[number]:
            found.append((number, score, q, s, left, right))
            latest[diagonal] = None, s + right
    return found
