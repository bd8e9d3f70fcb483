"""The kernels of domain search, against plain NumPy."""

import numpy as np
import pytest

from gpublast.blast.pssm.pssm import Scorer
from gpublast.kernels.cpu.composition.adjust_matrix import SCALE
from gpublast.kernels.cpu.extend.gap_lists import transpose_gaps, with_gap_list
from gpublast.kernels.cpu.pssm.pair_rescale import rescaled_profiles
from gpublast.kernels.cpu.pssm.profile_columns import make_columns
from gpublast.kernels.cpu.pssm.profile_words import list_words
from gpublast.kernels.layout import HSP, MASKED, NEVER, QUERY_GAP, STANDARD, STOP, SUBJECT_GAP, Profile, Sequences, U, X
from gpublast.stats.matrices import background, load_matrix

MATRIX = load_matrix("BLOSUM62")


def sequence_of(letters):
    return Sequences(np.frombuffer(bytes([*letters, 0]), np.uint8), np.array([0, len(letters) + 1]))


def test_columns_are_those_of_psiblast():
    random = np.random.default_rng(1)
    letters = np.append(random.choice(STANDARD, 80), [X, U, X])
    frequencies = np.zeros((len(letters) + 1, len(background())))
    frequencies[:, STANDARD] = random.dirichlet(np.full(len(STANDARD), 0.7), len(frequencies))
    frequencies[::9] = 0
    frequencies[4, STANDARD[:2]] = 0, 1e-5
    scorer = Scorer(MATRIX, (11, 1))
    wanted = scorer.rescaling(letters, frequencies[:-1])
    columns = make_columns(frequencies[:, :MASKED].copy(), sequence_of(letters), scorer.defaults())
    assert columns.log_ratios[:-1] == pytest.approx(wanted.log_ratios, abs=1e-13)
    assert columns.usual[:-1, [*STANDARD, STOP]].tolist() == wanted.usual[:, [*STANDARD, STOP]].tolist()
    assert columns.lams.tolist() == pytest.approx([wanted.law.lam / SCALE], rel=1e-12)
    assert columns.reach >= max(abs(score) for score in wanted.usual[:, STANDARD].ravel().tolist() if score != NEVER)


def test_rescaled_scores_have_the_wanted_lambda():
    random = np.random.default_rng(2)
    scores = np.where(MATRIX.scores == NEVER, NEVER, 100 * MATRIX.scores.astype(int)).astype(np.int16)
    profile = Profile(np.append(random.choice(STANDARD, 60), 0).astype(np.int32), np.array([0, 61]), scores)
    letters = random.choice(STANDARD[:12], 50)
    rescaled, is_fitted = rescaled_profiles(np.zeros(1, HSP), profile, sequence_of([*letters, X]), 0.003)
    own = rescaled.scores[rescaled.rows[:-1]]
    assert is_fitted.tolist() == [True]
    assert np.exp(0.003 * own[:, letters]).mean() == pytest.approx(1, abs=1e-3)
    assert own[:, X].tolist() == scores[profile.rows[:-1], X].tolist()


def test_transposed_gaps_are_those_of_the_transposed_script():
    script = np.random.default_rng(3).choice(np.array([0, 0, QUERY_GAP, SUBJECT_GAP], np.uint8), 60)

    def listed(script, q_start, s_start):
        hsps = np.zeros(1, HSP)
        ends = q_start + (script != QUERY_GAP).sum(), s_start + (script != SUBJECT_GAP).sum()
        hsps[["q_start", "s_start", "q_end", "s_end", "script_end"]] = q_start, s_start, *ends, len(script)
        return with_gap_list(hsps, script)

    hsps, gap_list = listed(script, 40, 7)
    transpose_gaps(hsps, gap_list)
    assert gap_list.tolist() == listed(np.array([0, SUBJECT_GAP, QUERY_GAP], np.uint8)[script], 7, 40)[1].tolist()


@pytest.mark.parametrize("threshold", [-30, 11, 99])
def test_the_words_of_a_profile_are_all_that_reach_the_threshold(threshold):
    scores = np.random.default_rng(2).integers(-9, 8, (12, MASKED)).astype(np.int16)
    scores[:, 0] = NEVER
    wide = scores.astype(int)
    sums = wide[:-2, :, None, None] + wide[1:-1, None, :, None] + wide[2:, None, None, :]
    first, second, third, wanted = np.nonzero(np.moveaxis(sums, 0, -1) >= threshold)
    counts = np.zeros(1 << 15, np.int64)
    list_words(scores, 100, threshold, counts, np.empty(0, np.int32))
    assert np.array_equal(counts, np.bincount(first << 10 | second << 5 | third, minlength=len(counts)))
    rows = np.empty(counts.sum(), np.int32)
    list_words(scores, 100, threshold, counts.cumsum() - counts, rows)
    assert np.array_equal(rows, wanted + 102)
