"""A search that skips subjects and tracebacks gives the rows of one that does not."""

import io
import random

import pytest

import gpublast
from cards import join_ranges_as_a_card
from gpublast.blast import subject_ranges
from gpublast.blast.stages import preliminary, preliminary_units
from gpublast.blast.stages.extension.dna_extenders import GappedDnaExtender
from gpublast.blast.stages.pruning import floors, scouting, weak_hsps
from helpers import as_fasta
from oracles.inputs import BASES, dna, dna_codes, dna_text, relative, reverse_complement, sprinkled

BLASTN = {"task": "blastn"}
SETTINGS = [
    {},
    BLASTN,
    {"task": "dc-megablast"},
    {"strand": "minus", "word_size": 12},
    {"lcase_masking": True, "soft_masking": False},
    {"no_greedy": True, "gap_open": 2, "gap_extend": 2},
    {"reward": 2, "penalty": -7, "gap_open": 0, "gap_extend": 0},
    BLASTN | {"reward": 2, "penalty": -3, "gap_open": 6, "gap_extend": 4},
    BLASTN | {"reward": 5, "penalty": -4, "gap_open": 10, "gap_extend": 6},
    BLASTN | {"reward": 1, "penalty": -1, "gap_open": 0, "gap_extend": 2, "lcase_masking": True},
    {"perc_identity": 98, "qcov_hsp_perc": 90},
    {"subject_besthit": True, "xdrop_gap": 8, "word_size": 16},
    {"gap_open": 2, "gap_extend": 1},
    {"evalue": 1e-60},
]


def changed(rng, letters, most):
    share = rng.uniform(0, most)
    return relative(rng, letters, share, share / 5, 6, BASES)


def either_strand(rng, letters):
    return reverse_complement(letters) if rng.random() < 0.3 else letters


def family(seed):
    """Genes that descend from each other, with exact copies, parts, repeats and a long one; and reads from them."""
    rng = random.Random(seed)
    genes = [dna(rng, 250) + dna_codes("CA" * 15) + dna(rng, 250)]
    while len(genes) < 400:
        parent = rng.choice(genes)
        genes.append(parent if rng.random() < 0.2 else changed(rng, parent, 0.04))
    forms = [gene[rng.randrange(300) :] if rng.random() < 0.1 else gene for gene in genes]
    forms[5:8] = forms[5] + reverse_complement(forms[9]), forms[6] * 2, dna(rng, 17_000) + forms[7]
    subjects = [dna_text(either_strand(rng, sprinkled(rng, gene, rng.choice([0, 0, 0.01])))) for gene in forms]
    queries = [dna_text(dna(rng, 100)), "N" * 40]
    for gene in rng.sample(genes, 10):
        start = rng.randrange(300)
        read = changed(rng, gene[start : start + rng.choice([60, 150, 500])], rng.choice([0, 0.02, 0.2]))
        text = dna_text(either_strand(rng, sprinkled(rng, read, rng.choice([0, 0.02]))))
        queries.append(text[:20] + text[20:40].lower() + text[40:])
    return numbered(queries), numbered(subjects)


def repeats(seed):
    """Two chromosomes that are full of one repeat, some of it in tandem, and reads from it."""
    rng = random.Random(seed)
    unit = dna(rng, 120)
    unit[70:70] = unit[45:70]

    def copy():
        letters = sprinkled(rng, changed(rng, unit[rng.randrange(30) :], 0.12), rng.choice([0, 0.02]))
        return either_strand(rng, letters) + dna(rng, rng.choice([0, 900, 900, 900]))

    subjects = [dna_text([code for _ in range(90) for code in copy()]) for _ in range(2)]
    reads = [dna_text(sprinkled(rng, changed(rng, unit, 0.05), rng.choice([0, 0.02]))) for _ in range(4)]
    return numbered(reads), numbered(subjects)


def numbered(sequences):
    return {f"s{number}": letters for number, letters in enumerate(sequences)}


def searched(queries, database, settings):
    search = gpublast.search(queries, database, **settings)
    search.write(table := io.StringIO(), "6 std score btop qcovs")
    return table.getvalue(), search.stats()


@pytest.fixture
def both_ways(monkeypatch, tmp_path):
    monkeypatch.setattr(scouting, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(scouting, "_EXTRA_SCOUTS", 0)

    def search(queries, subjects, settings):
        """Check the rows, and return the statistics with pruning and without."""
        index = settings.pop("index", None)
        database = subjects
        if isinstance(subjects, dict):
            database = gpublast.format_database(subjects, out=tmp_path / "db", index=index)
        rows, pruned = searched(queries, database, settings)
        monkeypatch.setattr(GappedDnaExtender, "is_bounded", False)
        expected, whole = searched(queries, database, settings)
        assert rows.splitlines() == expected.splitlines() != []
        return pruned, whole

    return search


@pytest.mark.parametrize(("seed", "settings"), list(enumerate(SETTINGS)), ids=map(str, SETTINGS))
def test_skipping_subjects(both_ways, seed, settings):
    pruned, whole = both_ways(*family(seed), {"max_targets": 1 + seed % 7} | settings)
    assert (pruned["scouted_passes"], whole["scouted_passes"]) == (1, 0)
    assert pruned["stages"]["gapped"]["survivors"] < whole["stages"]["gapped"]["survivors"] / 2


@pytest.mark.parametrize("settings", [{"backend": "emulated"}, {"index": "qgram", "use_index": "always"}], ids=str)
def test_skipping_subjects_on_a_device_and_with_the_index(both_ways, settings):
    pruned, _ = both_ways(*family(20), {"max_targets": 3} | settings)
    assert pruned["scouted_passes"] == 1


def test_a_subject_whose_seeds_come_in_groups_keeps_its_weak_hsps(both_ways, monkeypatch):
    _, subjects = family(21)
    monkeypatch.setattr(preliminary, "_FOR_A_CANDIDATE", 1 << 25)
    query = subjects["s0"][:200]
    copies = ("T" * 2000).join([query, query[:60], query[99:], query[20:90], query[110:170], query[5:50]])
    subjects = dict(list(subjects.items())[:170]) | {"copies": copies}
    pruned, _ = both_ways({"query": query}, subjects, {"max_targets": 5, "max_memory": "400M"})
    assert pruned["scouted_passes"] == 1


def test_skipping_subjects_that_have_masks(both_ways, tmp_path):
    queries, subjects = family(23)
    masked = {name: text[:150] + text[150:190].lower() + text[190:] for name, text in subjects.items()}
    (path := tmp_path / "subjects.fa").write_text(as_fasta(list(masked.items())))
    pruned, _ = both_ways(queries, None, {"max_targets": 2, "lcase_masking": True, "subject": path})
    assert pruned["scouted_passes"] == 1


def test_skipping_subjects_of_a_filtered_database(cli, both_ways, tmp_path):
    queries, subjects = family(24)
    (tmp_path / "subjects.fa").write_text(as_fasta(list(subjects.items())))
    assert cli("makeblastdb", "-in", "subjects.fa", "-dbtype", "nucl", "-parse_seqids", "-out", "ncbi").code == 0
    (tmp_path / "ids").write_text("\n".join(list(subjects)[::3]))
    pruned, _ = both_ways(queries, "ncbi", {"max_targets": 2, "negative_seqidlist": "ids"})
    assert pruned["scouted_passes"] == 1


@pytest.mark.thorough
@pytest.mark.parametrize("settings", [{}, BLASTN, {"backend": "emulated"}], ids=str)
def test_floors_rise_in_a_pass_that_is_not_scouted(both_ways, monkeypatch, settings):
    """With few slots, pairs share them."""
    monkeypatch.setattr(scouting, "_LEAST_SECONDS", 1000)
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 4000)
    monkeypatch.setattr(floors, "_SLOTS", 64)
    pruned, whole = both_ways(*family(25), {"max_targets": 2, "threads": 1} | settings)
    assert pruned["scouted_passes"] == 0
    assert "backend" in settings or pruned["gapped_extensions"] < whole["gapped_extensions"] * 0.8


def test_a_subject_chunk_takes_no_floors_from_the_ranges_that_a_card_joins_it_with(both_ways, monkeypatch):
    """The second chunk of the long subject has only a weak HSP."""
    query = dna_text(dna(random.Random(26), 200))
    subjects = [query[:150]] * 201
    subjects[190] = query + "T" * 2500 + query[:60]
    monkeypatch.setattr(scouting, "_LEAST_SECONDS", 1000)
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 300)
    monkeypatch.setattr(subject_ranges, "LONGEST_SCANNED", 2000)
    join_ranges_as_a_card(monkeypatch)
    both_ways({"query": query}, numbered(subjects), {"max_targets": 2, "threads": 1})


@pytest.mark.parametrize("settings", [{"culling_limit": 2}, {"best_hit_overhang": 0.1}, {"top": 5}], ids=str)
def test_no_subject_is_skipped_where_others_decide_its_place(both_ways, settings):
    pruned, _ = both_ways(*family(22), {"max_targets": 3} | settings if "top" not in settings else dict(settings))
    assert pruned["scouted_passes"] == 0


@pytest.mark.parametrize(("seed", "settings"), list(enumerate(SETTINGS[:-1])), ids=map(str, SETTINGS[:-1]))
def test_skipping_tracebacks(both_ways, seed, settings, monkeypatch):
    """A low preliminary X-drop makes the preliminary scores a poor guide to the final ones."""
    monkeypatch.setattr(weak_hsps, "_LEADERS", 1)
    limits = {"max_hsps": 1 + seed % 4, "word_size": 12, "xdrop_gap": 3, "xdrop_ungap": 3, "threads": 1}
    pruned, whole = both_ways(*repeats(seed), limits | settings)
    assert pruned["stages"]["traceback"]["survivors"] <= whole["stages"]["traceback"]["survivors"]


def test_most_tracebacks_of_a_repeat_are_skipped(both_ways):
    pruned, whole = both_ways(*repeats(30), {"max_hsps": 1, "word_size": 12, "threads": 1})
    assert pruned["stages"]["traceback"]["survivors"] < whole["stages"]["traceback"]["survivors"] / 2
