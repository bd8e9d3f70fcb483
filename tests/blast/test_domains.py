"""Searches in profile databases give BLAST+'s bytes, however they are run."""

import contextlib
import io
import json
import re
import shutil

import pytest

import gpublast
import gpublast.cli
from domain_cases import CASES, EXPECTED, command_of, comparable, genes, make_databases, proteins
from gpublast.blast.domains import profile_extenders, profile_seeder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def run(command):
        assert gpublast.cli.run(command) == 0

    with contextlib.chdir(made := tmp_path_factory.mktemp("domains")):
        make_databases(run)
    return made


@pytest.fixture
def there(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return cli


@pytest.fixture
def copy(cli, folder, tmp_path):
    for path in [*folder.glob("plain.*"), folder / "two.fa"]:
        shutil.copy(path, tmp_path)
    return tmp_path


def expected(case):
    return (EXPECTED / f"{case}.txt").read_text()


@pytest.mark.parametrize("case", CASES)
def test_output_is_that_of_blast(there, case):
    done = there(*command_of(case))
    assert (done.code, done.err) == (0, "")
    assert comparable(done.out).split("\n") == expected(case).split("\n")


@pytest.mark.parametrize("case", ["scaled", "frames-unadjusted"])
def test_the_cuts_change_nothing(there, monkeypatch, case):
    monkeypatch.setattr(profile_seeder, "_MOST_ROWS", 500)
    monkeypatch.setattr(profile_seeder, "_SEEDS_FOR_A_GROUP", 0.003)
    monkeypatch.setattr(profile_seeder.ProfileSeeding, "batch_size", (5000, 1000))
    monkeypatch.setattr(profile_extenders, "_ROWS_AT_ONCE", 600)
    assert there(*command_of(case), "-num_threads", 2).out == expected(case)


def test_the_cuts_change_nothing_with_a_wide_window(there, monkeypatch):
    search = ["rpsblast", "-query", "seeds.fa", "-db", "plain", "-outfmt", 6, "-window_size", 1000, "-evalue", 1000]
    whole = there(*search).out
    monkeypatch.setattr(profile_seeder, "_MOST_ROWS", 200)
    assert there(*search).out == whole != ""


def test_a_tight_memory_limit_makes_the_units_smaller(folder, monkeypatch):
    monkeypatch.setattr(profile_seeder.ProfileSubjects, "bytes_for_a_letter", 1 << 16)
    searches = [
        gpublast.search(proteins()[:1], folder / "plain", threads=1, max_memory=size) for size in ("256M", "8G")
    ]
    tight, loose = ([result.table.tolist() for result in search] for search in searches)
    assert tight == loose != [[]]
    assert sum(searches[0].stats()["units"].values()) > sum(searches[1].stats()["units"].values())


@pytest.mark.parametrize("name", ["plain", "scaled"])
def test_a_device_finds_the_same(folder, name):
    searches = [gpublast.search(proteins()[:2], folder / name, backend=backend) for backend in ("cpu", "emulated")]
    on_host, on_device = ([result.table.tolist() for result in search] for search in searches)
    assert on_device == on_host != [[], []]
    assert searches[1].stats()["units"]["cpu"] == 0


@pytest.mark.parametrize(("queries", "program"), [(proteins, "rpsblast"), (genes, "rpstblastn")])
def test_search_chooses_the_program_and_the_report_draws_domains(folder, queries, program):
    gpublast.search(queries()[:2], folder / "plain").write(report := io.StringIO(), "html")
    facts = json.loads(re.search(r'class="run">(.*?)</script>', report.getvalue())[1])
    assert (facts["program"], facts["hasDomains"]) == (program, True)


def test_blastp_still_searches_the_consensus_sequences(folder):
    search = gpublast.search(proteins()[:1], folder / "plain", program="blastp")
    assert [result[0].identities for result in search] == [len(proteins()[0][1])]
    assert search.stats()["program"] == "blastp"


def test_an_archive_gives_the_same_report(there, tmp_path):
    search = [*command_of("frames")[:5], "-seg", "yes", "-evalue", "1e-5"]
    assert there(*search, "-outfmt", 11, "-out", tmp_path / "archive").code == 0
    assert 'name "DbLength"' in (tmp_path / "archive").read_text()
    alignments = re.compile(r"(?m)^(?:Query | Score).*")
    direct = alignments.findall(there(*search).out)
    assert alignments.findall(there("blast_formatter", "-archive", tmp_path / "archive").out) == direct != []


def test_without_frequencies_it_warns_and_does_not_adjust(cli, copy):
    (copy / "plain.freq").unlink()
    search = ["rpsblast", "-query", "two.fa", "-db", "plain", "-outfmt", "6"]
    done = cli(*search)
    assert "no frequency ratios" in done.err
    assert done.out == cli(*search, "-comp_based_stats", 0).out != ""


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("BLOSUM62", "log", "no statistics are published for log"),
        ("\n11\n", "\n3\n", "gap costs 3/1"),
        ("\n1.000000\n", "\n1000\n", "a whole number up to 200"),
    ],
)
def test_scoring_that_cannot_be_searched_is_refused(cli, copy, old, new, cause):
    (copy / "plain.aux").write_text((copy / "plain.aux").read_text().replace(old, new, 1))
    done = cli("rpsblast", "-query", "two.fa", "-db", "plain")
    assert done.code
    assert "plain.aux: " in done.err
    assert cause in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-db all", "all: it has no profiles"),
        ("-db two.fa", "two.fa: it has no profiles"),
        ("-db plain -matrix PAM30", "this search is rpsblast"),
        ("-db plain -sum_stats true", "must be false"),
        ("-db scaled -xdrop_gap_final 200", "at most 115 for this database"),
    ],
)
def test_what_does_not_apply_is_refused(there, flags, message):
    done = there("rpsblast", "-query", "two.fa", *flags.split())
    assert done.code
    assert message in done.err


def test_volumes_of_different_scales_are_refused(there):
    assert "search them one at a time" in there("rpsblast", "-query", "two.fa", "-db", "plain scaled").err


def test_an_alias_that_leaves_profiles_out_is_refused(cli, copy):
    (copy / "some.pal").write_text("DBLIST plain\nFIRST_OID 3\nLAST_OID 9\n")
    assert "an alias leaves out some of its profiles" in cli("rpsblast", "-query", "two.fa", "-db", "some").err
    gpublast.Database(copy / "some").verify()


def test_a_first_volume_that_lost_its_profiles_is_not_searched_by_blastp(cli, folder, copy):
    for path in folder.glob("scaled.[0p]*"):
        shutil.copy(path, copy)
    (copy / "scaled.00.rps").unlink()
    assert "scaled.00.rps is missing" in cli("search", "--query", "two.fa", "--db", "scaled").err


@pytest.mark.parametrize("ending", [".aux", ".freq"])
def test_shards_of_other_profiles_of_the_same_sequences_are_not_merged(cli, copy, ending):
    search = ["search", "--query", "two.fa", "--db", "plain", "--shard"]
    assert cli(*search, "1/2", "--out", "first").code == 0
    if ending == ".aux":
        (copy / "plain.aux").write_text((copy / "plain.aux").read_text().replace("\n11\n", "\n10\n", 1))
    else:
        (copy / "plain.freq").unlink()
    assert cli(*search, "2/2", "--out", "second").code == 0
    done = cli("merge", "first", "second")
    assert done.code
    assert "the database" in done.err
