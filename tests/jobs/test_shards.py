import pytest

from helpers import CASES, PROTEINS, QUERIES, without_date

SOME = [
    "awkward-commented",
    "example-pairwise",
    "json-dna",
    "xml-psi",
    "xml-tblastx",
    "sam",
    "sam-reads",
    "psi-commented",
    "json-psi",
    "range-pairwise",
]


@pytest.mark.parametrize(("name", "shards"), [*((name, 3) for name in SOME), ("xml-tblastx", 1), ("xml-psi", 9)])
def test_merged_shards_give_blasts_output(cli, name, shards):
    case = CASES[name]
    cli(*case.format_command())
    parts = [f"part{number}" + ".gz" * (number == 2) for number in range(1, shards + 1)]
    for number, part in enumerate(parts, 1):
        assert cli(*case.search_command(), "--shard", f"{number}/{shards}", "-out", part).code == 0
    assert without_date(cli("merge", *reversed(parts)).out) == case.expected.read_text()


@pytest.fixture
def shard(cli, example_db, tmp_path):
    def run(name, share, *flags, db=example_db, queries=QUERIES.read_bytes()):  # noqa: B008
        done = cli("search", "--db", db, "--query", "-", "--shard", share, *flags, stdin=queries)
        (tmp_path / name).write_text(done.out)
        return done

    return run


def test_shares_are_of_neighbouring_queries_and_of_about_equal_letters(shard):
    sequence = QUERIES.read_text().split("\n")[1]
    queries = "".join(f">\n{sequence * copies}\n" for copies in (4, 1, 1, 1, 1)).encode()
    shares = [shard("part", f"{number}/2", queries=queries).out.splitlines()[1:-1] for number in (1, 2)]
    assert [sorted({row.split()[0][-1] for row in rows}) for rows in shares] == [["1", "2"], ["3", "4", "5"]]


def test_wrong_parts_are_refused(cli, shard, tmp_path):
    (tmp_path / "db.fa").write_text(PROTEINS.read_text().replace("MK", "MR", 1))
    text = shard("a", "1/2").out
    shard("b", "2/2", "--threads", 1)
    shard("thirds", "2/3")
    shard("strict", "2/2", "--evalue", 1)
    shard("fewer", "2/2", queries=QUERIES.read_bytes()[:-20])
    shard("other", "2/2", db="db.fa")
    (tmp_path / "cut").write_text(text[: text.rindex("#")])
    (tmp_path / "edited").write_text(text.replace("\t", " ", 1))
    for parts, words in {
        "a": "missing: 2",
        "a b a": "both shard 1/2",
        "a thirds": "number of shards",
        "a strict": "differ in evalue",
        "a fewer": "the queries",
        "a other": "the database",
        "cut b": "cut: the part is cut short",
        "edited b": "has been changed",
        "a db.fa": "db.fa: not the output",
        "a nowhere": "nowhere",
    }.items():
        cli("merge", *parts.split(), "--out", "whole").refused(1, words)
        assert not list(tmp_path.glob("whole*"))
    cli("merge", "a", "b", "--out", "a").refused(1, "overwrite")
    assert cli("merge", "a", "b").code == 0


@pytest.mark.parametrize("share", ["0/3", "4/3", "3", "a/b", "1/0"])
def test_a_bad_share(shard, share):
    shard("part", share).refused(1, "--shard must be I/N")
