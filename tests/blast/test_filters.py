"""What stored output cannot show of the settings that choose among hits."""

import pytest

import gpublast
from helpers import PROTEINS, QUERIES, read_fasta

LETTERS = read_fasta(QUERIES)[0][1]


def hits(database, **settings):
    return [list(result) for result in gpublast.search(QUERIES, database, **settings)]


@pytest.mark.parametrize("percent", [0, 10, 60, 100])
def test_top_keeps_all_that_is_near_the_best(example_db, percent):
    expected = [
        [hit for hit in found if hit.bit_score >= max(each.bit_score for each in found) * (1 - percent / 100)]
        for found in hits(example_db)
    ]
    assert hits(example_db, top=percent) == expected
    assert all(expected)


@pytest.mark.parametrize("composition", [0, 2])
def test_top_keeps_more_ties_than_any_shortlist_holds(composition):
    subjects = {f"s{number}": LETTERS[:40] for number in range(1200)} | {"worse": LETTERS[:30]}
    (result,) = gpublast.search(LETTERS, subjects, top=0, comp_based_stats=composition)
    assert {hit.subject_id for hit in result} == subjects.keys() - {"worse"}


@pytest.mark.parametrize("settings", [{"culling_limit": 2}, {"best_hit_overhang": 0.2}, {"top": 30}])
def test_filters_do_not_follow_chunks_or_threads(example_db, tmp_path, settings):
    chunks = gpublast.format_database(PROTEINS, out=tmp_path / "db", chunk_size=3000)
    assert hits(chunks, threads=3, **settings) == hits(example_db, threads=1, **settings) != hits(example_db)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-db db --top 5 -max_target_seqs 3", ["--top", "-max_target_seqs", "not both"]),
        ("-db db -culling_limit 1 -best_hit_overhang 0.1", ["-culling_limit", "-best_hit_overhang", "not both"]),
        ("-db db -best_hit_score_edge 0.5", ["-best_hit_score_edge", "below 0.5"]),
        ("-db db -query_loc 9-3", ["-query_loc", "10-90"]),
        ("-db db -subject_loc 3-9", ["-subject_loc needs -subject"]),
        ("-db db -subject db", ["-db", "-subject"]),
        ("-subject db -subject_loc 300-900", ["db: no sequences reach letter 300"]),
        ("-subject db -db_soft_mask 11", ["-db_soft_mask needs a database", "-lcase_masking"]),
        ("-db db -db_soft_mask 11 -db_hard_mask 11", ["-db_soft_mask", "-db_hard_mask", "not both"]),
    ],
)
def test_what_cannot_be_done_is_refused(cli, tmp_path, flags, words):
    (tmp_path / "db").write_text(f">s\n{LETTERS[:50]}{LETTERS[50:90].lower()}\n")
    cli("blastp", "-query", QUERIES, *flags.split()).refused(1, *words)
