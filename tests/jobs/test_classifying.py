"""The consensus and the counts for each taxon: against a plain reference, and in every way that a report is made."""

import collections
import io
import os
import random
from pathlib import Path

import pytest

import gpublast
from helpers import DATA, PROTEINS, QUERIES, as_fasta
from oracles.consensus import consensus

TAXA = DATA / "taxa"
TREE = {  # a taxid's parent, rank and name
    1: (1, "no rank", "all"),
    2: (1, "domain", "Bacteria"),
    3: (2, "clade", "Inner group"),
    10: (3, "genus", "Alpha"),
    11: (10, "species", "Alpha una"),
    12: (10, "species", "Alpha altera"),
    13: (12, "subspecies", "Alpha altera subsp. minor"),
    14: (10, "species", "Alpha sp. X1"),
    20: (2, "no rank", "unclassified Bacteria"),
    21: (20, "genus", "Beta"),
    22: (21, "species", "Beta sola"),
    23: (20, "species", "bacterium Y2"),
    24: (21, "species", "Beta_sp"),
    25: (22, "forma specialis", "Beta sola f. sp. tritici"),
    26: (2, "order", "Bacteria_ord_Incertae_sedis"),
    27: (26, "family", "Gammaceae"),
    28: (27, "genus", "Gammaceae_gen_Incertae_sedis"),
    29: (26, "genus", "Bacteria_gen_Incertae_sedis"),
    30: (2, "no rank", "environmental samples"),
    31: (30, "species", "uncultured bacterium"),
    40: (1, "species", "soil metagenome"),
}
MERGED, UNKNOWN = 77, 99
VOTES = {  # the named lineage of a subject's taxid, and whether it abstains below that
    10: ((1, 2, 3, 10), False),
    11: ((1, 2, 3, 10, 11), False),
    MERGED: ((1, 2, 3, 10, 11), False),
    12: ((1, 2, 3, 10, 12), False),
    13: ((1, 2, 3, 10, 12, 13), False),
    14: ((1, 2, 3, 10), True),
    22: ((1, 2, 20, 21, 22), False),
    23: ((1, 2), True),
    31: ((1, 2), True),
    40: ((1,), True),
    UNKNOWN: ((), False),
    0: ((), False),
}
FORMATS = ("consensus", "kraken", "krona")


def gene(seed):
    return "".join(random.Random(seed).choices("ACGT", k=200))


def changed(rng, letters, count):
    places = rng.sample(range(60, len(letters)), count)
    return "".join(rng.choice("ACGT".replace(each, "")) if n in places else each for n, each in enumerate(letters))


def make_database(folder, subjects):
    """A subject is its letters and then its taxids, each of which gets a defline. The taxdump lies beside it."""
    (folder / "nodes.dmp").write_text("".join(f"{n}\t|\t{up}\t|\t{rank}\t|\n" for n, (up, rank, _) in TREE.items()))
    names = (f"{n}\t|\t{name}\t|\t\t|\tscientific name\t|\n" for n, (*_, name) in TREE.items())
    (folder / "names.dmp").write_text("".join(names))
    (folder / "merged.dmp").write_text(f"{MERGED}\t|\t11\t|\n")
    ids = [{f"s{n}x{k}": taxid for k, taxid in enumerate(taxids)} for n, (_, *taxids) in enumerate(subjects)]
    (folder / "map").write_text("".join(f"{name}\t{taxid}\n" for its in ids for name, taxid in its.items() if taxid))
    records = [("\x01".join(f"{name} gene" for name in its), each[0]) for its, each in zip(ids, subjects, strict=True)]
    (folder / "db.fa").write_text(as_fasta(records))
    gpublast.format_database(folder / "db.fa", out=folder / "db", parse_seqids=True, taxid_map=folder / "map")
    return folder / "db"


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """A database, its subjects' taxids, and a file of reads, of which some are repeated and some have no hits."""
    rng, folder = random.Random(0), tmp_path_factory.mktemp("sample")
    subjects = [
        (changed(rng, gene(family), rng.choice([0, 0, 1, 2, 8])), rng.choice(taxids))
        for family in range(30)
        for taxids in [rng.sample(list(VOTES), rng.randint(1, 4))]
        for _ in range(rng.randint(1, 12))
    ]
    reads = [changed(rng, gene(family), count) for family in range(32) for count in (0, 3)]
    reads += rng.choices(reads, k=20)
    (folder / "reads.fa").write_text(as_fasta([(f"r{n}", letters) for n, letters in enumerate(reads)]))
    return make_database(folder, subjects), [taxid for _, taxid in subjects], folder / "reads.fa"


@pytest.fixture
def search(cli, sample):
    return lambda *flags: cli("search", "--db", sample[0], "--query", sample[2], *flags)


@pytest.mark.parametrize(("share", "top"), [(None, None), (0.51, None), (0.6, 0), (1, 100)])
def test_the_consensus_is_that_of_the_plain_reference(sample, share, top):
    database, taxids, reads = sample
    search = gpublast.search(reads, database, min_consensus=share, consensus_top=top)
    expected = []
    for result in search:
        firsts = {hit.subject_number: hit for hit in result[::-1]}
        hits = [(h.bit_score, 100 * h.identities / h.length, h.evalue, *VOTES[taxids[n]]) for n, h in firsts.items()]
        expected.append(consensus(hits, share or 0.8, top))
    found = [(it.taxid, round(it.support * it.voters), it.voters, it.best_subjects) for it in search.consensus()]
    assert found == expected
    assert {0, 2, 10, 11} <= {taxid for taxid, *_ in found}


@pytest.mark.parametrize(
    ("subjects", "name", "support", "voters"),
    [
        ([[31]] * 5 + [[40], [11]], "Alpha una", 1, 1),
        ([[31], [40]], "Bacteria", 1, 1),
        ([[40]], "all", 1, 1),
        ([[11]] * 4 + [[22]], "Alpha una", 0.8, 5),
        ([[11]] * 3 + [[22]], "Bacteria", 1, 4),
        ([[14]] * 9 + [[22]], "Alpha", 0.9, 10),
        ([[24]], "Beta", 1, 1),
        ([[25]], "Beta sola f. sp. tritici", 1, 1),
        ([[28]], "Gammaceae", 1, 1),
        ([[29], [11]], "Alpha una", 1, 1),
        ([[11], [10]], "Alpha", 1, 2),
        ([[11], [11, 12]], "Alpha", 1, 2),
        ([[31, 14, 13, UNKNOWN]], "Alpha altera subsp. minor", 1, 1),
        ([[31, 14], [11]], "Alpha una", 1, 1),
        ([[14, 22], [11]], "Bacteria", 1, 2),
        ([[UNKNOWN], [0]], "unassigned", 0, 0),
    ],
)
def test_how_equal_subjects_vote(tmp_path, subjects, name, support, voters):
    database = make_database(tmp_path, [(gene(0), *taxids) for taxids in subjects])
    (found,) = gpublast.search([gene(0)], database).consensus()
    assert (found.name, found.support, found.voters) == (name, support, voters)


def test_a_chance_hit_classifies_nothing(tmp_path):
    search = gpublast.search([gene(0)[:12] + gene(1)], make_database(tmp_path, [(gene(0), 11)]), task="blastn")
    assert [(each.taxid, each.subjects) for each in search.lca()] == [(11, 1)]
    assert [each.taxid for each in search.consensus()] == [0]


def test_the_three_reports(cli, tmp_path):
    taxids = [11, 13, 14, 22, 40]
    database = make_database(tmp_path, [(gene(n), taxid) for n, taxid in enumerate(taxids)])
    reads = [gene(0)[:150] + "N" * 50, gene(1), gene(1), gene(2), gene(3), gene(4), gene(8), gene(9)]
    Path("reads.fa").write_text(as_fasta([(f"r{n}", letters) for n, letters in enumerate(reads)]))
    also = "--also", "kraken:kraken", "--also", "krona:krona"
    done = cli("search", "--db", database, "--query", "reads.fa", "--outfmt", "consensus", *also)
    header, first, *_, last = done.out.splitlines()
    assert header.startswith("#query_id\ttaxid\tsupport\t")
    assert first == "r0\t11\t1.000\tspecies\tAlpha una\tBacteria;Inner group;Alpha;Alpha una\t1\t1\t100.000\t75.000"
    assert last == "r7\t0\t0.000\tN/A\tunassigned\tN/A\t0\t0\t0.000\t0.000"
    assert Path("kraken").read_text().splitlines() == [
        " 25.00\t2\t2\tU\t0\tunclassified",
        " 75.00\t6\t1\tR\t1\troot",
        " 62.50\t5\t0\tD\t2\t  Bacteria",
        " 50.00\t4\t0\tD1\t3\t    Inner group",
        " 50.00\t4\t1\tG\t10\t      Alpha",
        " 25.00\t2\t0\tS\t12\t        Alpha altera",
        " 25.00\t2\t2\tS1\t13\t          Alpha altera subsp. minor",
        " 12.50\t1\t1\tS\t11\t        Alpha una",
        " 12.50\t1\t0\tD1\t20\t    unclassified Bacteria",
        " 12.50\t1\t0\tG\t21\t      Beta",
        " 12.50\t1\t1\tS\t22\t        Beta sola",
    ]
    assert Path("krona").read_text().splitlines() == [
        "2\tunclassified",
        "1",
        "1\tBacteria\tInner group\tAlpha",
        "2\tBacteria\tInner group\tAlpha\tAlpha altera\tAlpha altera subsp. minor",
        "1\tBacteria\tInner group\tAlpha\tAlpha una",
        "1\tBacteria\tunclassified Bacteria\tBeta\tBeta sola",
    ]


@pytest.mark.parametrize(("reads", "first"), [([], "  0.00\t0\t0"), (["ACGT" * 20], "100.00\t1\t1")])
def test_a_report_with_nothing_classified_still_has_the_rows_that_pavian_needs(sample, reads, first):
    gpublast.search(reads, sample[0], program="blastn").write(text := io.StringIO(), "kraken")
    assert text.getvalue() == f"{first}\tU\t0\tunclassified\n  0.00\t0\t0\tR\t1\troot\n"


def test_every_read_is_counted_once(search, sample, small_steps):
    expected = collections.Counter(each.taxid for each in gpublast.search(sample[2], sample[0]).consensus())
    rows = [line.split("\t") for line in search("--outfmt", "kraken").out.splitlines()]
    assert collections.Counter({int(row[4]): int(row[2]) for row in rows}) == expected
    assert int(rows[0][1]) + int(rows[1][1]) == sample[2].read_text().count(">")


def test_a_dereplicated_read_counts_as_its_size(cli, tmp_path):
    database = make_database(tmp_path, [(gene(0), 11)])
    titles = ["a;size=1000", "b;size=200;sample=x", "c 1:N:0;size=30 more", "d;size=4kb", "e size=4", "f;size="]
    Path("reads.fa").write_text(as_fasta([*((title, gene(0)) for title in titles), ("g;size=7;", gene(1))]))
    search = "search", "--db", database, "--query", "reads.fa"
    report = cli(*search, "--outfmt", "krona", "--also", "11:archive").out
    assert [line.split("\t")[0] for line in report.splitlines()] == ["7", "1233"]
    assert cli(*search, "--outfmt", "krona", "--parse-deflines").out == report
    assert cli("blast_formatter", "-archive", "archive", "-outfmt", "krona").out == report


@pytest.mark.parametrize("outfmt", FORMATS)
def test_shards_archives_and_side_reports_give_the_same_report(cli, search, outfmt):
    share = "--min-consensus", 0.6
    expected = search("--outfmt", outfmt, *share).out
    assert expected != search("--outfmt", outfmt).out
    for shard in (1, 2, 3):
        search("--outfmt", outfmt, *share, "--shard", f"{shard}/3", "--out", shard)
    assert cli("merge", 3, 1, 2).out == expected
    search("--outfmt", 11, *share, "--out", "archive", "--also", f"{outfmt}:beside")
    assert Path("beside").read_text() == expected
    assert cli("blast_formatter", "-archive", "archive", "-outfmt", outfmt, *share).out == expected


def test_a_resumed_search_counts_each_read_once(search, stop_after):
    expected = search("--outfmt", "kraken").out
    stop_after(12)
    assert search("--outfmt", "kraken", "--out", "report").code == 130
    assert os.path.getsize("report.journal/draft")
    search("--outfmt", "kraken", "--out", "report", "--resume", "--min-consensus", 1).refused(1, "min-consensus")
    stop_after(10**6)
    assert "resuming at query" in search("--outfmt", "kraken", "--out", "report", "--verbose").err
    assert Path("report").read_text() == expected


def test_only_the_last_round_of_psiblast_is_counted(cli):
    search = "psiblast", "-db", TAXA / "p", "-query", TAXA / "protein-query.fa", "-num_iterations", 3
    rows = cli(*search, "-outfmt", "krona", "--taxonomy", TAXA / "dump").out.splitlines()
    assert sum(int(row.split("\t")[0]) for row in rows) == 4


def test_a_limit_on_targets_that_cuts_the_vote_is_reported(search):
    assert search("--outfmt", "consensus", "--max-targets", 2).err.count("limit of 2 targets") == 1
    assert "limit of" not in search("--outfmt", "consensus").err
    assert "limit of" not in search("--outfmt", "consensus", "--max-targets", 2, "--consensus-top", 100).err


def test_a_common_ancestor_at_the_root_points_to_the_consensus(cli, search, tmp_path):
    assert search("--lca").err.count("use --outfmt consensus") == 1
    database = make_database(tmp_path, [(gene(0), 11), (gene(0), 22)])
    Path("read.fa").write_text(as_fasta([("r", gene(0))]))
    assert cli("search", "--db", database, "--query", "read.fa", "--lca").err == ""


def test_blasts_own_taxonomy_classifies_without_ranks(cli):
    search = "search", "--db", TAXA / "p", "--query", TAXA / "protein-query.fa", "--taxonomy", TAXA / "blast"
    done = cli(*search, "--outfmt", "kraken")
    assert "has no ranks" in done.err
    assert "Alpha" in done.out


@pytest.mark.parametrize("outfmt", FORMATS)
def test_missing_taxa_are_refused_before_the_search(cli, outfmt, monkeypatch):
    monkeypatch.setattr("gpublast.jobs.search_job.SearchJob.blocks", None)
    cli("search", "--db", PROTEINS, "--query", QUERIES, "--outfmt", outfmt).refused(2, "no taxids")
    cli("search", "--db", TAXA / "p", "--query", QUERIES, "--also", f"{outfmt}:out").refused(2, "needs NCBI's taxdump")
    assert not os.listdir()


def test_blast_formatter_takes_a_taxonomy(cli):
    search, taxonomy = ("blastp", "-db", TAXA / "p", "-query", TAXA / "protein-query.fa"), ("--taxonomy", TAXA / "dump")
    cli(*search, "-outfmt", 11, "-out", "archive")
    formatter = "blast_formatter", "-archive", "archive", "-outfmt", "consensus"
    cli(*formatter).refused(2, "--taxonomy")
    assert cli(*formatter, *taxonomy).out == cli(*search, "-outfmt", "consensus", *taxonomy).out != ""


def test_settings_that_cannot_work_are_refused(search):
    search("--outfmt", "consensus", "--min-consensus", 0.5).refused(1, "above 0.5")
    search("--outfmt", "consensus", "--min-consensus", 80).refused(1, "to 1")
    search("--lca", "--consensus-top", 5).refused(1, "--consensus-top applies only", "consensus, kraken or krona")


def test_results_read_the_taxids_of_many_subjects_from_outlines(sample, monkeypatch):
    expected = list(gpublast.search(sample[2], sample[0]).to_pandas().subject_taxid)
    monkeypatch.setattr("gpublast.formats.tabular.texts._MANY_IN_ALL", 1)
    monkeypatch.setattr("gpublast.formats.tabular.texts._MANY_IN_BLOCK", 1)
    monkeypatch.setattr("gpublast.formats.fields.subject_taxa.subject_deflines", None)
    assert list(gpublast.search(sample[2], sample[0]).to_pandas().subject_taxid) == expected


def test_data_frames_have_the_taxids_and_names_of_the_table(search, sample):
    rows = [line.split("\t") for line in search("--outfmt", "6 staxid ssciname").out.splitlines()]
    expected = [(int(taxid.replace("N/A", "0")), name) for taxid, name in rows]
    results = gpublast.search(sample[2], sample[0])
    assert list(results.to_pandas()[["subject_taxid", "subject_taxon"]].itertuples(index=False)) == expected
    frames = [each.to_polars() for each in gpublast.search(sample[2], sample[0])]
    assert [row for frame in frames for row in frame.select("subject_taxid", "subject_taxon").rows()] == expected
    assert {(0, "N/A"), (UNKNOWN, "N/A"), (MERGED, "Alpha una")} <= set(expected)
    last = ["subject_title", "query_aligned", "subject_aligned", "subject_taxid", "subject_taxon"]
    assert list(results.to_pandas(aligned=True))[-5:] == last
