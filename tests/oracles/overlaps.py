"""All-pairs exact overlaps, by trying every shift of every pair."""

import itertools

_COMPLEMENTS = str.maketrans("ACGT", "TGCA")


def other_strand(letters):
    return letters.translate(_COMPLEMENTS)[::-1]


def paf(reads, least):
    """`reads` are pairs of an id and upper-case letters."""
    lines = []
    for ((a, query), (b, target)), strand in itertools.product(itertools.combinations(reads, 2), "+-"):
        for start, end, shift in _joins(query, target if strand == "+" else other_strand(target), least):
            first = start - shift if strand == "+" else len(target) - (end - shift)
            size = end - start
            row = a, len(query), start, end, strand, b, len(target), first, first + size, size, size, 255
            lines.append("\t".join(map(str, row)) + "\n")
    return "".join(lines)


def _joins(query, target, least):
    after, before, inside = [], [], []
    for shift in sorted(range(least - len(target), len(query) - least + 1), key=abs):
        start, end = max(shift, 0), min(shift + len(target), len(query))
        letters = query[start:end]
        if letters == target[start - shift : end - shift] and len(letters) >= least and set(letters) <= set("ACGT"):
            is_after = end == len(query) and shift >= 0
            is_before = start == 0 and end == shift + len(target)
            for kind, holds in ((after, is_after), (before, is_before), (inside, not (is_after or is_before))):
                if holds:
                    kind.append((start, end, shift))
    return dict.fromkeys(after[:1] + before[:1] + inside[:1])
