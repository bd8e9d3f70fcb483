"""Gapped extension, through the kernels that call it: for scores alone, and with traceback."""

import random

import numpy as np
import pytest

from gpublast.execution.gpu.gapped_scorer import DeviceGappedScorer
from gpublast.execution.units import running
from gpublast.kernels.common.gapped import EXTENSION, UNFINISHED, GappedRules
from gpublast.kernels.cpu.extend.gapped import score_gapped
from gpublast.kernels.cpu.extend.traceback import trace
from gpublast.kernels.cpu.extend.xdrop_band import extend_all
from gpublast.kernels.layout import MATCH, MAX_XDROP, NEVER, QUERY_GAP, SUBJECT_GAP, Gaps
from gpublast.stats.matrices import load_matrix
from oracles.alignment import best_extension, score_of, xdrop_extension
from oracles.devices import running_on
from oracles.inputs import EVERY, USUAL, box, boxes, codes, hits, profile, protein, relative, sequences

BLOSUM62 = load_matrix("BLOSUM62").scores
SCALED = np.where(BLOSUM62 == NEVER, NEVER, 32 * BLOSUM62).astype(np.int16)
GAPS = Gaps(11, 1, 38)
SCHEMES = {
    "usual": (BLOSUM62, GAPS),
    "least xdrop": (BLOSUM62, Gaps(11, 1, 12)),
    "cheap gaps": (BLOSUM62, Gaps(2, 1, 20)),
    "wide band": (BLOSUM62, Gaps(9, 1, 90)),
    "PAM30": (load_matrix("PAM30").scores, Gaps(5, 2, 31)),
    "scaled": (SCALED, Gaps(352, 32, 2076)),
}
schemes = pytest.mark.parametrize(("scores", "gaps"), SCHEMES.values(), ids=SCHEMES)


def pairs(count, longest=60):
    """Related sequences, and a cell to start from, which is at times on an edge or off their path."""
    rng = random.Random(count)
    for number in range(count):
        alphabet = (USUAL, EVERY, codes("AS"), codes("WCG"))[number % 4]  # few letters make many ties
        sides = [protein(rng, rng.choice([0, 1, *[rng.randrange(longest)] * 6]), alphabet) for _ in range(2)]
        others = [relative(rng, side, longest_gap=rng.choice([2, 9, 40]), alphabet=alphabet) for side in sides]
        others = [protein(rng, rng.choice([0, 0, 0, rng.randrange(45)]), alphabet) + side for side in others]
        query, subject = ([*left[::-1], *codes("W"), *right] for left, right in (sides, others))
        yield query, subject, len(sides[0]), len(others[0])


def halves(query, subject, q, s):
    """The seed cell belongs to the left half."""
    return (query[q::-1], subject[s::-1]), (query[q + 1 :], subject[s + 1 :])


def expected_box(query, subject, q, s, scores, gaps, restricted=False):
    table = scores.tolist()
    left, right = (xdrop_extension(*half, table, gaps, restricted) for half in halves(query, subject, q, s))
    return (left[0] + right[0], q + 1 - left[1], q + 1 + right[1], s + 1 - left[2], s + 1 + right[2]), left[3], right[3]


@pytest.fixture(
    params=["cpu", pytest.param("emulated", marks=pytest.mark.thorough), pytest.param("cuda", marks=pytest.mark.gpu)]
)
def _everywhere(request):
    """The test's score-only extensions run on each back end."""
    with running_on(request.param):
        yield


everywhere = pytest.mark.usefixtures("_everywhere")


def preliminary(query, subject, seeds, scores=BLOSUM62, gaps=GAPS, cutoff=0, restricted_cutoff=0):
    rules = GappedRules(gaps, *np.array([[cutoff], [restricted_cutoff]], np.int32), 1)
    contexts, subjects = profile([query], scores), sequences([subject])
    if running.seat:
        return DeviceGappedScorer(contexts, rules).score(running.seat, hits(*seeds), subjects)
    return score_gapped(hits(*seeds), contexts, subjects, rules)


def scored(query, subject, q, s, scores, gaps, restricted=False):
    found, _ = preliminary(
        query, subject, [box(0, q, q + 1, s, s + 1)], scores, gaps, restricted_cutoff=int(restricted)
    )
    return boxes(found)[0]


def traced(query, subject, q, s, scores=BLOSUM62, gaps=GAPS):
    (hit,), script = trace(hits({"q_seed": q, "s_seed": s}), profile([query], scores), sequences([subject]), gaps)
    columns = script[hit["script_start"] : hit["script_end"]].tolist()
    parts = query[hit["q_start"] : hit["q_end"]], subject[hit["s_start"] : hit["s_end"]]
    assert score_of(*parts, columns, scores.tolist(), gaps) == hit["score"]
    return boxes(hit), columns


@schemes
@pytest.mark.parametrize("restricted", [False, True], ids=["full", "restricted"])
@everywhere
def test_score_and_ends(scores, gaps, restricted):
    for query, subject, q, s in pairs(60):
        expected, _, _ = expected_box(query, subject, q, s, scores, gaps, restricted)
        if q + 1 == len(query) or s + 1 == len(subject):  # BLAST+ leaves such a seed cell out
            expected = expected[0], expected[1], q, expected[3], s
        assert scored(query, subject, q, s, scores, gaps, restricted) == expected


@pytest.mark.parametrize("scheme", ["usual", "least xdrop", "cheap gaps"])
def test_the_band_gives_the_same_or_gives_up(scheme):
    """Some paths drift out of the first band, some need more letters copied, and some score too well."""
    (scores, gaps), rng = SCHEMES[scheme], random.Random(5)
    queries = [protein(rng, rng.choice([1, 30, 150, 150, 500]), rng.choice([USUAL, codes("ASTG")])) for _ in range(80)]
    subjects = [relative(rng, q, rng.choice([0.2, 0.7, 0.85, 1]), 0.03, longest_gap=20) or q for q in queries]
    rows, letters, extensions, expected = profile(queries, scores), sequences(subjects), np.zeros(80, EXTENSION), []
    for number, (query, subject) in enumerate(zip(queries, subjects, strict=True)):
        way, restricted = rng.choice([-1, 1]), number % 2
        firsts = (side.starts[number] if way > 0 else side.starts[number + 1] - 2 for side in (rows, letters))
        extensions[number] = *firsts, way, len(query), len(subject), restricted, 0, 0, 0
        expected.append(xdrop_extension(query[::way], subject[::way], scores.tolist(), gaps, restricted)[:3])
    extend_all(extensions, np.arange(80) % 3 > 0, rows, letters.letters, gaps)
    finished = np.flatnonzero(extensions["score"] != UNFINISHED)
    assert extensions[["score", "q_taken", "s_taken"]][finished].tolist() == [expected[at] for at in finished]
    assert 40 < len(finished) < 80


@pytest.mark.parametrize(("length", "is_finished"), [(700, True), (3900, True), (4500, False)])
def test_the_band_takes_a_long_extension_that_is_wanted_up_to_its_size(length, is_finished):
    rng, gaps = random.Random(length), Gaps(11, 1, 38)
    query = codes("W") + protein(rng, length)
    subject = codes("W") + relative(rng, query[1:], 0.1, 0.01, longest_gap=2)
    extensions = np.array([(0, 0, 1, len(query), len(subject), 0, 0, 0, 0)] * 2, EXTENSION)
    extend_all(extensions, np.array([True, False]), profile([query], BLOSUM62), sequences([subject]).letters, gaps)
    (score, *_), _ = traced(query, subject, 0, 0, BLOSUM62, gaps)
    assert extensions["score"].tolist() == [score if is_finished else UNFINISHED, UNFINISHED]


@schemes
def test_path(scores, gaps):
    for case in pairs(61):
        expected, left, right = expected_box(*case, scores, gaps)
        assert traced(*case, scores, gaps) == (expected, left[::-1] + right)


@pytest.mark.parametrize(("scores", "costs"), [(BLOSUM62, (11, 1)), (BLOSUM62, (6, 2)), (SCALED, (352, 32))])
@everywhere
def test_with_the_largest_xdrop_it_is_plain_affine_extension(scores, costs):
    gaps = Gaps(*costs, MAX_XDROP)
    for case in pairs(16, longest=40):
        best = sum(best_extension(*half, scores.tolist(), gaps) for half in halves(*case))
        assert scored(*case, scores, gaps)[0] == traced(*case, scores, gaps)[0][0] == best


@pytest.mark.parametrize(("length", "xdrop"), [(1100, 800), (330, MAX_XDROP)])
@everywhere
def test_scores_beyond_16_bits(length, xdrop):
    rng, gaps = random.Random(3), Gaps(352, 32, xdrop)
    query = codes("W") + protein(rng, length, codes("WCHYP"))
    subject = codes("W") + relative(rng, query[1:], changed=0.1, gapped=0.02)
    expected, left, right = expected_box(query, subject, 0, 0, SCALED, gaps)
    assert expected[0] > 65536
    assert scored(query, subject, 0, 0, SCALED, gaps) == expected
    assert traced(query, subject, 0, 0, SCALED, gaps) == (expected, left + right)


@pytest.mark.parametrize("inserted", range(24, 42))
@everywhere
def test_first_rows_at_the_edge_of_the_xdrop(inserted):
    """A gap of 27 from the seed costs just the X-drop, and BLAST+ has rules of its own for the cell that it ends in."""
    for ending in ("WWWWWWWW", "AWWWWWWWW"):
        query, subject = codes("W" + ending), codes("W" + "S" * inserted + ending + "D")
        for restricted in (False, True):
            expected, _, _ = expected_box(query, subject, 0, 0, BLOSUM62, GAPS, restricted)
            assert scored(query, subject, 0, 0, BLOSUM62, GAPS, restricted) == expected


@pytest.mark.parametrize("kind", [QUERY_GAP, SUBJECT_GAP])
def test_an_alignment_neither_starts_nor_ends_with_a_gap(kind):
    def align(short, long, in_short, in_long):
        if kind == QUERY_GAP:
            return traced(codes(short), codes(long), in_short, in_long)
        (score, *ends), columns = traced(codes(long), codes(short), in_long, in_short)
        return (score, *ends[2:], *ends[:2]), columns

    assert align("LWWWW", "DPPWWWW", 0, 0) == ((44, 1, 5, 3, 7), [MATCH] * 4)
    assert align("WWWW", "WWWWPP", 3, 5) == ((44, 0, 4, 0, 4), [MATCH] * 4)


@everywhere
def test_extension_starts_in_the_middle_of_the_best_window():
    letters = codes("A" * 9 + "W" * 11 + "A" * 20)
    found, _ = preliminary(letters, codes("DD") + letters, [box(50, 3, 40, 5, 42)])
    assert found[["q_seed", "s_seed"]].tolist() == [(14, 16)]
    found, _ = preliminary(letters, letters, [box(50, 3, 10, 3, 10)])
    assert found[["q_seed", "s_seed"]].tolist() == [(6, 6)]


@everywhere
def test_seeds_within_an_alignment_are_not_extended_again():
    query = protein(random.Random(4), 40)
    subject = query + codes("*" * 60) + query
    seeds = [box(30, 0, 8, 0, 8), box(29, 20, 28, 20, 28), box(28, 0, 8, 100, 108)]
    found, extensions = preliminary(query, subject, seeds)
    assert ([hit[1:] for hit in boxes(found)], extensions) == ([(0, 40, 0, 40), (0, 40, 100, 140)], 2)
    again = hits(*({**seed, "q_seed": seed["q_start"], "s_seed": seed["s_start"]} for seed in seeds))
    assert boxes(trace(again, profile([query], BLOSUM62), sequences([subject]), GAPS)[0]) == boxes(found)


@pytest.mark.parametrize(
    ("cutoff", "restricted_cutoff", "scores", "extensions"),
    [(76, 10, [76], 1), (77, 10, [], 1), (61, 11, [61], 1), (70, 61, [76], 2), (70, 62, [], 1)],
)
@everywhere
def test_a_doubtful_restricted_extension_is_redone_in_full(cutoff, restricted_cutoff, scores, extensions):
    """The seed scores 10. Its extension scores 76, but only 61 if gaps are restricted."""
    found, made = preliminary(
        codes("WWWWCHCHFA"),
        codes("WWWWDCHCHFA"),
        [box(10, 0, 1, 0, 1)],
        cutoff=cutoff,
        restricted_cutoff=restricted_cutoff,
    )
    assert (found["score"].tolist(), made) == (scores, extensions)
