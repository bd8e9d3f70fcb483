"""makeprofiledb writes BLAST+'s files, and a failure leaves the old database as it was."""

import json
import re
import shutil
from pathlib import Path

import pytest

import profile_cases
import regenerate_written
from gpublast.blast.pssm import scoremat
from gpublast.db.profiles import lookup_writer
from helpers import DATA, QUERIES, files_in

EXPECTED = json.loads(profile_cases.EXPECTED.read_text())


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pssms")
    profile_cases.write_inputs(folder)
    return folder


@pytest.fixture
def make(cli, inputs, tmp_path):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    return lambda flags: cli("makeprofiledb", *flags.split(), "-out", "made/db")


def contents():
    return {path.name: path.read_bytes() for path in Path("made").iterdir()}


@pytest.mark.parametrize("case", profile_cases.CASES)
def test_the_files_and_the_log_are_blasts(make, case):
    done = make(case)
    assert regenerate_written.checksums(Path("made"), done.out) == EXPECTED[case]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("b", '"b"', '"a"', "the id A is repeated"),
        ("b", "gapOpen 11", "gapOpen 10", "b.smp: its gap open is 10, but that of the PSSMs before it is 11"),
        ("b", "BLOSUM62", "MINE", "b.smp: matrixName must be one of"),
        ("b", "freqRatios", "other", "b.smp: it has no freqRatios"),
        ("b", "kappa ", "other ", "b.smp: kappa must be a number"),
        ("b", "scores {", "scores { 1,", "b.smp: scores must have 1,176 numbers"),
        ("b", "local str", "unknown str", "b.smp: the query's id is missing or malformed"),
        ("b", "numRows 28", "numRows 28 28", "b.smp: line 4: did not expect '28'"),
        ("a", "finalData {", "finalData { scalingFactor 100,", "b.smp: its scale is 1, but"),
    ],
)
def test_a_bad_pssm_is_named_and_the_old_database_stays(make, name, old, new, cause):
    make("-in bare -scale 1")
    before = contents()
    path = Path(f"{name}.smp")
    path.write_text(path.read_text().replace(old, new))
    make("-in two").refused(1, cause)
    assert contents() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-in a.smp", "-in is a list of the PSSMs' files"),
        ("-in two -binary", "a.smp: byte 0: this is no part of a PssmWithParameters"),
        ("-in /dev/null", "it lists no files"),
        ("-in two -dbtype cobalt", "a.smp: it has no core blocks"),
        ("-in two -dbtype delta", "a.smp: it has no numIndeptObsr"),
        ("-in cdd -dbtype delta -obsr_threshold 100", "every PSSM is excluded"),
        ("-in bare -scale 5000", "span 10,000 or more"),
        ("-in bare -gapopen 3", "bare.smp: BLOSUM62 has no statistics"),
        ("-in two -threshold 0", "-threshold must be from 1"),
        ("-in two -max_smp_vol 0", "-max_smp_vol must be from 1"),
        ("-in two -logfile a.smp", "a.smp"),
        ("-in old.bin", "old.bin: it is binary"),
    ],
)
def test_what_cannot_be_made_is_refused(make, flags, cause):
    make(flags).refused(1, cause)
    assert not list(Path().glob("made/*"))


def test_what_a_binary_pssm_has_besides_is_passed_over(make):
    """Its first description becomes an `sp` block, which holds values of both forms of size."""
    path = Path("c1.bin")
    data = path.read_bytes()
    title = b"\xa4\x80\x1a"
    for nested, is_sound in ((b"\x30\x80\x02\x01\x07\x30\x02\x05\x00\0\0", True), (b"\x30\x80" * 200, False)):
        path.write_bytes(data.replace(title, b"\xae\x80" + nested + b"\0\0" + title, 1))
        done = make("-in binary-c1 -binary")
        assert done.code == 0 if is_sound else "nested over 100 deep" in done.err


def test_a_pssm_that_is_stored_by_row_gives_the_same_profile(make):
    def by_row(table):
        items = re.findall(r"\{[^}]*\}|-?\d+", table[2])
        return f"{table[1]}{', '.join(item for row in range(28) for item in items[row::28])}{table[3]}"

    make("-in two")
    before = contents()
    text = Path("a.smp").read_text().replace("byRow FALSE", "byRow TRUE")
    Path("a.smp").write_text(re.sub(r"(?s)((?:freqRatios|scores) \{)(.*?)(\n      \})", by_row, text))
    assert make("-in two").code == 0
    assert all(contents()[name] == before[name] for name in ("db.rps", "db.freq", "db.loo"))


def test_limits_of_size_are_stated(make, monkeypatch):
    monkeypatch.setattr(lookup_writer, "MOST_ENTRIES", 1000)
    make("-in two").refused(1, "past the limit of 1,000")
    monkeypatch.setattr(scoremat, "LARGEST_FILE", 1000)
    make("-in two").refused(1, "a.smp: it is past a PSSM's limit of 1,000 bytes")


def test_a_database_is_replaced_with_all_its_files(make, cli):
    assert "with 5 sequences" in make("-in cdd -max_smp_vol 1 -dbtype cobalt").err
    assert make("-in two").out.startswith("Deleted existing")
    assert not any(re.search("[0-9]|blocks|pal", name) for name in files_in(Path("made")))
    cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "made/db")
    assert all(name.startswith("db.p") for name in files_in(Path("made")))


def test_another_programs_file_with_one_of_the_endings_stays(make, cli):
    Path("made").mkdir()
    Path("made/db.aux").write_text("of LaTeX")
    assert "db.aux: the database would replace this file" in make("-in two").err
    for _ in range(2):
        assert cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "made/db").code == 0
    assert Path("made/db.aux").read_text() == "of LaTeX"


def test_a_report_with_the_ending_of_profiles_is_not_taken_for_them(cli):
    for _ in range(2):
        assert cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "db").code == 0
        assert cli("search", "--db", "db", "--query", DATA / "p-loop.fa", "--outfmt", 7, "--out", "db.rps").code == 0
    cli("makeblastdb", "-in", QUERIES, "-dbtype", "prot", "-out", "db")
    assert Path("db.rps").read_text().startswith("# BLASTP")


def test_no_output_replaces_a_file_of_profiles(make, cli):
    Path("made").mkdir()
    make("-in two -logfile made/db.loo").refused(1, "made/db.loo", "part of a database")
    before = contents()
    for name in ("made/db.rps", "made/db.aux", "made/db.freq"):
        cli("rpsblast", "-db", "made/db", "-query", QUERIES, "-out", name).refused(1, name, "part of a database")
    assert contents() == before
    assert cli("info", "made/db", "--verify").code == 0
