"""The kernels that give Seq-aligns their numbers, against plain versions."""

import math
import random

import numpy as np
import pytest

from gpublast.blast.stages.traceback import ALIGNMENT
from gpublast.kernels.cpu.extend.gap_lists import GAP
from gpublast.kernels.cpu.hsp.scored_counts import ScoredQueries, count_as_scored, signs_of
from gpublast.kernels.cpu.stats.karlin import Gumbel, gapped_evalues
from gpublast.kernels.layout import CODES, HSP, MASKED, Sequences, X


def test_the_chance_that_an_alignment_fits_is_the_normal_distribution():
    """With this law, an E-value is the square of a standard normal's expected excess over the score less 100."""
    law = Gumbel(lam=1e-300, a=1.0, b=0.0, alpha=0.0, beta=1.0, sigma=0.0, tau=0.0, database_letters=100.0)
    z = np.linspace(-12, 12, 2001)
    lengths = np.full(len(z), 100)
    excess = [x * math.erfc(-x / math.sqrt(2)) / 2 + math.exp(-x * x / 2) / math.sqrt(2 * math.pi) for x in z]
    found = np.sqrt(gapped_evalues(law, 1.0, 100 - z, lengths, lengths))
    is_rough = (abs(z) > 0.7) & (abs(z) < 2.13)  # BLAST+ lacks a term here
    np.testing.assert_allclose(found[~is_rough], np.array(excess)[~is_rough], rtol=1e-10)
    np.testing.assert_allclose(found, excess, rtol=1e-5)


def as_sequences(letters):
    return Sequences(np.frombuffer(bytes([*letters, 0]), np.uint8), np.array([0, len(letters) + 1]))


@pytest.mark.parametrize("seed", range(5))
def test_counts_go_by_the_letters_and_the_matrix_that_were_scored(seed):
    rng = random.Random(seed)
    matrices = np.random.default_rng(seed).integers(-3, 3, (2, CODES, CODES))
    codes = np.array([X if code == 20 else code for code in range(MASKED)], np.uint8)
    query, subject, rows, gaps, pairs = [], [], [], [], []
    for kind in ["pair", *rng.choices(["pair", "query", "subject"], [8, 1, 1], k=300), "pair"]:
        if kind != "pair":
            gaps.append(len(query) << 1 | (kind == "query"))
        if kind != "subject":
            query.append(rng.randrange(18, MASKED))
            rows.append(rng.choice([MASKED, query[-1], query[-1]]))
        if kind != "query":
            subject.append(rng.randrange(18, MASKED))
        if kind == "pair":
            pairs.append((X if rows[-1] == MASKED else codes[query[-1]], subject[-1]))
    hsps = np.zeros(1, HSP)
    hsps[["q_end", "s_end", "script_end"]] = len(query), len(subject), len(gaps)
    queries = ScoredQueries(as_sequences(query), codes, np.array(rows, np.int32))
    signs = np.array(list(map(signs_of, matrices)))
    counted = np.zeros(1, ALIGNMENT)
    count_as_scored(hsps, np.array(gaps, GAP), queries, as_sequences(subject), signs, np.array([1]), counted)
    assert counted["scored_identities"] == sum(a == b for a, b in pairs)
    assert counted["scored_positives"] == sum(a == b or matrices[1, a, b] > 0 for a, b in pairs)
