"""blastdbcmd and blastdb_aliastool against what BLAST+'s printed and wrote."""

import json
from pathlib import Path

import pytest
from blastdb_cases import CASES, FOLDER, outcome, set_up

import gpublast
from gpublast.tools.blastdb import entries
from helpers import DATA

EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture
def copied(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("BLASTDB", raising=False)
    monkeypatch.setattr(entries, "_LONG", 100)
    monkeypatch.setattr(entries, "_BLOCK", 64)
    monkeypatch.setattr(entries, "_AT_ONCE", 5)
    set_up(tmp_path)
    return lambda line, *words: cli(*line.split(), *words)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """The same databases in our own format."""
    folder = tmp_path_factory.mktemp("own")
    for name in ("volumes/p5", "volumes/d4", "volumes/d5", "taxa/d", "taxa/p"):
        gpublast.format_database(DATA / name, out=folder / Path(name).name)
    return folder


@pytest.mark.parametrize("case", CASES["both"] + CASES["theirs"])
def test_the_outcome_is_blasts(copied, tmp_path, case):
    assert outcome(case, tmp_path, lambda words: copied(*words)) == EXPECTED[case]


@pytest.mark.parametrize("case", CASES["both"])
def test_our_own_databases_give_the_same(cli, own, tmp_path, monkeypatch, case):
    monkeypatch.setenv("BLASTDB", f"{own}:{DATA / 'taxa/blast'}")
    done = outcome(case, tmp_path, lambda words: cli(*(FOLDER / w if w.endswith(".txt") else w for w in words)))
    assert done == EXPECTED[case]


def test_our_own_databases_are_listed_and_aliased(cli, own):
    listed = cli("blastdbcmd", "-list", own, "-dbtype", "prot", "-list_outfmt", "%f %p %n %v").out
    assert listed == f"{own}/p Protein 11 5\n{own}/p5 Protein 47 5\n"
    cli("blastdb_aliastool", "-dblist", f"{own}/p {own}/p5", "-dbtype", "prot", "-out", "a", "-title", "a")
    assert cli("blastdbcmd", "-db", "a", "-entry", "all").out.count("\n>") + 1 == 58
    cli("blastdb_aliastool", "-db", own / "p5", "-taxidlist", FOLDER / "some-taxids.txt", "-out", "b")
    assert cli("blastdbcmd", "-db", "b", "-entry", "all", "-outfmt", "%T").out == "11\n13\n"


def test_a_link_back_to_a_folder_is_listed_once(copied):
    Path("copy/again").symlink_to(".")
    assert copied("blastdbcmd", "-list", "copy", "-recursive") == (0, "copy/p4 Protein\n", "")


def test_an_alias_that_keeps_nothing_is_listed(copied):
    Path("copy/gis").write_text("987654321\n")
    Path("copy/a.pal").write_text("TITLE none\nDBLIST p4\nGILIST gis\n")
    empty, whole = copied("blastdbcmd -list copy -list_outfmt", "%t %n %l|%d %v %U").out.splitlines()
    assert empty == "none 0 0|" + whole.partition("|")[2]


def test_no_names_and_no_word_without_a_taxonomy(cli):
    assert cli("blastdbcmd", "-db", DATA / "volumes/p5", "-entry", "P01013", "-outfmt", "%S") == (0, "N/A\n", "")


def test_a_batch_from_windows_gives_the_clean_files_records(copied):
    Path("crlf").write_text(Path("untidy.txt").read_text(), encoding="utf-16", newline="\r\n")
    assert copied("blastdbcmd -db d5 -entry_batch crlf") == copied("blastdbcmd -db d5 -entry_batch untidy.txt")


@pytest.mark.parametrize("flags", [[], ["-long_seqids"]])
def test_a_range_of_the_minus_strand_keeps_its_letters_and_masks(copied, flags):
    """BLAST+ puts these masks on other letters, and under -long_seqids it prints the plus strand."""
    words = ["blastdbcmd -db dusted -entry r1 -mask_sequence_with 11 -strand minus -line_length 999", *flags]
    whole = copied(*words).out.splitlines()[1]
    assert copied(*words, "-range", "20-60").out.splitlines()[1] == whole[-60:-19] != whole[-60:-19].upper()


def test_the_log_gets_the_warnings(copied):
    assert copied("blastdbcmd -db p5 -entry 77,nobody -outfmt %o -logfile log") == (1, "3\n", "")
    assert "nobody" in Path("log").read_text()


def test_an_alias_in_another_folder_finds_its_list(copied):
    assert not copied("blastdb_aliastool -db p5 -gilist some-gis.txt -out copy/a").code
    assert gpublast.Database("copy/a").sequences == 3


def test_a_refused_alias_leaves_the_older_ones_gis(copied):
    copied("blastdb_aliastool -db p5 -gilist some-gis.txt -out a")
    Path("absent-gis").write_text("987654321\n")
    copied("blastdb_aliastool -db p5 -gilist absent-gis -out a").refused(2, "a.pal", "no sequences")
    assert copied("blastdbcmd -db a -entry all -outfmt %o").out.count("\n") >= 3


def test_a_list_also_limits_joined_databases(copied):
    assert not copied("blastdb_aliastool -dblist p5 -dbtype prot -taxidlist some-taxids.txt -out a -title a").code
    assert gpublast.Database("a").sequences == 2


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("-db d5 -dbtype nucl -seqidlist contigs.txt -out d5", 1, ["d5.nal would list itself"]),
        ("-dblist absent -dbtype nucl -title t -out d5", 2, ["d5.nal", "absent"]),
        ("-db d5 -dbtype nucl -seqidlist some-ids.txt -out ranged", 2, ["ranged.nal", "no sequences"]),
        ("-db models -oid_masks 1 -out models", 1, ["models.pal would list itself"]),
        ("-db p4 -oid_masks 1 -out a", 2, ["p4.pxm", "makeblastdb -oid_masks"]),
        ("-db p5 -seqidlist absent -out a", 1, ["absent"]),
        ("-dblist p5 -dbtype prot -title t -out absent/a", 2, ["absent/a.pal", "cannot write"]),
        ("-dblist p5 -title t -out a", 1, ["-dblist needs -dbtype"]),
        ("-db p5 -out a", 1, ["-gilist"]),
        ("-db p5 -oid_masks 2 -out a", 1, ["-oid_masks"]),
        ("-seqid_file_in some-ids.txt -seqid_file_out some-ids.txt", 1, ["would overwrite"]),
        ("-gi_file_in some-gis.txt -gi_file_out p5.psq", 1, ["part of a database"]),
        ("-seqid_file_info p5.pin", 1, ["p5.pin", "damaged"]),
    ],
)
def test_a_refused_aliastool_changes_no_file(copied, tmp_path, flags, code, words):
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    copied("blastdb_aliastool", *flags.split()).refused(code, *words)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == before
