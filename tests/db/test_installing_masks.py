"""Masks by gi change only when their database does, and never at another's cost."""

import shutil
from pathlib import Path

import pytest

from helpers import DATA

DUST = "-mask_data gis-dust.asnb -gi_mask -gi_mask_name"
LOWER = "-mask_data gis-lower.asnb -gi_mask -gi_mask_name"


@pytest.fixture
def make(cli, tmp_path):
    for path in (DATA / "masks").glob("gis*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "sub").mkdir()
    return lambda flags, source="gis.fa": cli(*f"makeblastdb -in {source} -dbtype nucl -parse_seqids {flags}".split())


def files(pattern="*"):
    return {str(path): path.read_bytes() for path in Path().rglob(pattern) if path.is_file()}


def masks_of(cli, name, chosen):
    done = cli("blastdbcmd", "-db", name, "-entry", "all", "-mask_sequence_with", chosen)
    assert done.code == 0
    return done.out


@pytest.mark.parametrize("name", ["m", "sub/m"])
def test_a_build_that_fails_at_its_last_step_leaves_the_old_masks(make, name):
    assert make(f"-out db {DUST} {name}").code == 0
    shutil.copy("gis.fa", "db.nhd")
    before = files()
    make(f"-out db {LOWER} {name}", "db.nhd").refused(2, "db.nhd")
    assert files() == before


@pytest.mark.parametrize("name", ["m", "sub/m"])
def test_new_masks_replace_all_the_files_of_the_old(cli, make, name):
    assert make(f"-out db {DUST} {name}").code == 0
    old = masks_of(cli, "db", name)
    shutil.copy(f"{name}.gnd", f"{name}.00.gnd")
    assert make(f"-out db {LOWER} {name}").code == 0
    assert masks_of(cli, "db", name) != old
    assert len(files("m.*")) == 6


def test_old_masks_go_with_their_database_unless_another_alias_lists_them(make):
    assert make("-out db -mask_data gis-dust.asnb,gis-lower.asnb -gi_mask -gi_mask_name m,m.00").code == 0
    Path("other.nal").write_text("DBLIST absent\nMASKLIST m.00\n")
    kept = files("m.00.*")
    assert make("-out db").code == 0
    assert files("m.*") == kept
    assert not Path("db.nal").exists()


def test_the_masks_of_another_database_are_not_replaced(make):
    assert make(f"-out first {LOWER} m").code == 0
    Path("sub/part.nal").write_text("DBLIST ../first\nMASKLIST m\n")
    before = files()
    for name in ("second", "sub/first", "sub/part"):
        make(f"-out {name} {DUST} m").refused(1, "would replace m.gni", "-gi_mask_name")
    make("-out copy -input_type blastdb -gi_mask", "first").refused(1, "would replace m.gni")
    assert files() == before


def test_masks_replace_neither_an_input_nor_each_other(make):
    shutil.copy("gis.fa", "sub/m.gmd")
    before = files()
    make(f"-out db {DUST} sub/m", "sub/m.gmd").refused(1, "would replace sub/m.gmd")
    make("-out db -mask_data gis-dust.asnb,gis-lower.asnb -gi_mask -gi_mask_name m,sub/../m").refused(1, "both")
    assert files() == before


def test_a_masked_sequence_with_too_large_a_gi_is_refused(cli, make):
    Path("large.fa").write_text(f">gi|5000000000\n{'A' * 50}\n")
    assert cli("dustmasker", "-in", "large.fa", "-parse_seqids", "-outfmt", "maskinfo_asn1_bin", "-out", "m").code == 0
    make("-mask_data m -gi_mask", "large.fa").refused(1, "gi 5000000000 is past the limit")


def test_an_append_keeps_the_masks_where_they_are(cli, make):
    assert make(f"-out db {DUST} m").code == make("-out column -mask_data gis-dust.asnb").code == 0
    old = masks_of(cli, "db", "m")
    for name in files("db.*") | files("m.*"):
        shutil.move(name, "sub")
    Path("more.fa").write_text(">more\nACGT\n")
    make("-out sub/db --append", "more.fa").refused(1, "stored with -gi_mask")
    make("-out column --append -gi_mask", "more.fa").refused(1, "stored without -gi_mask")
    assert make("-out sub/db --append -gi_mask", "more.fa").code == 0
    assert masks_of(cli, "sub/db", "m").startswith(f"{old}>more")
    assert not Path("m.gni").exists()


def test_masks_beside_their_alias_are_found_from_any_folder(cli, make, monkeypatch):
    assert make(f"-out sub/db {DUST} sub/m").code == 0
    wanted = masks_of(cli, "sub/db", 0)
    monkeypatch.chdir("sub")
    assert masks_of(cli, "db", 0) == wanted
