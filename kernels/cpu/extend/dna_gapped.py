"""Score-only gapped extension of DNA seeds, by BLAST+'s rules for which to extend and from where.

Exact. kernels/cpu/extend/greedy.py and kernels/cpu/extend/xdrop.py have the recurrences.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.kernels.common.containment import Containment, add_container, clear, is_contained, make_containment
from gpublast.kernels.common.hsp_lists import Hsp, longest_of_pairs, pair_end, pair_of
from gpublast.kernels.cpu.extend import greedy, greedy_affine, xdrop, xdrop_lanes
from gpublast.kernels.cpu.extend.greedy_rows import Reach
from gpublast.kernels.cpu.extend.known_sides import Start, make_known_sides, recall, remember, tag_of
from gpublast.kernels.cpu.extend.xdrop_lanes import EXTENSION, FAR, UNFINISHED, aim
from gpublast.kernels.cpu.simd.byte_lanes import TILE
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import any_int, family, inline, kernel, kernel_for, uint64
from gpublast.kernels.layout import NO_ROOM, Array, DnaRules, Gaps, Profile, Sequences

STOPPED = -1
_FIRST_CELLS = 1 << 13
_LINES = 12  # cache lines of a subject that are asked for before a greedy extension
_WEAK = 2  # X-drops: a seed that scores less is probably chance, and soon dies
_LIKELY_ROWS = 512  # of a stronger one


def score_dna(
    seeds: Array,
    profile: Profile,
    subjects: Sequences,
    rules: DnaRules,
    gaps: Gaps,
    cutoffs: Array,
    floors: Array | None = None,
) -> tuple[Array, int]:
    """The gapped HSPs that reach their context's cutoff, and the number of extensions made.

    With a floor for each context, a greedy extension that can no longer reach it may stop. A pair's first such HSP is
    returned with the score STOPPED. Its later HSPs are then not BLAST+'s, but include any that reach the floor.
    """
    floors = np.zeros_like(cutoffs) if floors is None else floors.astype(cutoffs.dtype)
    hsps = np.empty_like(seeds)
    containment = make_containment(len(seeds), rules.separation)
    cells = _FIRST_CELLS
    while True:
        if rules.is_greedy:
            costs = greedy.make_costs(rules.reward, rules.penalty, gaps)
            run = _scorer(_greedily(greedy_affine.extend_affine if costs.gap_first else greedy.extend_linear))
            memory = make_known_sides(len(seeds), len(subjects.starts) - 1), profile.starts, subjects
            tools: tuple[Any, ...] = costs, greedy.make_workspace(costs, cells), np.empty(0, np.uint8), memory
        else:
            query, subject = longest_of_pairs(seeds, profile, subjects)
            work = xdrop.make_workspace(min(subject, _reach(query, rules.reward, gaps.extend, gaps.xdrop)), query, gaps)
            sides = _sides_in_lanes(seeds, profile, subjects, rules, gaps)
            run = _scorer(_by_rows)
            tools = (gaps, rules.reward, work, sides)
        count, extensions = run(seeds, profile, subjects, cutoffs, floors, tools, containment, hsps)
        if count != NO_ROOM:
            return hsps[:count], extensions
        cells *= 8


def may_reach(
    seeds: Array, profile: Profile, subjects: Sequences, rules: DnaRules, gaps: Gaps, cutoffs: Array
) -> Array:
    """Say which seeds, in any order, may reach their context's cutoff by X-drop extension. Only weak ones are tried."""
    is_strong: Array = seeds["score"] >= _WEAK * gaps.xdrop
    weak = seeds.compress(~is_strong)
    left, right = _sides_in_lanes(weak, profile, subjects, rules, gaps)["score"].reshape(-1, 2).T
    reaches = is_strong.copy()
    reaches[~is_strong] = (np.minimum(left, right) == UNFINISHED) | (left + right >= cutoffs.take(weak["context"]))
    return reaches


def _reach(letters: int, reward: int, extension: int, xdrop: int) -> int:
    """No live path takes more subject letters than this with so many query letters."""
    return letters + (letters * reward + xdrop) // extension + 2


_compiled_reach = inline(_reach)


@inline
def _start(seed: Hsp, query: Array, subject: Array, usual: Gaps) -> tuple[int, int, int, Gaps]:
    """How far BLAST+ moves the seed, the cell at the next edge of a packed byte, and a weak seed's lower X-drop."""
    move = 3 if seed.s_end >= seed.s_seed + 8 else 0
    shift = move + 4 - (seed.s_seed + move) % 4
    shift -= 4 * (seed.q_seed + shift > len(query) or seed.s_seed + shift > len(subject))
    gaps = Gaps(usual.open, usual.extend, max(min(usual.xdrop, seed.score), usual.open + usual.extend))
    return move, seed.q_seed + shift, seed.s_seed + shift, gaps


@inline
def _ask_for(letters: Array, middle: int, lines: int) -> None:
    for line in range(lines):
        prefetch(letters, middle + 64 * line - 32 * (lines - 1))


def _sides_in_lanes(seeds: Array, profile: Profile, subjects: Sequences, rules: DnaRules, gaps: Gaps) -> Array:
    """Each seed's left and right extension, where a lane can tell."""
    sides = np.empty(2 * len(seeds), EXTENSION)
    _aim_sides(seeds, profile, subjects, gaps, sides)
    xdrop_lanes.score_all(sides, profile.rows, subjects.letters, rules.reward, rules.penalty, gaps)
    return sides


@kernel
def _aim_sides(seeds: Array, profile: Profile, subjects: Sequences, usual: Gaps, sides: Array) -> None:
    """A strong seed that is not its pair's first will probably be covered, so it is left out."""
    for number in range(len(seeds)):
        seed = seeds[number]
        before = seeds[uint64(max(number - 1, 0))]
        query, subject = pair_of(seed, profile, subjects)
        _, q, s, gaps = _start(seed, query, subject, usual)
        starts = profile.starts[uint64(seed.context)], subjects.starts[uint64(seed.subject)]
        is_first = number == 0 or before.context != seed.context or before.subject != seed.subject
        for side in range(2):
            extension = sides[2 * number + side]
            aim(extension, side, starts, (q, s), (len(query), len(subject)), gaps.xdrop)
            rows = min(extension.q_room, extension.s_room, _LIKELY_ROWS) if is_first else FAR
            extension.rows = TILE if seed.score < _WEAK * usual.xdrop else rows


@inline
def _by_rows(hsp: Hsp, number: int, floor: int, scores: Array, query: Array, subject: Array, tools: Any) -> bool:
    """BLAST+ takes the subject as rows here."""
    usual, reward, work, sides = tools
    move, q, s, gaps = _start(hsp, query, subject, usual)
    hsp.q_seed = hsp.q_seed + move
    hsp.s_seed = hsp.s_seed + move
    hsp.score = 0
    for side in range(2):
        found = sides[uint64(2 * number + side)]
        score = found.score
        width = found.q_taken
        height = found.s_taken
        if score == UNFINISHED:
            reach = _compiled_reach(max(len(query) - q if side else q, 0), reward, gaps.extend, gaps.xdrop)
            first = max(s - reach, 0)
            mode = any_int(xdrop.FULL)
            near = subject[first : s + reach]
            s_from = s - first + side - 1
            score, height, width = xdrop.extend(
                scores, near, s_from, query, q + side - 1, 2 * side - 1, gaps, mode, work
            )
        hsp.score += score
        if side:
            hsp.q_end = q + width
            hsp.s_end = s + height
        else:
            hsp.q_start = q - width
            hsp.s_start = s - height
    return True


@inline
def _into_run(reach: Reach) -> tuple[int, int, int]:
    """Half of the longest run that lies within an extension, and how far from the seed the middle of it is."""
    if reach.run_row >= reach.height or reach.run_column >= reach.width:
        return 0, 0, 0
    half = min(reach.height - reach.run_row, reach.width - reach.run_column, reach.run) // 2
    return half, reach.run_row + half, reach.run_column + half


@family
def _greedily(extend: Any) -> Any:
    @inline
    def side(hsp: Hsp, query: Array, q: int, subject: Array, s: int, way: int, tools: Any) -> Reach:
        """Extend from the edge before letters q and s, unless the result is known."""
        costs, work, no_script, (known, query_starts, subjects) = tools
        back = way < 0
        origin = way * (query_starts[uint64(hsp.context)] + q + 1)
        start = Start(origin, subjects.starts[uint64(hsp.subject)] + s - back, s if back else len(subject) - s)
        tag = 0
        if len(known.sides):
            tag = tag_of(start, subjects.letters)
            reach = recall(known, tag, start, subjects.letters)
            if reach.seen:
                return reach
        found: Reach = extend(query, q - back, subject, s - back, way, costs, work, no_script, any_int(0))
        if len(known.sides):
            remember(known, tag, start, found)
        return found

    def greedily(hsp: Hsp, number: int, floor: int, scores: Array, query: Array, subject: Array, tools: Any) -> bool:
        costs = tools[0]
        half = (hsp.q_end - hsp.q_start) // 2
        q = hsp.q_start + half
        s = hsp.s_start + half
        rooms = min(q, s), min(len(query) - q, len(subject) - s)
        way = any_int(1 if rooms[1] > rooms[0] else -1)  # the longer side has more to lose, so it goes first
        first = side(hsp, query, q, subject, s, way, tools)
        if first.score != NO_ROOM and first.score + 2 * costs.half * min(rooms) < floor * costs.scale:
            hsp.score = STOPPED
            return True
        second = side(hsp, query, q, subject, s, -way, tools)
        left, right = (second, first) if way > 0 else (first, second)
        hsp.score = (left.score + right.score) // costs.scale
        hsp.q_start = q - left.height
        hsp.s_start = s - left.width
        hsp.q_end = q + right.height
        hsp.s_end = s + right.width
        before = _into_run(left)
        after = _into_run(right)
        hsp.q_seed, hsp.s_seed = (
            (q + after[1], s + after[2]) if after[0] > before[0] else (q - before[1], s - before[2])
        )
        return bool(left.score != NO_ROOM and right.score != NO_ROOM)

    greedily.__name__ = extend.__name__
    return inline(greedily)


@family
def _scorer(extend_seed: Any) -> Callable[..., tuple[int, int]]:
    reads_ahead = extend_seed is not _by_rows  # most of whose seeds the lanes have finished

    def score_dna(
        seeds: Array,
        profile: Profile,
        subjects: Sequences,
        cutoffs: Array,
        floors: Array,
        tools: Any,
        containment: Containment,
        hsps: Array,
    ) -> tuple[int, int]:
        count = extensions = start = 0
        while start < len(seeds):
            context = seeds[start].context
            end = pair_end(seeds, start)
            query, subject = pair_of(seeds[start], profile, subjects)
            clear(containment, end - start)
            has_stopped = False  # if so, BLAST+ might not make the next HSPs, so they contain no seed
            for at in range(start, end):
                if is_contained(containment, seeds[at]):
                    continue
                later = seeds[uint64(min(end, len(seeds) - 1))]
                hsps[count] = seeds[at]
                if reads_ahead:
                    _ask_for(subjects.letters, subjects.starts[uint64(later.subject)] + later.s_seed, _LINES)
                if not extend_seed(hsps[count], at, floors[context], profile.scores, query, subject, tools):
                    return NO_ROOM, 0
                extensions += 1
                if hsps[count].score == STOPPED:
                    count += not has_stopped
                    has_stopped = True
                elif hsps[count].score >= cutoffs[context]:
                    if at + 1 < end and not has_stopped:
                        add_container(containment, hsps[count])
                    count += 1
            start = end
        return count, extensions

    return kernel_for(extend_seed, score_dna)
