"""Writers read a query's HSPs and subjects a few at a time, and long titles cost no more than their length."""

import gc
import io
import pickle
import random
import shutil

import pytest

import gpublast
from gpublast.formats.fields.coverage import _Stretches
from gpublast.formats.fields.titles import tidied_title
from gpublast.formats.text.stack import Row, flattened
from helpers import DATA, without_date

QUERY = "A" * 20 + "CA" * 15
LIMITS = {
    "blast.results._ROWS_AT_ONCE": 5,
    "blast.results._COLUMNS_AT_ONCE": 100,
    "formats.writer._PIECE": 100,
    "formats.fields.names._REMEMBERED_NAMES": 2,
    "formats.fields.names.ROWS_AS_OBJECTS": 2,
    "formats.tabular.writers._TEXT_AT_ONCE": 50,
    "formats.xml_json.xml2_json._HELD_VALUES": 2,
    "formats.sam._IN_MEMORY": 200,
    "formats.sam._READ_AT_ONCE": 300,
    "formats.sam._REMEMBERED_REFERENCES": 1,
    "formats.consensus.ROWS_AS_OBJECTS": 2,
    "formats.fields.lineages._REMEMBERED_SUBJECTS": 1,
    "formats.fields.query_hsps._TITLES_READ_AT_ONCE": 3,
    "formats.fields.query_hsps._PAGE": 3,
}


def shrink(monkeypatch):
    for name, value in LIMITS.items():
        monkeypatch.setattr(f"gpublast.{name}", value)


@pytest.fixture
def repeats(tmp_path):
    """A database whose subjects have from one HSP to dozens."""
    rng = random.Random(0)

    def stretch():
        repeat = (rng.choice(["A", "T", "CA"]) * 40)[: rng.randrange(16, 30)]
        flawed = "".join(rng.choice(["", "G", "CC"]) if rng.random() < 0.03 else letter for letter in repeat)
        return flawed + "".join(rng.choices("ACGT", k=30))

    counts = [1, 6, 2, 1, 4, 1, 1, 3]
    subjects = {f"s{n} repeats": "".join(stretch() for _ in range(count)) for n, count in enumerate(counts)}
    subjects |= {f"t{n}": QUERY[14:26] for n in range(6)}
    gpublast.format_database(subjects, out=tmp_path / "db", taxid=11)
    return str(tmp_path / "db")


def search(queries, database, **settings):
    return gpublast.search(queries, database, task="blastn", dust="no", taxonomy=DATA / "taxa/dump", **settings)


def report(outfmt, queries, database, **settings):
    search(queries, database, **settings).write(text := io.StringIO(), outfmt)
    return without_date(text.getvalue())


@pytest.mark.thorough
@pytest.mark.parametrize(
    "outfmt",
    ["0", "1", "5", "7 std qcovs qcovus stitle staxid", "15", "16", "17 SQ", "17 SR", "18", "html", "lca", "consensus"],
)
@pytest.mark.parametrize("queries", [[QUERY], [QUERY, "G" * 30, QUERY[::-1]]], ids=["lone", "several"])
def test_small_blocks_give_the_same_report(repeats, monkeypatch, outfmt, queries):
    expected = report(outfmt, queries, repeats)
    shrink(monkeypatch)
    assert report(outfmt, queries, repeats) == expected != ""


def test_small_blocks_give_the_same_sorted_report(repeats, monkeypatch):
    expected = report(0, [QUERY], repeats, sorthits=4, sorthsps=4)
    shrink(monkeypatch)
    assert report(0, [QUERY], repeats, sorthits=4, sorthsps=4) == expected != report(0, [QUERY], repeats, sorthits=0)


@pytest.mark.parametrize(
    ("outfmt", "sorthsps", "cost", "work"),
    [
        (0, 2, "sorting._FOR_AN_HSP", "sorting"),
        (1, None, "anchored._FOR_A_ROW", "stacking"),
        (18, None, "organisms._FOR_AN_ENTRY", "listing 14 subjects"),
    ],
)
def test_what_is_held_whole_must_fit_the_memory_limit(repeats, monkeypatch, outfmt, sorthsps, cost, work):
    monkeypatch.setattr(f"gpublast.formats.text.{cost}", 1 << 30)
    with pytest.raises(gpublast.SettingError, match=f"{work}.* needs a max_memory of at least .* is 4096M"):
        report(outfmt, [QUERY], repeats, sorthsps=sorthsps, max_memory="4G")


def test_a_flat_stack_asks_for_the_room_that_inserts_add():
    rows = [Row("", 0, "ACGT", inserts, 1, 4, 1) for inserts in ([], [(1, "TT")], [(1, "G"), (3, "CCC")])]
    asked = []
    flat = flattened(rows, asked.append)
    assert asked == [sum(len(row.letters) - 4 for row in flat)] == [15]


def test_a_huge_result_outlives_its_search_and_its_database(repeats, monkeypatch):
    expected = list(next(search([QUERY], repeats)))
    shrink(monkeypatch)
    (result,) = search([QUERY], repeats)
    gc.collect()
    shutil.rmtree(f"{repeats}.dna.gpdb")
    assert result[-1] == expected[-1]
    assert list(result) == list(pickle.loads(pickle.dumps(result))) == expected
    assert result.subject_titles == [hit.subject_title for hit in expected]
    assert list(pickle.loads(pickle.dumps(result)).to_pandas().subject_taxon) == ["Alpha una"] * len(expected)


def test_stretches_return_just_the_new_positions():
    rng = random.Random(0)
    for _ in range(200):
        stretches = _Stretches()
        seen = set()
        for _ in range(8):
            start = rng.randrange(30)
            stop = start + rng.randrange(1, 8)
            fresh = stretches.add(start, stop)
            assert [n for part in fresh for n in range(*part)] == sorted(set(range(start, stop)) - seen)
            seen.update(range(start, stop))


@pytest.mark.parametrize(("word", "query_lines", "subject_lines"), [("word ", 46_154, 50_000), ("w" * 5, 44_118, 1)])
def test_a_title_of_megabytes_is_wrapped(word, query_lines, subject_lines):
    sequences = {(word * 600_000).strip(): "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGE"}
    gpublast.search(sequences, sequences).write(text := io.StringIO(), 0)
    of_query, of_subject, _ = text.getvalue().partition("Query= ")[2].split("\nLength=")
    assert len(of_query.splitlines()) == query_lines
    assert len(of_subject.partition(">")[2].splitlines()) == subject_lines


def test_an_escape_with_thousands_of_digits_stays_text():
    title = f"a &#{'9' * 5000}; b"
    assert tidied_title(title, False, "") == title
