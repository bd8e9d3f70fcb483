import random

import numpy as np
import pytest

from gpublast.kernels.cpu.smith_waterman import local_lanes, pair_scores
from gpublast.kernels.cpu.smith_waterman.local_lanes import lane_count, score_in_lanes
from gpublast.kernels.cpu.smith_waterman.local_rows import align_pairs, score_pairs
from gpublast.kernels.cpu.smith_waterman.pair_scores import PairScorer
from gpublast.kernels.layout import MASKED, MATCH, NEVER, A, C, Gaps, P, W
from gpublast.stats.matrices import load_matrix
from oracles.alignment import gap_lengths, score_of
from oracles.inputs import EVERY, hits, profile, protein, relative, sequences
from oracles.local import best_local

SCORES, GAPS = load_matrix("BLOSUM62").scores, Gaps(11, 1, 0)
EDGES = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65]
# Cheap gaps and few letters give many ties, and gaps that lie side by side.
schemes = pytest.mark.parametrize(
    ("matrix", "gaps", "alphabet"),
    [("BLOSUM62", GAPS, EVERY), ("PAM30", Gaps(5, 2, 0), EVERY), ("PAM30", Gaps(1, 1, 0), [A, C, W])],
)


def plain_scores(queries, subjects, scores, gaps):
    table = scores.tolist()
    return [[best_local(query, subject, table, gaps)[0] for subject in subjects] for query in queries]


def in_lanes(bits, queries, subjects, scores, gaps):
    (rows, starts, _), table = profile(queries, scores), scores.clip(-128).astype(np.int8)
    return score_in_lanes(bits, rows, starts, table, gaps, sequences(subjects), np.arange(len(subjects))).tolist()


def alone(queries, subjects, scores, gaps):
    contexts, numbers = np.divmod(np.arange(len(queries) * len(subjects)), len(subjects))
    found = score_pairs(contexts, numbers, profile(queries, scores), sequences(subjects), gaps)
    return found.reshape(len(queries), -1).tolist()


def aligned(query, subject, scores, gaps):
    """A pair's hit and its columns, which are checked against its score."""
    ((score,),) = alone([query], [subject], scores, gaps)
    (hit,), script = align_pairs(hits({"score": score}), profile([query], scores), sequences([subject]), gaps)
    columns = script[hit["script_start"] : hit["script_end"]].tolist()
    parts = query[hit["q_start"] : hit["q_end"]], subject[hit["s_start"] : hit["s_end"]]
    assert score_of(*parts, columns, scores.tolist(), gaps) == hit["score"] == score
    assert not columns or columns[0] == columns[-1] == MATCH
    return hit, columns


def steep(match):
    """W scores this much against itself, A scores 1, and all else is a heavy loss."""
    scores = np.where(SCORES == NEVER, NEVER, -128).astype(np.int16)
    scores[W, W], scores[A, A] = match, 1
    return scores


@schemes
def test_every_kernel_gives_the_plain_score(matrix, gaps, alphabet):
    """There are more subjects than lanes, so lanes change hands."""
    rng, scores = random.Random(1), load_matrix(matrix).scores
    queries = [protein(rng, length, alphabet) for length in (45, 1, 2, 20)]
    subjects = [protein(rng, length, alphabet) for length in EDGES * 3]
    subjects += [relative(rng, query, gapped=0.1, alphabet=alphabet) for query in queries * 8]
    rng.shuffle(subjects)
    queries[-1][5] = MASKED
    expected = plain_scores(queries, subjects, scores, gaps)
    assert in_lanes(8, queries, subjects, scores, gaps) == np.minimum(expected, 255).tolist()
    assert in_lanes(16, queries, subjects, scores, gaps) == expected
    assert alone(queries, subjects, scores, gaps) == expected
    assert PairScorer(profile(queries, scores), *gaps[:2]).all_pairs(sequences(subjects)).tolist() == expected


def test_contexts_in_several_groups_and_one_that_outgrows_its_group():
    rng, size = random.Random(2), local_lanes._GROUP_ROWS
    queries = [protein(rng, length) for length in (size // 2 - 1, size // 2 - 1, 1, size + 50, 30)]
    subjects = [relative(rng, query[-40:]) for query in queries * 20]
    assert in_lanes(8, queries, subjects, SCORES, GAPS) == alone(queries, subjects, SCORES, GAPS)


@pytest.mark.parametrize("bits", [8, 16])
def test_no_score_outlives_its_subject(bits):
    """The subjects fill whole blocks, so no sentinel lies between them."""
    subjects = [[W] * 16] * (2 * lane_count(bits) + 1)
    assert in_lanes(bits, [[W] * 48, [W] * 8], subjects, SCORES, GAPS) == [[n] * len(subjects) for n in (176, 88)]


def test_scores_on_each_side_of_each_widths_limit(monkeypatch):
    wanted, widths = [0, 127, 128, 254, 255, 256, 32767, 32768, 65534, 65535, 65536, 70000], []
    monkeypatch.setattr(pair_scores, "score_in_lanes", lambda *a: widths.append(a[0]) or score_in_lanes(*a))
    query, subjects = [W] * 700 + [A] * 99, [[P] + [W] * (score // 100) + [A] * (score % 100) for score in wanted]
    assert in_lanes(8, [query], subjects, steep(100), GAPS) == [[min(score, 255) for score in wanted]]
    assert in_lanes(16, [query], subjects, steep(100), GAPS) == [[min(score, 65535) for score in wanted]]
    found = PairScorer(profile([[C], query], steep(100)), 11, 1).all_pairs(sequences(subjects * 12))
    assert found.dtype == np.int32
    assert found.tolist() == [[0] * len(wanted) * 12, wanted * 12]
    assert widths == [8, 16]


@pytest.mark.parametrize(("match", "gaps"), [(200, GAPS), (100, Gaps(130, 1, 0))])
def test_scores_and_costs_beyond_a_byte(match, gaps):
    queries, subjects = [[W, W, P, W, W], [W]], [[W] * 4] * 70
    found = PairScorer(profile(queries, steep(match)), *gaps[:2]).all_pairs(sequences(subjects))
    assert found.tolist() == plain_scores(queries, subjects, steep(match), gaps)


def test_no_subjects_and_empty_ones():
    scorer = PairScorer(profile([[W, W], []], SCORES), 11, 1)
    assert scorer.all_pairs(sequences([])).shape == (2, 0)
    assert scorer.all_pairs(sequences([[], [W]] * 40)).tolist() == [[0, 11] * 40, [0] * 80]


def test_a_far_longer_subject_is_left_out_of_the_lanes():
    lengths = np.array([36_000] + [300] * 300)
    assert pair_scores._worth_lanes(8, np.arange(301), lengths).tolist() == list(range(1, 301))


@schemes
def test_alignments_have_the_best_score_and_the_first_end(matrix, gaps, alphabet):
    rng, scores = random.Random(3), load_matrix(matrix).scores
    for length in [*EDGES, 257, 290]:
        query = protein(rng, length, alphabet)
        for subject in (relative(rng, query, gapped=0.1, alphabet=alphabet), protein(rng, 40, alphabet) * 2):
            hit, _ = aligned(query, subject, scores, gaps)
            assert hit[["score", "q_end", "s_end"]].tolist() == best_local(query, subject, scores.tolist(), gaps)


def test_a_long_alignment_with_a_long_gap_each_way():
    """Its rows have four digits, and no X-drop would cross the gaps."""
    a, b, c = (protein(random.Random(seed), 1300, [A, C, W]) for seed in range(3))
    hit, columns = aligned([*a, *[P] * 1500, *b, *c], [*a, *b, *[P] * 1100, *c], SCORES, GAPS)
    assert (hit["q_start"], hit["q_end"], gap_lengths(columns)) == (0, 5400, [1500, 1100])
