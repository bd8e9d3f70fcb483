"""Exhaustive search against brute force with Biopython's aligner."""

import itertools
import json
import random

import numpy as np
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices

import gpublast
from gpublast.blast.stages.seeding import exhaustive
from gpublast.stats.matrices import load_matrix
from gpublast.stats.statistics import KARLIN, DatabaseSize, GappedStatistics
from helpers import PROTEINS, QUERIES, ROOT
from oracles.inputs import protein, relative, text

_RNG = random.Random(1)
_FAMILIES = [protein(_RNG, length) for length in (180, 12, 70)]
FEW = {f"q{number}": text(letters) for number, letters in enumerate(_FAMILIES)}
_MEMBERS = [relative(_RNG, letters, changed / 20, 0.06) for letters in _FAMILIES for changed in range(20)]
_STRANGERS = [protein(_RNG, _RNG.randint(1, 300)) for _ in range(140)]
MANY = {f"s{number}": text(letters) for number, letters in enumerate(_MEMBERS + _STRANGERS)}


def brute_force(name, costs, evalue):
    """The score of each significant pair."""
    aligner = PairwiseAligner(mode="local", substitution_matrix=substitution_matrices.load(name))
    aligner.open_gap_score, aligner.extend_gap_score = -sum(costs), -costs[1]
    pairs = list(itertools.product(FEW, MANY))
    scores = np.array([aligner.score(FEW[query], MANY[subject]) for query, subject in pairs])
    statistics = GappedStatistics(load_matrix(name), DatabaseSize(sum(map(len, MANY.values())), len(MANY)), costs)
    karlin = np.zeros(len(pairs), KARLIN)
    karlin["length"] = [len(FEW[query]) for query, _ in pairs]
    evalues = statistics.evalues(karlin, scores, np.array([len(MANY[subject]) for _, subject in pairs]))
    return {pair: score for pair, score, e in zip(pairs, scores, evalues, strict=True) if e <= evalue and score}


def found(queries, database, **settings):
    results = gpublast.search(queries, database, **settings)
    return [(result.query_id, hit) for result in results for hit in result]


@pytest.mark.parametrize(
    ("name", "costs", "evalue"),
    [("BLOSUM62", (11, 1), 10), ("BLOSUM62", (9, 2), 1e9), ("BLOSUM45", (14, 2), 1e-3), ("PAM30", (9, 1), 100)],
)
def test_every_significant_pair_is_found_with_its_best_score(name, costs, evalue):
    settings = {"matrix": name, "gap_open": costs[0], "gap_extend": costs[1], "evalue": evalue, "comp_based_stats": 0}
    hits, expected = found(FEW, MANY, exhaustive=True, **settings), brute_force(name, costs, evalue)
    assert len(hits) == len(expected) > 20
    assert {(query, hit.subject_id): hit.score for query, hit in hits} == expected
    assert len({(query, hit.subject_id) for query, hit in found(FEW, MANY, **settings)}) < len(expected)


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "conf/matrices").glob("*.txt")))
def test_the_scan_drops_no_significant_score_at_any_subject_length(name):
    matrix, karlin, lengths = load_matrix(name), np.zeros(4, KARLIN), np.array([*range(1, 120), 300, 3000, 36_000])
    karlin["length"] = 5, 30, 400, 36_000
    for costs, letters, evalue in itertools.product(matrix.gapped, (1000, 10**11), (1e-100, 1e-10, 10)):
        statistics = GappedStatistics(matrix, DatabaseSize(letters, 1), costs)
        dropped = exhaustive.least_scores(statistics, evalue, karlin).repeat(len(lengths)) - 1
        evalues = statistics.evalues(karlin.repeat(len(lengths)), dropped, np.tile(lengths, len(karlin)))
        assert (evalues[dropped > 0] > evalue).all()


@pytest.mark.parametrize("settings", [{}, {"comp_based_stats": 1}, {"comp_based_stats": 3, "seg": "yes"}], ids=str)
def test_composition_modes_find_what_seeding_finds_and_score_no_less(example_db, settings):
    best = {}
    for query, hit in found(QUERIES, example_db, **settings):
        best.setdefault((query, hit.subject_id), hit)
    hits = found(QUERIES, example_db, exhaustive=True, **settings)
    ours = {(query, hit.subject_id): hit for query, hit in hits}
    assert len(hits) == len(ours) > len(best)
    assert all(ours[pair].score >= hit.score for pair, hit in best.items())
    strong = [pair for pair, hit in best.items() if hit.evalue < 1e-30]
    assert sum(ours[pair].evalue == best[pair].evalue for pair in strong) > 0.9 * len(strong)


def test_a_low_complexity_subject_is_masked_unless_it_is_almost_the_query():
    query = FEW["q0"][:90] + "Q" * 14 + FEW["q0"][90:]
    subjects = {"same": query, "kin": MANY["s8"][:90] + "Q" * 14 + MANY["s8"][90:]}
    seeded, ours = (found(query, subjects, exhaustive=flag) for flag in (False, True))
    assert [hit.evalue for _, hit in ours] == [hit.evalue for _, hit in seeded]


@pytest.mark.parametrize("mode", [0, 2])
def test_limits_keep_the_head_of_the_list(mode):
    whole = found({"q0": FEW["q0"]}, MANY, exhaustive=True, comp_based_stats=mode)
    assert (
        found({"q0": FEW["q0"]}, MANY, exhaustive=True, comp_based_stats=mode, max_targets=4, max_hsps=1) == whole[:4]
    )


def test_a_long_query_is_aligned_whole():
    query = text(protein(random.Random(2), 21_000))
    subject = query[9000:10_000] + query[11_000:12_000]
    ((_, hit),) = found(query, {"spliced": subject}, exhaustive=True)
    assert (hit.query_start, hit.query_end, hit.identities, hit.gap_opens) == (9001, 12_000, 2000, 1)


@pytest.mark.parametrize("flags", [["-outfmt", "7 std btop"], ["-comp_based_stats", 0, "-max_target_seqs", 3]], ids=str)
def test_the_report_does_not_depend_on_how_the_work_is_cut(cli, monkeypatch, flags):
    def report(chunk_size, *more):
        assert cli("formatdb", PROTEINS, "--out", "db", "--chunk-size", chunk_size).code == 0
        done = cli("blastp", "-db", "db", "-query", QUERIES, "--exhaustive", *flags, *more)
        assert done.code == 0
        return [line for line in done.out.splitlines() if "Posted date" not in line]

    whole = report("256M")
    assert len(whole) > 50
    assert report("16K", "-num_threads", 3) == whole
    monkeypatch.setattr(exhaustive.EveryPair, "batch_size", (32_000, 3))
    monkeypatch.setattr(exhaustive, "_MOST_PAIRS", 100)
    monkeypatch.setattr("gpublast.blast.stages.traceback_units._UNIT_COLUMNS", 1000)
    assert report("256M", "--backend", "emulated") == whole


def test_stats_and_explain(cli, example_db, tmp_path):
    pair = ["sp|P02135|HBB_LITCT", "sp|Q9PQC6|SYN_UREPA"]
    done = cli(
        "search", "--db", example_db, "--query", QUERIES, "--exhaustive", "--stats", "s.json", "--explain", *pair
    )
    stages = [line.split()[0] for line in done.err.splitlines()]
    assert stages[-5:] == ["prepare", "ungapped", "gapped", "merge", "traceback"]
    stats = json.loads((tmp_path / "s.json").read_text())
    assert stats["stages"]["write"]["survivors"] == len(done.out.splitlines()) > 0
    assert stats["cells"] > stats["gapped_extensions"] == 0


@pytest.mark.parametrize(
    "flags",
    [
        *([flag, 3] for flag in ("-word_size", "-threshold", "-window_size", "-gap_trigger")),
        *([flag, 20] for flag in ("-xdrop_ungap", "-xdrop_gap", "-xdrop_gap_final")),
        ["-ungapped"],
        ["-task", "blastp-fast"],
        ["--use-index", "always"],
    ],
    ids=lambda flags: flags[0],
)
def test_settings_of_seeding_are_refused(cli, example_db, flags):
    cli("blastp", "-db", example_db, "-query", QUERIES, "--exhaustive", *flags).refused(1, flags[0])
