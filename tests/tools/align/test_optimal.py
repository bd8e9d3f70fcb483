"""Scores equal Biopython's, and each alignment has the score that it claims."""

import itertools
import random
import re
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices
from Bio.Seq import reverse_complement

import gpublast
from gpublast.kernels.cpu.simd.vectors import LANES
from gpublast.kernels.cpu.smith_waterman import pair_blocks
from gpublast.tools.align import grid
from helpers import ROOT
from oracles.inputs import BASES, dna, dna_text, protein, relative, text

MODES = ("local", "global", "semiglobal")


def pair_matrix(reward, penalty):
    return substitution_matrices.Array("ACGT", 2, np.where(np.eye(4), float(reward), penalty))


def check(a, b, mode, scores, opening, extension, **settings):
    found = gpublast.align([a], [b], mode=mode, gap_open=opening, gap_extend=extension, **settings)
    aligner = PairwiseAligner(mode="local" if mode == "local" else "global", substitution_matrix=scores)
    aligner.open_gap_score, aligner.extend_gap_score = -opening - extension, -extension
    if mode == "semiglobal":
        aligner.end_gap_score = 0
    assert found.score == aligner.score(a, b)

    columns = list(zip(found.a_aligned, found.b_aligned, strict=True))
    gaps = re.findall("-+", f"{found.a_aligned} {found.b_aligned}")
    matched = sum(scores[x][y] for x, y in columns if "-" not in (x, y))
    assert found.score == matched - sum(opening + extension * len(gap) for gap in gaps)
    assert found.a_aligned.replace("-", "") == a[found.a_start - 1 : found.a_end]
    assert found.b_aligned.replace("-", "") == b[found.b_start - 1 : found.b_end]
    kinds = "".join("D" if x == "-" else "I" if y == "-" else "M" for x, y in columns)
    assert found.cigar == "".join(f"{len(list(run))}{kind}" for kind, run in itertools.groupby(kinds))
    assert (found.length, found.gaps) == (len(kinds), len(kinds) - kinds.count("M"))
    assert found.identities == sum(x == y for x, y in columns)
    if mode == "global":
        assert (found.a_start, found.a_end, found.b_start, found.b_end) == (1, len(a), 1, len(b))
    elif mode == "semiglobal" and found.a_end and found.b_end:
        assert 1 in (found.a_start, found.b_start)
        assert found.a_end == len(a) or found.b_end == len(b)
    return found


def random_case(rng, longest):
    """Related, overlapping or unrelated sequences, with everyday scores or the extremes."""
    length, is_dna = rng.randint(1, longest), rng.random() < 0.6
    make, spell, alphabet = (
        (dna, dna_text, {"alphabet": rng.choice([BASES, BASES[:2]])}) if is_dna else (protein, text, {})
    )
    a = make(rng, length, **alphabet)
    b = relative(rng, a, rng.choice([0, 0.1, 0.4]), rng.choice([0, 0.03]), rng.choice([3, 90]), **alphabet)
    b = b[rng.choice([0, len(b) // 3]) :] if rng.random() < 0.8 else []
    b = make(rng, rng.choice([0, 70]), **alphabet) + b + make(rng, rng.choice([1, longest // 3]), **alphabet)
    costs = rng.choice([(11, 1), (5, 2), (0, 2), (0, 1), (3, 0), (0, 0), (1000, 300), (1000, 1), (0, 300), (40, 7)])
    if is_dna:
        reward, penalty = rng.choice([(2, -3), (1, -1), (1, 0), (5, -4), (100, -100), (1, -100), (100, -1)])
        scores, settings = pair_matrix(reward, penalty), {"reward": reward, "penalty": penalty}
    else:
        name = rng.choice(["BLOSUM62", "PAM30", "PAM120", "BLOSUM35"])
        path = ROOT / f"conf/matrices/{name}.mat"
        scores = substitution_matrices.read(path) if path.exists() else substitution_matrices.load(name)
        settings = {"matrix": name, "type": "protein"}
    return (*rng.sample([spell(a), spell(b)], 2), rng.choice(MODES), scores, *costs), settings


def use_small_blocks(monkeypatch):
    monkeypatch.setattr(pair_blocks, "_WIDEST", LANES)
    for name, value in {"_CUTS": 3, "_KEPT_ROWS": 13, "_CALL_CELLS": 5000, "_THREADED_CELLS": 20_000}.items():
        monkeypatch.setattr(grid, name, value)


@pytest.mark.parametrize(
    ("a", "b", "mode", "score"),
    [("AGTCCATT", "GTACCT", "global", -2), ("AAAC", "AGC", "global", -1), ("AAAC", "ACG", "local", 2)],
)
def test_worked_examples(a, b, mode, score):
    assert check(a, b, mode, pair_matrix(1, -1), 0, 2, reward=1, penalty=-1).score == score


@pytest.mark.parametrize(("longest", "cases"), [(6, 80), (200, 100), (2500, 8)])
def test_random_pairs(longest, cases):
    rng = random.Random(longest)
    for _ in range(cases):
        arguments, settings = random_case(rng, longest)
        check(*arguments, **settings)


def test_the_alignment_does_not_depend_on_blocks_or_threads(monkeypatch):
    rng = random.Random(2)
    cases = [random_case(rng, 400) for _ in range(50)]
    whole = [check(*arguments, **settings, threads=1) for arguments, settings in cases]
    use_small_blocks(monkeypatch)
    assert [check(*arguments, **settings, threads=3) for arguments, settings in cases] == whole


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("costs", [(1000, 300), (1000, 0), (0, 0), (0, 300), (5, 2)])
def test_the_steepest_scores_do_not_overflow(mode, costs):
    a, b = "C" * 150 + "A" * 700 + "G" * 30, "A" * 800 + "T" * 200
    assert check(a, b, mode, pair_matrix(100, -100), *costs, reward=100, penalty=-100).length


def test_gaps_lie_to_the_left_and_the_first_best_end_wins():
    assert gpublast.align("GATCCGTTTTACGGAC", "GATCCGTTTACGGAC", mode="global").cigar == "6M1I9M"
    found = gpublast.align("GATTACA", "CCGATTACACCGATTACA")
    assert (found.b_start, found.b_end) == (3, 9)


def test_the_minus_strand():
    rng = random.Random(3)
    a = dna_text(dna(rng, 80))
    b = "CC" + reverse_complement(a[10:60]) + "N" * 9
    found = gpublast.align(a[10:60], b, strand="both")
    assert found == gpublast.align(a[10:60], b, strand="minus")
    assert (found.strand, found.b_start, found.b_end, found.score, found.b_aligned) == ("-", 3, 52, 100, a[10:60])
    assert gpublast.align(a, a, strand="both").strand == "+"


def test_memory_is_linear():
    a = dna_text(dna(random.Random(4), 30_000))
    gpublast.align("ACGT", "ACGT")
    tracemalloc.start()
    try:
        assert gpublast.align(a, a[:9000] + a[9100:], mode="global", threads=2).score == 2 * 29_900 - 205
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_an_interrupt_stops_every_thread_after_its_kernel_call(monkeypatch):
    calls, caught, a = itertools.count(), threading.Event(), "ACGT" * 1000

    def advance(*arguments):
        if (call := next(calls)) == 50:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        assert call < 50 or caught.wait(60)
        return pair_blocks.advance(*arguments)

    use_small_blocks(monkeypatch)
    monkeypatch.setattr(grid, "advance", advance)
    before, handler = set(threading.enumerate()), signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        gpublast.align(a, a, threads=2)
    signal.signal(signal.SIGUSR1, handler)
    caught.set()
    for thread in filter(threading.Thread.is_alive, set(threading.enumerate()) - before):
        thread.join()
    assert next(calls) <= 52
