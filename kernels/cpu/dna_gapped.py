"""Score-only gapped extension of DNA seeds, by BLAST+'s rules for which to extend and from where.

Exact. kernels/cpu/greedy.py and kernels/cpu/xdrop.py have the recurrences.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.kernels.cpu import greedy, xdrop
from gpublast.kernels.cpu.covers import Covers, add_cover, clear, is_covered, make_covers
from gpublast.kernels.cpu.hitlists import Hit, longest_of_pairs, pair_end
from gpublast.kernels.jit import any_int, inline, kernel_for
from gpublast.kernels.layout import NO_ROOM, Array, DnaRules, Gaps, Profile, Sequences

_FIRST_CELLS = 1 << 13


def score_dna(
    seeds: Array, profile: Profile, subjects: Sequences, rules: DnaRules, gaps: Gaps, cutoffs: Array
) -> tuple[Array, int]:
    """The gapped hits that reach their context's cutoff, and the number of extensions made."""
    hits, covers, cells = np.empty_like(seeds), make_covers(len(seeds), rules.separation), _FIRST_CELLS
    while True:
        if rules.is_greedy:
            costs = greedy.make_costs(rules.reward, rules.penalty, gaps)
            run = _scorer(_greedily(greedy.extend_affine if costs.gap_first else greedy.extend_linear))
            tools: tuple[Any, ...] = costs, greedy.make_workspace(costs, cells), np.empty(0, np.uint8)
        else:
            query, subject = longest_of_pairs(seeds, profile, subjects)
            work = xdrop.make_workspace(min(subject, _reach(query, rules.reward, gaps.extend, gaps.xdrop)), query, gaps)
            run, tools = _scorer(_by_rows), (gaps, rules.reward, work)
        count, extensions = run(seeds, profile, subjects, cutoffs, tools, covers, hits)
        if count != NO_ROOM:
            return hits[:count], extensions
        cells *= 8


def _reach(letters: int, reward: int, extension: int, xdrop: int) -> int:
    """No live path takes more subject letters than this with so many query letters."""
    return letters + (letters * reward + xdrop) // extension + 2


_compiled_reach = inline(_reach)


@inline
def _by_rows(hit: Hit, scores: Array, query: Array, subject: Array, tools: Any) -> bool:
    """BLAST+ takes the subject as rows here, starts at the edge of a packed byte, and lets a weak seed drop less."""
    usual, reward, work = tools
    gaps = Gaps(usual.open, usual.extend, max(min(usual.xdrop, hit.score), usual.open + usual.extend))
    shift = 3 if hit.s_end >= hit.s_seed + 8 else 0
    hit.q_seed, hit.s_seed, hit.score = hit.q_seed + shift, hit.s_seed + shift, 0
    shift = 4 - hit.s_seed % 4
    shift -= 4 * (hit.q_seed + shift > len(query) or hit.s_seed + shift > len(subject))
    q, s = hit.q_seed + shift, hit.s_seed + shift
    first = max(s - _compiled_reach(max(q, 0), reward, gaps.extend, gaps.xdrop), 0)
    near = subject[first : s + _compiled_reach(len(query) - max(q, 0), reward, gaps.extend, gaps.xdrop)]
    for way in range(-1, 2, 2):
        back = way < 0
        score, width, height = xdrop.extend(
            scores, near, s - first - back, query, q - back, way, gaps, any_int(xdrop.FULL), work
        )
        hit.score += score
        if back:
            hit.q_start, hit.s_start = q - height, s - width
        else:
            hit.q_end, hit.s_end = q + height, s + width
    return True


@inline
def _into_run(reach: greedy.Reach) -> tuple[int, int, int]:
    """Half of the longest run that lies within an extension, and how far from the seed the middle of it is."""
    if reach.run_row >= reach.height or reach.run_column >= reach.width:
        return 0, 0, 0
    half = min(reach.height - reach.run_row, reach.width - reach.run_column, reach.run) // 2
    return half, reach.run_row + half, reach.run_column + half


@functools.cache
def _greedily(extend: Any) -> Any:
    def greedily(hit: Hit, scores: Array, query: Array, subject: Array, tools: Any) -> bool:
        costs, work, no_script = tools
        half, at = (hit.q_end - hit.q_start) // 2, any_int(0)
        q, s = hit.q_start + half, hit.s_start + half
        left = extend(query, q - 1, subject, s - 1, any_int(-1), costs, work, no_script, at)
        right = extend(query, q, subject, s, any_int(1), costs, work, no_script, at)
        hit.score, hit.q_start, hit.s_start = (left.score + right.score) // costs.scale, q - left.height, s - left.width
        hit.q_end, hit.s_end = q + right.height, s + right.width
        before, after = _into_run(left), _into_run(right)
        hit.q_seed, hit.s_seed = (
            (q + after[1], s + after[2]) if after[0] > before[0] else (q - before[1], s - before[2])
        )
        return bool(left.score != NO_ROOM and right.score != NO_ROOM)

    greedily.__name__ = extend.__name__
    return inline(greedily)


@functools.cache
def _scorer(extend_seed: Any) -> Callable[..., tuple[int, int]]:
    def score_dna(
        seeds: Array, profile: Profile, subjects: Sequences, cutoffs: Array, tools: Any, covers: Covers, hits: Array
    ) -> tuple[int, int]:
        count = extensions = start = 0
        while start < len(seeds):
            context, number, end = seeds[start].context, seeds[start].subject, pair_end(seeds, start)
            query = profile.rows[profile.starts[context] : profile.starts[context + 1] - 1]
            subject = subjects.letters[subjects.starts[number] : subjects.starts[number + 1] - 1]
            clear(covers, end - start)
            for at in range(start, end):
                if is_covered(covers, seeds[at]):
                    continue
                hits[count] = seeds[at]
                if not extend_seed(hits[count], profile.scores, query, subject, tools):
                    return NO_ROOM, 0
                extensions += 1
                if hits[count].score >= cutoffs[context]:
                    add_cover(covers, hits[count])
                    count += 1
            start = end
        return count, extensions

    return kernel_for(extend_seed, score_dna)
