"""The maskers, the files and columns of masks, and searches with them. BLAST+ made all of tests/data/masks."""

import gzip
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
from cards import join_ranges_as_a_card
from gpublast.blast import subject_ranges
from gpublast.db.database import store_of
from gpublast.db.masks import mask_files
from gpublast.db.masks.algorithms import Algorithm
from gpublast.db.masks.column import ColumnWriter
from gpublast.db.masks.gi_masks import GiMasks, GiMaskWriter
from gpublast.db.masks.mask_data import MaskData, MaskFlags
from gpublast.db.masks.mask_files import read_mask_file
from gpublast.db.masks.stored import StoredMasks
from gpublast.errors import InputError, SettingError
from gpublast.seqio.seqids import SeqId
from helpers import DATA, without_date
from oracles.inputs import dna, dna_text

MASKS = DATA / "masks"
EXPECTED = json.loads((MASKS / "expected.json").read_text())
HEAD = 'Blast-db-mask-info ::= { algo-id 0, algo-program repeat, algo-options "", masks { masks { %s }, more %s } }\n'


@pytest.fixture
def here(cli, monkeypatch):
    monkeypatch.chdir(MASKS)
    return lambda line: cli(*shlex.split(line))


def interval(first, last, name="a"):
    return f'{{ from {first}, to {last}, id local str "{name}" }}'


def ranges_in(path):
    return {key: list(ranges) for key, ranges in read_mask_file(Path(path)).ranges.items()}


@pytest.mark.parametrize("line", EXPECTED)
def test_the_output_is_blasts(here, line):
    code, text = EXPECTED[line]
    done = here(line)
    assert (done.code, without_date(done.out).replace(f"{MASKS}/", "")) == (code, without_date(text))


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("dustmasker -in dna.fa -parse_seqids -outfmt maskinfo_asn1_bin", "dust.asnb"),
        ("dustmasker -in dna.fa -parse_seqids -outfmt seqloc_asn1_bin", "dust-seqloc.asnb"),
        ("dustmasker -in dna.fa -parse_seqids -outfmt maskinfo_asn1_text", "dust.asn"),
        ("segmasker -in proteins.fa -outfmt maskinfo_asn1_bin", "seg.asnb"),
    ],
)
def test_a_file_of_masks_has_blasts_bytes(here, tmp_path, line, name):
    assert here(f"{line} -out {tmp_path / name}").code == 0
    assert (tmp_path / name).read_bytes() == (MASKS / name).read_bytes()


def test_a_range_within_another_costs_fasta_a_letter_as_in_blast(cli):
    shown = "HkfkfkRAVQPEPANIWCLNylkmsrirlrlsymChgcclexxXX"
    assert (
        cli("segmasker", "-locut", 3, "-outfmt", "fasta", stdin=f">a\n{shown.upper()}".encode()).out.split()[1] == shown
    )


def test_spaces_before_an_id_are_passed_over(cli):
    assert cli("dustmasker", "-parse_seqids", stdin=b">  a b\nACGT").out == ">lcl|a b\n"


def test_an_empty_record_keeps_its_number_as_in_makeblastdb(cli):
    done = cli("dustmasker", "-outfmt", "seqloc_asn1_text", stdin=b">empty\n>a\n" + b"A" * 20)
    assert done.out.split() == "Seq-loc ::= int { from 0, to 19, id local id 2 }".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("dustmasker -in dna.fa -hard_masking", ["-hard_masking needs -outfmt fasta"]),
        ("segmasker -in proteins.fa -outfmt acclist", ["-outfmt", "interval"]),
        ("segmasker -in proteins.fa -infmt asn", ["-infmt", "blastdb"]),
        ("segmasker -in proteins.fa -locut nan", ["-locut", "finite"]),
        ("dustmasker -in dna.fa -out dna.fa", ["overwrite the input"]),
        ("blastn -query dna-query.fa -db d -db_soft_mask 12", ["-db_soft_mask 12", "11 (dust)"]),
        ("search --query dna-query.fa --db d --db-hard-mask seg", ["--db-hard-mask seg", "40 (repeat)"]),
        ("search --query dna-query.fa --db dna.fa --db-soft-mask 11", ["has no masks"]),
        ("search --query protein-query.fa --db p --db-soft-mask 100 --exhaustive", ["--exhaustive"]),
    ],
)
def test_refusals(here, line, words):
    here(line).refused(1, *words)


def test_only_our_spelling_knows_a_programs_name(here):
    assert "proceeding without subject masking" in here("blastn -query dna-query.fa -db d -db_soft_mask repeat").err
    by_name, by_number, unmasked = (
        [hit[:2] for result in gpublast.search("dna-query.fa", "d", db_soft_mask=mask) for hit in result]
        for mask in ("repeat", 40, None)
    )
    assert by_name == by_number != unmasked


@pytest.mark.parametrize("line", [line for line in EXPECTED if "-window_size" in line or "-ungapped" in line])
def test_the_emulated_device_finds_the_same(here, line):
    assert here(f"{line} --backend emulated").out == EXPECTED[line][1]


@pytest.mark.parametrize("way", ["soft", "hard"])
def test_subjects_in_chunks_and_word_hits_in_parts_give_the_same(here, monkeypatch, way):
    line = f"blastn -query dna-query.fa -db d -db_{way}_mask 40 -task blastn -outfmt 6"
    whole = here(line).out
    monkeypatch.setattr(subject_ranges, "LONGEST_SCANNED", 200)
    monkeypatch.setattr("gpublast.blast.stages.seeding.word_seeder._MOST_CELLS", 2)
    assert here(line).out == whole != ""


def test_chunks_that_a_card_joins_keep_their_own_masks(monkeypatch, tmp_path):
    text = dna_text(dna(random.Random(1), 500))
    (path := tmp_path / "subject.fa").write_text(f">s\n{text[:60].lower()}{text[60:430]}{text[430:].lower()}\n")
    monkeypatch.setattr(subject_ranges, "LONGEST_SCANNED", 200)
    join_ranges_as_a_card(monkeypatch)
    queries = {"open": text[305:355], "masked": text[440:490]}
    results = gpublast.search(queries, None, subject=path, lcase_masking=True)
    assert [len(result) for result in results] == [1, 0]


def test_a_fast_search_seeds_nothing_in_a_soft_mask(here):
    line = "search --query protein-query.fa --db p --fast --outfmt '6 sseqid'"
    assert "P00002" in here(line).out
    assert "ONE_MADE" in (masked := here(f"{line} --db-soft-mask lower").out)
    assert "P00002" not in masked


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("d", ("lower.asnb,dust.asnb,window.asnb", None, None)),
        ("p", ("seg.asnb,lower.asn", "low:complexity,lower", "one,two")),
    ],
)
def test_a_column_has_blasts_bytes(monkeypatch, tmp_path, name, flags):
    monkeypatch.chdir(MASKS)
    store = store_of(gpublast.Database(name))
    numbers = np.arange(store.manifest.sequences)
    ids = [each[0].ids or [SeqId("lcl", str(number))] for number, each in enumerate(store.deflines(numbers), 1)]
    masks = MaskData(MaskFlags(*flags))
    blobs = masks.blobs(ids, next(store.lengths(numbers))[1])
    column = ColumnWriter(tmp_path / name, name == "p", masks.algorithms)
    column.add(blobs[:2])
    column.add(blobs[2:])
    column.close()
    assert len(list(tmp_path.iterdir())) == 3
    for path in tmp_path.iterdir():
        ours, theirs = bytearray(path.read_bytes()), bytearray((MASKS / path.name).read_bytes())
        if path.name.endswith("a"):
            ours[50:69] = theirs[50:69]  # the date
        assert ours == theirs
    assert MaskData(MaskFlags(), copied=store).blobs(ids, numbers, store, numbers) != [b""] * len(ids)


def test_masks_by_gi_have_blasts_bytes(cli, tmp_path):
    for path in MASKS.glob("gis*"):
        shutil.copy(path, tmp_path)
    assert cli(*shlex.split(tomllib.loads((MASKS / "cases.toml").read_text())["made"][-1])).code == 0
    theirs = [MASKS / "g.nal", *MASKS.glob("g-*")]
    assert {path.name for path in tmp_path.glob("g-*")} == {path.name for path in theirs[1:]}
    for path in theirs:
        files = (each.read_bytes() for each in (path, tmp_path / path.name))
        assert len({re.sub(rb"created: .*|\d\d/\d\d/\d{4} [\d:]{8}", b"", each) for each in files}) == 1


def test_masks_by_gi_are_found_in_many_pages_and_files(tmp_path):
    draw = random.Random(1)
    masks = {gi: sorted(draw.sample(range(99), 2 * draw.randint(1, 3))) for gi in draw.sample(range(2, 3000), 1100)}
    writer = GiMaskWriter(Algorithm(0, 10, ""), "m", 5000)
    for gi, ranges in masks.items():
        writer.add([gi], ranges)
    for path, data in writer.files():
        (tmp_path / path).write_bytes(data)
    assert (tmp_path / "m.02.gnd").exists()
    owners, ranges = GiMasks(tmp_path / "db.nal", "m", 0).ranges(np.arange(3001))
    assert {gi: ranges[owners == gi].ravel().tolist() for gi in set(owners.tolist())} == masks


def test_one_volume_with_masks_by_gi_opens_and_its_copy_keeps_them(cli):
    flags = "-dbtype", "nucl", "-parse_seqids", "-input_type", "blastdb"
    assert cli("makeblastdb", "-in", MASKS / "g", *flags, "-out", "one", "-gi_mask").code == 0
    assert Path("one.nal").read_text().endswith("DBLIST one\nMASKLIST g-lower dust1 \n")
    assert cli("makeblastdb", "-in", "one", *flags, "-out", "column").code == 0
    Path("one.nog").unlink()
    for name, field in (("one", "%m0"), ("column", "%m100")):
        shown = cli("blastdbcmd", "-db", name, "-entry", "all", "-outfmt", f"%a {field}").out
        assert shown == EXPECTED["blastdbcmd -db g -entry all -outfmt '%a %m0'"][1]


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [("gni", None, "g-dust.gni is missing"), ("gni", 40, "heading"), ("gno", 8, "8 bytes"), ("gnd", 8, "past its end")],
)
def test_damaged_masks_by_gi_are_refused(cli, tmp_path, name, size, words):
    for path in MASKS.glob("g[.-]*"):
        shutil.copy(path, tmp_path)
    os.truncate(f"g-dust.{name}", size) if size else os.unlink(f"g-dust.{name}")
    cli("blastdbcmd", "-db", "g", "-entry", "all", "-mask_sequence_with", 1).refused(2, f"g-dust.{name}", words)


def test_volumes_that_number_an_algorithm_differently_share_it(monkeypatch):
    monkeypatch.chdir(MASKS)
    masks = StoredMasks(store_of(gpublast.Database("q p")))
    assert {number: each.name for number, each in masks.algorithms.items()} == {100: "low:complexity", 101: "lower"}
    owners, ranges = masks.ranges(101, np.array([0, 5]))
    assert (owners.tolist(), ranges.tolist()) == ([0, 1], [[40, 62], [40, 62]])


def test_text_gives_the_ranges_of_binary_however_it_was_saved(tmp_path):
    text = (MASKS / "dust.asn").read_text()
    for number, data in enumerate(
        [text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))]
    ):
        (tmp_path / str(number)).write_bytes(data)
        assert ranges_in(tmp_path / str(number)) == ranges_in(MASKS / "dust.asnb") != {}


def test_the_locations_of_a_sequence_are_joined_across_lists_and_objects(tmp_path):
    first = HEAD % (f"packed-int {{ {interval(30, 39)}, {interval(0, 4)} }}, int {interval(7, 9, 'b')}", "TRUE")
    more = 'Blast-mask-list ::= { masks { mix { pnt { point 5, id local str "A" } } }, more FALSE }\n'
    (tmp_path / "m").write_text(first + more + HEAD % (f"int {interval(35, 50)}", "FALSE"))
    assert ranges_in(tmp_path / "m") == {"lcl A": [0, 6, 30, 51], "lcl B": [7, 10]}


def test_positions_of_ten_digits_are_read_whole(tmp_path):
    intervals = f"{interval(5, 1_000_000_001)}, {interval(7, 2_000_000_001)}"
    (tmp_path / "m").write_text(HEAD % (f"packed-int {{ {intervals} }}", "FALSE"))
    assert ranges_in(tmp_path / "m") == {"lcl A": [5, 1_000_000_002, 7, 2_000_000_002]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((MASKS / "dust.asnb").read_bytes()[:100], "byte 100: the file ends too soon"),
        ((MASKS / "dust-seqloc.asnb").read_bytes(), "a seqloc file.*maskinfo_asn1_bin"),
        (b"<?xml version='1.0'?>", "not a maskinfo file in ASN.1"),
        (b"", "not a maskinfo file"),
        (b"\x30\x80\xa3\x80\x30\x80\xa0\x80\x30\x80" + b"\xa7\x80\x30\x80" * 200, "nested over 100 deep"),
        ((HEAD % ("mix {" * 200, "FALSE")).encode(), "line 1: values are nested over 100"),
        ((HEAD % (f"int {interval(9, 3)}", "FALSE")).encode(), "line 1: 9 to 3 is no range"),
        ((HEAD % (f"packed-int {{ {interval(1, 3)}, {interval(5, 9, 'b')} }}", "FALSE")).encode(), "several sequences"),
        ((HEAD % ("int { from 1 }", "FALSE")).encode(), "missing, or of the wrong kind"),
        (b" " * 3000, "past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_of_masks(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(mask_files, "MOST_BYTES", 2000)
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.*{message}"):
        read_mask_file(tmp_path / "bad")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("dust.asn,dust.asnb", None, None), "same program and options"),
        (("dust.asn", "a,b", None), "one entry for each"),
        (("dust.asn", "11", None), "names, not numbers"),
        (("dust.asn", None, "text"), "needs mask_id"),
        (("dust.asn", "a", None, True), "does not go with"),
        (("dust.asn", None, None, False, "a"), "needs gi_mask"),
        (("dust.asn,lower.asn", None, None, True, "a,a"), "same name"),
        (("dust.asn,lower.asn", None, None, True, "a,"), "empty name"),
        (("dust.asn", None, None, True, "absent/a"), "no such folder"),
    ],
)
def test_bad_mask_data(monkeypatch, flags, message):
    monkeypatch.chdir(MASKS)
    with pytest.raises((InputError, SettingError), match=message):
        MaskData(MaskFlags(*flags))


def test_a_mask_past_its_sequences_end_is_refused():
    with pytest.raises(InputError, match=r"dust.asn: a mask of lcl\|a1 ends at letter 325, but it has 324"):
        MaskData(MaskFlags(str(MASKS / "dust.asn"))).blobs([[SeqId("lcl", "a1")]], np.array([324]))


@pytest.mark.parametrize(("name", "at"), [("d.naa", 15), ("d.naa", -8), ("d.nab", 3), ("d.nab", 11), ("d.nab", 12)])
def test_a_damaged_column_is_named(cli, name, at):
    for path in MASKS.glob("d.*"):
        shutil.copy(path, ".")
    data = bytearray(Path(name).read_bytes())
    data[at] ^= 0x41
    Path(name).write_bytes(data)
    cli("blastn", "-query", MASKS / "dna-query.fa", "-db", "d", "-db_soft_mask", 40, "-outfmt", 6).refused(2, name)
