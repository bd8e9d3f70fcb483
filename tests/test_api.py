import io
import pickle
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import gpublast
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding
from helpers import CASES, PROTEINS, QUERIES, as_fasta, read_fasta

TABLE = CASES["example-table"].expected.read_text()
RECORDS = read_fasta(QUERIES)
PROTEIN = RECORDS[1][1]


def biopython(path):
    return SeqIO.parse(io.StringIO(path.read_text()), "fasta")


SOURCES = {
    "path": lambda path: path,
    "name": str,
    "text": lambda path: path.read_text(),
    "open file": lambda path: io.StringIO(path.read_text()),
    "dict": lambda path: dict(read_fasta(path)),
    "pairs": read_fasta,
    "generator": lambda path: ((title, Seq(letters.lower())) for title, letters in read_fasta(path)),
    "series": lambda path: pd.Series(dict(read_fasta(path))),
    "biopython parser": biopython,
    "biopython dict": lambda path: SeqIO.to_dict(biopython(path)),
}


def report(search, outfmt=6):
    search.write(text := io.StringIO(), outfmt)
    return text.getvalue()


@pytest.mark.parametrize("form", SOURCES)
def test_queries_and_databases_in_every_form(form):
    make = SOURCES[form]
    assert report(gpublast.search(make(QUERIES), make(PROTEINS))) == TABLE
    assert next(gpublast.search(make(QUERIES), PROTEIN)).query_title == RECORDS[0][0]


@pytest.mark.parametrize(
    "query",
    [PROTEIN, [PROTEIN], Seq(PROTEIN), SeqRecord(Seq(PROTEIN)), io.StringIO(f"{PROTEIN[:60]}\n{PROTEIN[60:]}")],
    ids=lambda query: type(query).__name__,
)
def test_one_sequence_with_no_name(query):
    (result,) = gpublast.search(query, {"itself": PROTEIN})
    assert (result.query_id, result.query_length) == ("Query_1", len(PROTEIN))
    assert (result[0].subject_id, result[0].identities) == ("itself", len(PROTEIN))


@pytest.mark.parametrize("column", [pd.Series, pl.Series, np.array])
def test_a_column_of_sequences(column):
    results = gpublast.search(column([PROTEIN, PROTEIN[:50]]), {"itself": PROTEIN})
    assert [(each.query_id, each[0].identities) for each in results] == [("Query_1", len(PROTEIN)), ("Query_2", 50)]


def test_two_words_in_a_tuple_are_two_patterns_or_peptides(tmp_path):
    text = gpublast.format_database({"a": "the cat and the dog"}, out=tmp_path / "db", type="text")
    assert list(gpublast.count(("the", "and"), text)) == [("the", 2), ("and", 1)]
    assert [each.query_length for each in gpublast.search(("siinfekl", "gilgfvftl"), PROTEIN)] == [8, 9]


def test_a_lone_pair_is_one_record():
    assert [each.query_id for each in gpublast.search(("gapA", PROTEIN), PROTEIN)] == ["gapA"]


@pytest.mark.parametrize(
    "use",
    [
        lambda name: gpublast.search(PROTEIN, name),
        lambda name: gpublast.count(["MKV"], name),
        lambda name: gpublast.screen(PROTEIN, name, word_size=4),
        lambda name: gpublast.map_reads("ACGTACGT", name, edits=0),
        lambda name: gpublast.format_database(name, out="copy"),
    ],
    ids=["search", "count", "screen", "map", "format"],
)
@pytest.mark.parametrize("name", ["CARD", "SWISSPROT", "MEROPS"])
def test_a_missing_database_is_not_taken_for_a_sequence(tmp_path, monkeypatch, use, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gpublast.GpublastError, match=f"{name}: (no such database|No such file)"):
        use(name)


def test_tables_and_reports_can_be_asked_for_again(example_db, tmp_path):
    search = gpublast.search(QUERIES, example_db)
    next(search)
    table = search.to_pandas()
    assert len(table) == len(search.to_polars()) == len(search.to_pandas(aligned=True)) == TABLE.count("\n")
    assert search.to_pandas().equals(table)
    assert report(search) == report(search) == TABLE
    search.save(tmp_path / "hits")
    assert (tmp_path / "hits").read_text() == TABLE
    assert list(search) == []


def test_queries_that_come_only_once_give_their_table_again_and_refuse_the_rest(example_db):
    search = gpublast.search(iter(RECORDS), example_db)
    assert len(search.to_pandas()) == len(search.to_pandas()) == TABLE.count("\n")
    with pytest.raises(gpublast.SettingError, match="only once"):
        report(search)


def test_results_hold_the_numbers_of_blast(example_db):
    results = list(gpublast.search(QUERIES, gpublast.Database(example_db)))
    assert [(result.query_title, result.query_length) for result in results] == [(t, len(s)) for t, s in RECORDS]
    subjects, rows = read_fasta(PROTEINS), iter(TABLE.splitlines())
    for result, (_, query) in zip(results, RECORDS, strict=True):
        for hit in result:
            query_id, subject_id, *numbers = next(rows).split("\t")
            assert (result.query_id, hit.subject_id) == (query_id, subject_id)
            assert list(map(int, numbers[1:8])) == [
                *(hit.length, hit.length - hit.identities - hit.gaps, hit.gap_opens),
                *(hit.query_start, hit.query_end, hit.subject_start, hit.subject_end),
            ]
            assert hit.evalue == pytest.approx(float(numbers[8]), rel=0.5, abs=0)
            assert hit.bit_score == pytest.approx(float(numbers[9]), abs=1)
            title, subject = subjects[hit.subject_number]
            assert (hit.subject_title, hit.subject_length) == (title, len(subject))
            assert hit.query_aligned.replace("-", "") == query[hit.query_start - 1 : hit.query_end]
            assert hit.subject_aligned.replace("-", "") == subject[hit.subject_start - 1 : hit.subject_end]
    assert next(rows, None) is None


def test_a_result_is_a_sequence_of_hits(example_db):
    (result,) = gpublast.search(PROTEIN, example_db)
    hits = list(result)
    assert len(result) == len(hits) > 3
    assert (result[-1], result[1:3], result[::-1]) == (hits[-1], hits[1:3], hits[::-1])
    assert result.table["score"].tolist() == [hit.score for hit in hits]
    assert list(pickle.loads(pickle.dumps(result))) == hits
    with pytest.raises(IndexError):
        result[len(hits)]


def test_results_come_before_all_queries_are_searched(example_db, monkeypatch):
    monkeypatch.setattr(NeighbourhoodSeeding, "batch_size", (100_000, 1))
    search = gpublast.search(PROTEINS, example_db, threads=1)
    next(search)
    assert 0 < search.stats()["stages"]["prepare"]["survivors"] < 10


def test_keywords_override_settings(example_db):
    search = gpublast.search(PROTEIN, example_db, gpublast.Settings(max_targets=1, seg=True), max_targets=np.int64(2))
    assert search.settings == gpublast.Settings(max_targets=2, seg=True)
    assert len({hit.subject_id for hit in next(search)}) == 2


@pytest.mark.parametrize(
    "keywords",
    [
        {"e_value": 1},
        {"evalue": "1e-5"},
        {"max_targets": 1.5},
        {"matrix": 62},
        {"ungapped": "no", "comp_based_stats": 0},
        {"gap_open": 3},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_at_the_call(example_db, keywords):
    with pytest.raises(gpublast.SettingError, match=next(iter(keywords))):
        gpublast.search(PROTEIN, example_db, **keywords)


@pytest.mark.parametrize(
    ("queries", "cause"),
    [
        (None, "not NoneType"),
        (b"MKV", "not bytes"),
        (io.BytesIO(b">a\nMKV\n"), "open as text"),
        ([1], "not int"),
        ([QUERIES], "not files"),
        ([str(QUERIES)], "not files"),
        ({"good": "MKV", "bad": "MK!"}, r"in bad\): '!'"),
        ({"a": ">b\nMKV"}, "'>' is not a sequence letter"),
        ("absent.fa", "absent.fa: No such file"),
        (["absent.fa"], "'absent.fa' is a file's name"),
        (["P01013"], "'P01013' is a name or an accession"),
        (pd.DataFrame({"name": ["a"], "sequence": [PROTEIN]}), "pass one of its columns"),
        (pd.Series({"a": PROTEIN, "b": None}), r"\(in b\)"),
    ],
)
def test_bad_queries(example_db, queries, cause):
    with pytest.raises(gpublast.InputError, match=cause):
        gpublast.search(queries, example_db)


@pytest.mark.parametrize("queries", ["", [], {}])
def test_no_queries(example_db, caplog, queries):
    assert list(gpublast.search(queries, example_db)) == []
    assert "no queries" in caplog.text


def test_format_database(tmp_path):
    seen, name = [], tmp_path / "db"
    inputs = as_fasta(RECORDS[:2]), RECORDS[2:]
    database = gpublast.format_database(*inputs, out=name, title="mine", progress=lambda *counts: seen.append(counts))
    assert (database.name, database.title, database.type) == (str(name), "mine", "protein")
    assert seen[0] < seen[-1] == (8, sum(len(letters) for _, letters in RECORDS))
    assert f"# Database: {name}\n" in report(gpublast.search(PROTEIN, database), 7)


# What follows is a promise to users' code. Names and keywords may be added to it, but none may go or change.


def test_a_results_table_has_the_numeric_fields_of_hits(example_db):
    table = next(gpublast.search(PROTEIN, example_db)).table
    assert set(table.dtype.names) >= set(gpublast.Hit._fields[4:])


@pytest.mark.parametrize(("typed", "meant"), [("max_target_seqs", "max_targets"), ("e_value", "evalue")])
def test_an_unknown_setting_brings_a_suggestion(typed, meant):
    with pytest.raises(gpublast.SettingError, match=f"no setting '{typed}'; did you mean '{meant}'"):
        gpublast.search(PROTEIN, PROTEIN, **{typed: 1})


def test_a_notebook_completes_the_public_names_and_shows_only_the_settings_that_are_given():
    assert set(dir(gpublast)) == {*gpublast.__all__, "__version__"}
    assert repr(gpublast.Settings(evalue=0.1, seg="yes")) == "Settings(evalue=0.1, seg='yes')"


@pytest.mark.parametrize("use", [report, lambda search: search.to_pandas(), lambda search: search._repr_html_()])
def test_a_search_that_was_interrupted_starts_again(example_db, monkeypatch, use):
    def interrupt(*_):
        raise KeyboardInterrupt

    search = gpublast.search(QUERIES, example_db)
    with monkeypatch.context() as stopping:
        stopping.setattr("gpublast.blast.stages.ranking.Ranking.finish", interrupt)
        with pytest.raises(KeyboardInterrupt):
            use(search)
    assert report(search) == TABLE


def test_a_table_that_is_not_written_costs_later_results_no_letters(example_db, tmp_path):
    search = gpublast.search(shutil.copy(QUERIES, tmp_path), example_db)
    with pytest.raises(gpublast.SettingError, match="overwrite the input"):
        search.save(tmp_path / QUERIES.name)
    assert list(next(search)) == list(next(gpublast.search(QUERIES, example_db)))
