import io
import sys

import pytest
from report_page import Page

import gpublast
from gpublast.formats import html
from helpers import CASES, PROTEINS, QUERIES, ROOT, read_fasta

PROTEIN = read_fasta(QUERIES)[1][1]
NASTY = "</script><script>alert(1)</script><!-- & \"é'"
GENES, READS = ROOT / "conf/example/genes.fa", ROOT / "conf/example/reads.fastq"


def report(search, outfmt="html"):
    search.write(text := io.StringIO(), outfmt)
    return text.getvalue()


def shown(thing):
    ((_, frame),) = Page(thing._repr_html_()).tags
    return Page(frame["srcdoc"])


@pytest.mark.parametrize(("queries", "database"), [(QUERIES, PROTEINS), (READS, GENES)])
def test_the_report_holds_the_tables_numbers(queries, database):
    columns = "stitle slen qcovs bitscore score evalue qstart qend sstart send length nident positive gaps qseq sseq"
    table = report(gpublast.search(queries, database), f"6 {columns}")
    rows = [
        [title, length, coverage, *row[:5], *row[6:8], *row[9:13], row[13].upper(), row[14]]
        for subjects in Page(report(gpublast.search(queries, database))).blocks["subjects"]
        for title, _, length, _, coverage, alignments in subjects
        for row in alignments
    ]
    assert [list(map(str, row)) for row in rows] == [line.split("\t") for line in table.splitlines()]


def test_titles_stay_text_and_nothing_is_fetched(tmp_path):
    database = gpublast.format_database({NASTY: PROTEIN}, out=tmp_path / "db", title=NASTY)
    page = Page(report(gpublast.search({NASTY: PROTEIN}, database)))
    (query,), ((subject,),), (run,) = (page.blocks[kind] for kind in ("query", "subjects", "run"))
    assert query["title"] == subject[0] == run["database"] == NASTY
    assert sum(tag == "script" and "type" not in attributes for tag, attributes in page.tags) == 1
    assert {each.get("src", each.get("href")) for _, each in page.tags} == {None, "data:,"}


def test_later_queries_have_less_room_but_true_totals(monkeypatch):
    monkeypatch.setattr(html, "ROOMS", {1: html.Room(9, 9999), 2: html.Room(1, 0)})
    page = Page(report(gpublast.search([PROTEIN] * 3, {"twice": PROTEIN * 2, "half": PROTEIN[:99]}, evalue=1e-9)))
    (whole, _), (cut,) = page.blocks["subjects"]
    assert cut == [*whole[:5], [whole[5][0][:-2]]]
    assert float(cut[3]) == pytest.approx(2 * float(cut[5][0][0]), abs=2)
    assert [query["alignments"] for query in page.blocks["query"]] == [3, 3]
    assert page.blocks["end"] == [{"queries": 3, "most": 2}]


@pytest.mark.parametrize(
    ("settings", "targets", "is_filtered"),
    [
        ({"max_targets": 1}, 1, False),
        ({"max_targets": 1, "qcov_hsp_perc": 50}, 1, True),
        ({"max_targets": 2, "qcov_hsp_perc": 50}, None, False),
        ({"top": 50}, None, False),
    ],
)
def test_the_limit_on_targets_is_told_only_if_it_can_cut(settings, targets, is_filtered):
    (run,) = Page(report(gpublast.search(PROTEIN, {"a": PROTEIN, "b": PROTEIN}, **settings))).blocks["run"]
    assert (run["targets"], run["filtersTargets"]) == (targets, is_filtered)


def test_spellings_threads_and_shards_give_the_same_bytes(cli, example_db):
    inputs = "--db", example_db, "--query", QUERIES, "--evalue", 1
    whole = cli("blastp", *inputs, "-html").out
    for number in (1, 2):
        cli("search", *inputs, "--outfmt", "html", "--threads", 2, "--shard", f"{number}/2", "--out", number)
    assert cli("merge", 1, 2).out == whole
    assert Page(whole).blocks["run"][0]["settings"]["Other than the defaults"] == "--evalue 1"
    cli("blastp", *inputs, "-html", "-outfmt", 6).refused(1, "-html", "-outfmt")
    cli("search", *inputs, "--outfmt", "html qseqid").refused(1, "no columns")


def test_descriptions_and_alignments_are_limited_as_in_the_pairwise_text(cli, example_db):
    done = cli("blastp", "-db", example_db, "-query", QUERIES, "-html", "-num_descriptions", 3, "-num_alignments", 1)
    assert [isinstance(subject[5][0][-1], str) for subject in Page(done.out).blocks["subjects"][1]] == [1, 0, 0]


def test_a_notebook_shows_a_search_without_using_it_up(example_db, monkeypatch, tmp_path):
    monkeypatch.setattr("gpublast.api._PREVIEWED", 3)
    search = gpublast.search(QUERIES, example_db)
    page = shown(search)
    assert ([query["number"] for query in page.blocks["query"]], page.blocks["end"]) == ([1, 2, 3], [{"preview": True}])
    search.save(tmp_path / "hits")
    assert (tmp_path / "hits").read_text() == CASES["example-table"].expected.read_text()
    assert search._repr_html_() is None

    search = gpublast.search(QUERIES, example_db)
    assert shown(next(search)).blocks["subjects"] == page.blocks["subjects"][:1]
    assert shown(search).blocks["subjects"][:2] == page.blocks["subjects"][1:]
    assert len(list(search)) == 7


def test_tables_hold_the_hits_unrounded(example_db):
    results = list(gpublast.search(QUERIES, example_db))
    rows = gpublast.search(QUERIES, example_db).to_pandas(aligned=True).to_dict("records")
    assert rows == gpublast.search(QUERIES, example_db).to_polars(aligned=True).to_dicts()
    hits = [(result, hit) for result in results for hit in result]
    for row, (result, hit) in zip(rows, hits, strict=True):
        assert row.items() >= (hit._asdict() | {"query_id": result.query_id}).items()
        spans = [range(each.query_start, each.query_end + 1) for each in result if each.subject_id == hit.subject_id]
        assert row["total_query_coverage"] == 100 * len(set().union(*spans)) / result.query_length
        assert row["query_coverage"] == 100 * len(hit.query_aligned.replace("-", "")) / result.query_length
        assert row["subject_coverage"] == 100 * len(hit.subject_aligned.replace("-", "")) / hit.subject_length
        assert row["percent_identity"] == 100 * hit.identities / hit.length
    (empty,) = gpublast.search("WWWWW", example_db, evalue=1e-50)
    assert empty.to_polars().schema == results[0].to_polars().schema
    assert dict(empty.to_pandas().dtypes) == dict(results[0].to_pandas().dtypes)


def test_a_missing_library_is_named_before_the_search(example_db, monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    search = gpublast.search(QUERIES, example_db)
    with pytest.raises(gpublast.GpublastError, match="pip install polars"):
        search.to_polars()
    assert len(list(search)) == 8
