"""Local alignment with affine gaps, a cell at a time, in integers that cannot overflow."""


def best_local(query, subject, scores, gaps):
    """The best score, and the letters of each sequence up to the first cell that has it, by Gotoh's method."""
    h, e, best = [0] * (len(subject) + 1), [0] * (len(subject) + 1), (0, 0, 0)
    for i, row in enumerate(query, 1):
        diagonal = f = 0
        for j, letter in enumerate(subject, 1):
            e[j] = max(e[j], h[j] - gaps.open) - gaps.extend
            f = max(f, h[j - 1] - gaps.open) - gaps.extend
            diagonal, h[j] = h[j], max(0, diagonal + scores[row][letter], e[j], f)
            if h[j] > best[0]:
                best = h[j], i, j
    return best
