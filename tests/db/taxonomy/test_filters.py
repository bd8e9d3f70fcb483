"""Choosing subjects by taxid and id, and the columns of taxa, against what BLAST+ printed."""

import json
import shlex
import shutil
import tomllib

import pytest

import gpublast
from gpublast.blast import subjects
from helpers import DATA, PROTEINS

TAXA = DATA / "taxa"
CASES = tomllib.loads((TAXA / "cases.toml").read_text())
EXPECTED = json.loads((TAXA / "expected.json").read_text())
QUERY = TAXA / "protein-query.fa"


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    folder, options = tmp_path_factory.mktemp("taxa"), {"parse_seqids": True, "taxid_map": TAXA / "map.txt"}
    gpublast.format_database(TAXA / "proteins.fa", out=folder / "p", **options)
    gpublast.format_database(TAXA / "dna.fa", out=folder / "d", index="qgram", chunk_size=1024, **options)
    return folder


def run(cli, line, *more):
    return cli(*(TAXA / word if word.endswith(".fa") else word for word in shlex.split(line)), *more)


def found(database=TAXA / "p", **settings):
    return sorted({hit.subject_number for each in gpublast.search(QUERY, database, **settings) for hit in each})


@pytest.mark.parametrize("is_ours", [False, True])
@pytest.mark.parametrize("line", CASES["both"])
def test_the_output_is_blasts(cli, ours, monkeypatch, line, is_ours):
    monkeypatch.setenv("BLASTDB", f"{ours if is_ours else TAXA}:{TAXA}:{TAXA}/blast")
    monkeypatch.setattr(subjects, "_LISTED_AT_ONCE", 3)
    assert list(run(cli, line)[:2]) == EXPECTED[line]


@pytest.mark.parametrize("line", [line for line in CASES["both"] if line.startswith("blastn")])
def test_the_index_keeps_to_the_chosen_subjects(cli, ours, monkeypatch, line):
    monkeypatch.setenv("BLASTDB", f"{ours}:{TAXA}:{TAXA}/blast")
    assert list(run(cli, line, "--use-index", "always", "-no_taxid_expansion")[:2]) == EXPECTED[line]


def test_only_the_chosen_subjects_are_scanned():
    searches = [gpublast.search(QUERY, TAXA / "p", taxids=taxids, taxonomy=TAXA / "dump") for taxids in (None, 40)]
    assert all(list(search) for search in searches)
    whole, part = (search.stats() for search in searches)
    assert part["candidate_share"] == 1 / 11
    assert part["cells"] < whole["cells"] / 8


@pytest.mark.parametrize("taxonomy", ["dump", "blast"])
def test_descendants_are_included(taxonomy):
    assert found(taxids=12, taxonomy=TAXA / taxonomy) == found(taxids=[12, 13], no_taxid_expansion=True) == [1, 2, 5]
    assert found(taxids="12", taxonomy=TAXA / taxonomy, no_taxid_expansion=True) == [1]
    assert found(negative_taxids={10, 30}, taxonomy=TAXA / taxonomy) == [3, 4, 5, 6, 7, 8, 9, 10]


def test_a_merged_taxid_counts_as_its_successor():
    assert found(taxids=77, taxonomy=TAXA / "dump") == found(taxids=20, taxonomy=TAXA / "dump") == [5, 8, 9]


def test_the_taxonomy_is_found_beside_the_database(ours, tmp_path):
    shutil.copytree(ours, tmp_path, dirs_exist_ok=True)
    shutil.copytree(TAXA / "blast", tmp_path, dirs_exist_ok=True)
    assert found(tmp_path / "p", taxids=30) == [4]


def test_every_subject_can_be_left_out(cli, tmp_path):
    (tmp_path / "all").write_text("".join(f"{gi}\n" for gi in range(100, 130)))
    done = cli("search", "--db", TAXA / "p", "--query", QUERY, "--negative-gilist", "all")
    assert done[:2] == (0, "")
    assert "leaves no sequence" in done.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-taxids 12", "only the taxids themselves count"),
        (f"-taxids 12,555 --taxonomy {TAXA}/dump", "has no taxid 555"),
        ("-outfmt '6 ssciname'", "names of taxa are N/A"),
        (f"-negative_seqidlist {TAXA}/gis.txt", "no sequence has an id in the list"),
    ],
)
def test_a_doubtful_answer_comes_with_a_warning(cli, flags, words):
    done = run(cli, f"blastp -db {TAXA}/p -query protein-query.fa --verbose {flags}")
    assert (done.code, done.err.count(words)) == (0, 1)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("-taxids 1,x", 1, ["-taxids must be taxids"]),
        ("-taxids 3000000000", 1, ["-taxids must be taxids"]),
        ("-taxids 1 -seqidlist empty", 1, ["-taxids or -seqidlist, not both"]),
        ("-taxids 1 -subject empty", 1, ["-taxids", "-subject"]),
        ("-gilist empty", 1, ["empty: the list is empty"]),
        ("-taxidlist missing", 1, ["missing: No such file"]),
        (f"-taxidlist {TAXA}/ids.txt", 1, ["ids.txt, line 2", "not a taxid"]),
        ("-seqidlist cut.bsl", 1, ["cut.bsl", "damaged"]),
        ("-gilist cut.bgl", 1, ["cut.bgl", "damaged"]),
        ("-seqidlist empty -out empty", 1, ["overwrite"]),
        ("-outfmt '6 slineage' -evalue 1e-200", 2, ["slineage needs NCBI's taxdump"]),
        ("--lca", 2, ["needs NCBI's taxdump"]),
        ("--lca -outfmt 0", 1, ["does not go with -outfmt"]),
        ("--taxonomy nowhere", 2, ["nowhere: no such taxonomy"]),
        ("--taxonomy .", 2, ["no taxonomy here"]),
        ("--taxonomy empty -taxids 1", 2, ["empty", "no tar archive"]),
    ],
)
def test_what_cannot_work_is_refused(cli, tmp_path, flags, code, words):
    (tmp_path / "empty").touch()
    for name in ("ids.bsl", "gis.bgl"):
        (tmp_path / name).with_stem("cut").write_bytes((TAXA / name).read_bytes()[:-2])
    run(cli, f"blastp -db {TAXA}/p -query protein-query.fa {flags}").refused(code, *words)


@pytest.mark.parametrize("flag", ["--taxids", "--negative-taxids"])
def test_our_own_search_does_not_leave_descendants_out_for_want_of_a_tree(cli, flag):
    search = "search", "--db", TAXA / "p", "--query", QUERY, flag, 12
    cli(*search).refused(1, "taxdump", "--no-taxid-expansion")
    assert cli(*search, "--no-taxid-expansion").out


@pytest.mark.parametrize(
    "flags", ["-negative_taxids 10090 -no_taxid_expansion", "-no_taxid_expansion", "-taxidlist /dev/null"]
)
def test_what_chooses_nothing_searches_everything_as_in_blast(cli, flags):
    search = f"blastp -db {TAXA}/p -query protein-query.fa -outfmt 6"
    assert run(cli, f"{search} {flags}")[:2] == (0, run(cli, search).out)


def test_a_database_without_taxids_or_ids_says_so(cli):
    search = ["search", "--db", PROTEINS, "--query", QUERY, "--taxonomy", TAXA / "dump"]
    cli(*search, "--negative-taxids", 2).refused(2, "no taxids")
    cli(*search, "--lca").refused(2, "no taxids")
    cli(*search, "--seqidlist", TAXA / "ids.txt").refused(2, "-parse_seqids")
    done = cli(*search, "--outfmt", "6 staxid staxids slineage")
    assert set(done.out.splitlines()) == {"N/A\t0\tN/A"}
    assert done.err.count("have no taxids") == 1


def test_each_query_gets_its_lowest_common_ancestor(cli):
    done = run(cli, f"blastp -db {TAXA}/p -query protein-query.fa -evalue 1e-5 --verbose --lca --taxonomy {TAXA}/dump")
    assert [line.split("\t") for line in done.out.splitlines()] == [
        ["q0", "10", "genus", "Alpha", "cellular organisms;Bacteria;Alpha", "4", "4"],
        ["q1", "1", "no rank", "root", "root", "4", "3"],
        ["q2", "20", "species", "Beta sola", "cellular organisms;Bacteria;Beta sola", "3", "2"],
        ["q3", "0", "N/A", "unassigned", "N/A", "0", "0"],
    ]
    assert done.err.count("lacks taxid 99") == 1


@pytest.mark.parametrize("settings", [{}, {"program": "psiblast", "num_iterations": 3}])
def test_an_ancestor_is_of_the_deflines_that_are_shown(settings):
    search = gpublast.search(QUERY, TAXA / "p", evalue=1e-5, taxids=12, taxonomy=TAXA / "blast", **settings)
    assert [each[:4] for each in search.lca()] == [
        ("q0", 12, "N/A", "Alpha altera"),
        ("q1", 13, "N/A", "Alpha altera K-1"),
        ("q2", 0, "N/A", "unassigned"),
        ("q3", 0, "N/A", "unassigned"),
    ]


def test_top_narrows_the_hits_that_an_ancestor_is_of():
    first, *_ = gpublast.search(QUERY, TAXA / "p", top=1, taxonomy=TAXA / "dump").lca()
    assert first == ("q0", 11, "species", "Alpha una", "cellular organisms;Bacteria;Alpha;Alpha una", 1, 1)


def test_a_lineage_runs_from_the_root_to_the_subject(cli):
    line = f"blastp -db {TAXA}/p -query protein-query.fa -taxids 31,40 -outfmt '6 slineage' --taxonomy {TAXA}/dump"
    assert set(run(cli, line).out.splitlines()) == {"cellular organisms;Eukaryota;Gamma magna", "synthetic construct"}
