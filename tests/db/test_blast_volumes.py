"""BLAST+'s volumes, and ours made with its flags, against what BLAST+ printed for them."""

import json
import os
import random
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import gpublast
import gpublast.cli
from gpublast.db.finding.first_words import find_records
from gpublast.db.ncbi import blast_headers, ncbi_chunks
from gpublast.seqio.deflines import ID_COLUMNS, Defline
from gpublast.seqio.seqids import SeqId
from gpublast.tools.blastdb import entries
from helpers import DATA, files_in, read_fasta

VOLUMES = DATA / "volumes"
CASES = tomllib.loads((VOLUMES / "cases.toml").read_text())
EXPECTED = json.loads((VOLUMES / "expected.json").read_text())
NAMES = ["p5", "p4", "plain", "d4", "c5", "d5"]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The same databases as BLAST+ made them, and converted: from ours into small chunks, and from BLAST+'s."""
    volumes = tmp_path_factory.mktemp("volumes")
    made, converted = tmp_path_factory.mktemp("made"), tmp_path_factory.mktemp("converted")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(VOLUMES)
        for line in CASES["made"]:
            line = line.replace("-out ", f"-logfile /dev/null -out {volumes}/")
            assert gpublast.cli.run(shlex.split(line)) == 0
    for name in NAMES:
        gpublast.format_database(volumes / name, out=made / name, chunk_size="1K")
        gpublast.format_database(VOLUMES / name, out=converted / name)
    return {"theirs": VOLUMES, "made": made, "converted": converted}


@pytest.fixture
def copied(cli, tmp_path):
    shutil.copytree(VOLUMES, tmp_path, dirs_exist_ok=True)
    return cli


def all_taxids(store):
    return [np.concatenate(each) for each in zip(*store.taxids_by_chunk(), strict=True)]


def all_deflines(name):
    store = gpublast.Database(name)._store
    return store.deflines(np.arange(store.manifest.sequences))


@pytest.mark.parametrize(
    ("line", "source"),
    [(line, source) for line in CASES["both"] for source in ("theirs", "made", "converted")]
    + [(line, "theirs") for line in CASES["theirs"] + CASES["of_kept_files"]],
)
def test_the_output_is_blasts(cli, folders, monkeypatch, line, source):
    monkeypatch.setenv("BLASTDB", f"/nowhere:{folders[source]}")
    monkeypatch.setattr(ncbi_chunks, "_CHUNK_SEQUENCES", 20)
    monkeypatch.setattr(entries, "_LONG", 150)
    code, out, _ = cli(*(VOLUMES / word if word.endswith((".fa", ".txt")) else word for word in shlex.split(line)))
    assert [code, out.replace(f"{VOLUMES}/", "")] == EXPECTED[line]


@pytest.mark.parametrize("source", ["theirs", "made", "converted"])
def test_id_columns_are_blasts(folders, source):
    columns = [ID_COLUMNS[name] for name in CASES["columns"].strip("'").split("6 ")[1].split()]
    rows = ["\t".join(column(deflines) for column in columns) for deflines in all_deflines(folders[source] / "p5")]
    assert len(columns) == len(ID_COLUMNS)
    assert sorted(rows) == sorted(EXPECTED[CASES["columns"]][1].splitlines())


@pytest.mark.parametrize("source", ["theirs", "made", "converted"])
@pytest.mark.parametrize("name", NAMES)
def test_all_taxids_at_once_are_those_of_the_deflines(folders, source, name):
    pairs = {(number, each.taxid) for number, found in enumerate(all_deflines(VOLUMES / name)) for each in found}
    numbers, taxids = all_taxids(gpublast.Database(folders[source] / name)._store)
    assert list(zip(numbers.tolist(), taxids.tolist(), strict=True)) == sorted(pair for pair in pairs if pair[1])


def test_taxids_follow_an_aliass_numbering():
    numbers, taxids = all_taxids(gpublast.Database(VOLUMES / "ranged")._store)
    assert (numbers.tolist(), set(taxids)) == (list(range(17)), {5})


def test_any_part_of_a_sequence_is_read_as_from_our_volumes(folders):
    theirs, ours = (gpublast.Database(folders[source] / "d5")._store for source in ("theirs", "made"))
    rng, spans = random.Random(1), ours.spans(np.arange(24))
    assert (theirs.spans(np.arange(24)) == spans).all()
    for _ in range(40):
        parts = np.array([sorted(rng.sample(range(low, high + 1), 2)) for low, high in spans[rng.randrange(9) :: 3]])
        assert theirs.read(parts).letters.tobytes() == ours.read(parts).letters.tobytes()
        assert theirs.read_packed(parts).words.tobytes() == ours.read_packed(parts).words.tobytes()


def test_the_other_commands_read_them_too(cli, folders):
    Path("patterns").write_text("ACG\nGGATC\n")
    records = read_fasta(VOLUMES / "dna.fa")
    assert list(gpublast.Database(VOLUMES / "d4").get("contig7")) == [records[7]]
    assert list(gpublast.Database(VOLUMES / "d5").get("AF000002")) == [records[2]]
    for line in ("count --patterns patterns", f"screen --word-size 30 --query {VOLUMES}/dna-query.fa"):
        theirs, fasta = (cli(*line.split(), "--db", VOLUMES / name)[:2] for name in ("d4", "dna.fa"))
        assert theirs == fasta != (0, "")
    facts = json.loads(cli("info", VOLUMES / "d5", "--json", "--verify").out)
    assert (facts["sequences"], facts["shortest"], facts["format_version"]) == (24, 1, 5)


def test_ours_and_theirs_are_searched_together(cli, folders):
    line = ["blastn", "-query", VOLUMES / "dna-query.fa", "-outfmt", "6 sseqid evalue", "-db"]
    expected = EXPECTED["blastn -db 'd5 c5' -query dna-query.fa -outfmt '6 sseqid evalue'"]
    assert list(cli(*line, f"{folders['made']}/d5 {VOLUMES}/c5")[:2]) == expected
    Path("both.nal").write_text(f'DBLIST "{folders["made"]}/c5" {VOLUMES}/d5 {VOLUMES}/d5.00\n')
    assert list(cli(*line, "both")[:2]) == expected


def test_a_database_comes_before_a_file_and_the_newer_of_two_before_the_other(copied):
    Path("p4").write_text("done\n")
    assert gpublast.search("MKVLEW", "p4").database.sequences == 47
    gpublast.format_database({"fasta": "MKVLEW"}, out="p4")
    assert copied("get", "p4", "fasta") == (0, ">fasta\nMKVLEW\n", "")
    os.utime("p4.pin", (2**32, 2**32))  # as if it had been copied here, since the date inside it is older
    copied("get", "p4", "fasta").refused(2, "p4.pin and p4.protein.gpdb", "either may be newer")
    assert copied("get", "p4.protein.gpdb", "fasta").code == 0
    index = Path("p4.pin").read_bytes()
    Path("p4.pin").write_bytes(re.sub(rb"(?<=\d, )20\d\d(?=  )", b"2999", index, count=1))
    os.utime("p4.pin", (2**32, 2**32))
    assert gpublast.Database("p4").sequences == 47


def test_a_conversion_is_kept_when_copying_has_made_its_source_look_newer(copied):
    gpublast.format_database("p4", out="p4", index="fm")
    os.utime("p4.pin", (2**32, 2**32))
    assert "fm" in gpublast.Database("p4").indexes


def test_the_settings_file_names_folders_too(cli):
    Path(".ncbirc").write_text(f"[BLAST]\nBLASTDB={VOLUMES}\n")
    assert gpublast.Database("d5").sequences == 24


def test_our_own_database_is_converted_too(folders, tmp_path):
    gpublast.format_database(folders["made"] / "d5", out=tmp_path / "new", index="qgram")
    assert all_deflines(tmp_path / "new") == all_deflines(VOLUMES / "d5")
    assert list(gpublast.Database(tmp_path / "new").get("contig7")) == read_fasta(VOLUMES / "dna.fa")[7:8]


def test_an_index_file_names_its_database_to_convert(copied):
    assert gpublast.format_database("d4.nin", "d5.nal", out="new").sequences == 48
    copied("formatdb", "d4", "p4", "--out", "mixed").refused(1, "protein and DNA")


@pytest.mark.parametrize(
    ("alias", "words"),
    [
        ("DBLIST p4\nGILIST some.gil", ["GILIST", "some.gil", "missing"]),
        ("DBLIST p4\nTILIST some.til", ["TILIST", "not supported"]),
        ("DBLIST p5\nTAXIDLIST ids.txt", ["x.pal", "ids.txt, line 1", "not a taxid"]),
        ("DBLIST p4 absent", ["lists absent"]),
        ("DBLIST x", ["back to itself"]),
        ("TITLE only", ["no DBLIST"]),
        ("DBLIST p4\nNSEQ many", ["NSEQ"]),
        ("DBLIST p4\nOIDLIST absent.msk", ["absent.msk"]),
        ("DBLIST p4\nOIDLIST cut\rline.msk", ["x.pal", "control character"]),
        ("DBLIST p4\nFIRST_OID 900", ["no sequences"]),
    ],
)
def test_a_bad_alias(copied, alias, words):
    Path("x.pal").write_text(alias)
    copied("info", "x").refused(2, *words)


def test_a_membership_bit_chooses_among_merged_deflines(copied, monkeypatch):
    def field(number, value):
        return bytes([0xA0 + number, 0x80]) + value + bytes(2)

    def sequence(*values):
        return b"\x30\x80" + b"".join(values) + bytes(2)

    def defline(gi, bits):
        lists = field(3, sequence(bytes([2, 1, bits]))), field(4, sequence(b"\2\1\x08", b"\2\1\x09"))
        return sequence(field(1, sequence(field(11, bytes([2, 1, gi])))), *lists)

    deflines = blast_headers.decode(sequence(defline(1, 1), defline(2, 6)))
    assert deflines[1] == Defline((SeqId("gi", "2"),), "", 0, (8, 9), 6)
    monkeypatch.setattr(blast_headers, "decode", lambda _: deflines)
    Path("x.pal").write_text("DBLIST p4\nMEMB_BIT 2")
    assert all_deflines("x")[0] == deflines[1:]


@pytest.mark.parametrize(
    ("file", "place", "value", "cause"),
    [
        ("p4.psq", 9, b"\x40", "no letter"),
        ("p4.psq", -1, b"\1", "no letter"),
        ("p4.psq", 900, None, "900 bytes"),
        ("p4.phr", 3, b"\x05", "header of sequence 1"),
        ("p4.pin", 3, b"\x03", "version 4 or 5"),
        ("p4.pin", 200, None, "cut short"),
        ("p4.pin", -12, b"\x7f", "out of order"),
        ("d4.nin", -12, b"\x7f", "out of order"),
        ("d4.nsq", 0, None, "empty"),
    ],
)
def test_damage_is_named(copied, file, place, value, cause):
    data = Path(file).read_bytes()
    Path(file).write_bytes(data[:place] + (value + data[place + 1 :] if value else b""))
    program, query = ("blastp", "protein-query.fa") if file[0] == "p" else ("blastn", "dna-query.fa")
    copied(program, "-db", file[:2], "-query", query, "-outfmt", "6 stitle", "-out", "hits").refused(2, file, cause)
    assert "hits" not in files_in(Path())


@pytest.mark.parametrize("file", ["p5.pin", "p5.psq", "p5.phr", "p5.pot", "d4.nin", "d4.nsq", "d4.nhr"])
def test_any_damage_gives_an_error_or_letters_that_kernels_can_take(copied, file):
    rng, data, errors = random.Random(file), Path(file).read_bytes(), 0
    for _ in range(int(os.environ.get("GPUBLAST_FUZZ_ROUNDS", 25))):
        damaged = bytearray(data)
        for _ in range(rng.choice([1, 3, 9])):
            damaged[rng.randrange(len(data))] = rng.choice([0, 0x80, 0xFF, rng.randrange(256)])
        Path(file).unlink()
        Path(file).write_bytes(damaged)
        try:
            store = gpublast.Database(file[:2])._store
            numbers = np.arange(store.manifest.sequences)
            letters, starts = store.read(store.spans(numbers))
            assert letters.max() < len(store.alphabet.letters)
            assert np.flatnonzero(letters == 0).tolist() == (starts[1:] - 1).tolist()
            assert len(store.titles(numbers)) == len(store.deflines(numbers)) == len(numbers)
            assert len(find_records(store, ["77", "contig1"])) == len(all_taxids(store)) == 2
        except gpublast.DatabaseError:
            errors += 1
    assert errors
