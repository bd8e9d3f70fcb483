"""Seq-aligns that are read back. BLAST+'s stored output tests how they are written."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

import coding_dna
import gpublast
from gpublast.asn1.binary import BinaryReader
from gpublast.asn1.text import TextReader
from gpublast.asn1.values import NotationError
from gpublast.formats.seqalign.reading import read_alignment, result_block
from gpublast.formats.seqalign.writers import AsnTextWriter
from helpers import CASES, QUERIES

PEPTIDE = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGE"
LONGER = PEPTIDE[:20] + "PP" + PEPTIDE[20:]


@pytest.fixture
def written(monkeypatch):
    """Each block that is written in format 8, with its text."""
    blocks = []
    text = AsnTextWriter.text

    def keep(self, block, is_first):
        blocks.append((block, "".join(text(self, block, is_first))))
        return [blocks[-1][1]]

    monkeypatch.setattr(AsnTextWriter, "text", keep)
    return blocks


def read_back(block, text):
    reader = TextReader(text)
    hsps = []
    while not reader.is_done:
        hsps += [hsp for value in dict(reader.read("Seq-annot"))["data"][1] for hsp in read_alignment(value)]
    placed = zip(block.owners.tolist(), block.table["subject_number"].tolist(), hsps, strict=True)
    return result_block(block.plan, block.store, block.batch, block.queries, placed)


def assert_same(read, block):
    for name in block.table.dtype.names:
        np.testing.assert_allclose(read.table[name], block.table[name], rtol=1e-14, err_msg=name)
    assert read.notes.tolist() == block.notes.tolist()
    assert read.owners.tolist() == block.owners.tolist()
    rows = [[part.rows.tolist() for part in each.blocks()] for each in (read, block)]
    assert rows[0] == rows[1]


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("asn-")])
def test_seqaligns_are_read_back_as_the_block_that_they_were_made_from(cli, written, name):
    cli(*CASES[name].format_command())
    cli(*CASES[name].search_command())
    assert any(text for _, text in written)
    for block, text in written:
        assert_same(read_back(block, text), block)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("denseg", "packed", "of the kind packed"),
        ('"bit_score"', '"bits"', "lacks its bit_score"),
        ("lens {", "lens { 1,", "wrong length"),
        ("lens {", 'lens "a", other {', "wrong kind"),
        ("starts {\n          0,\n          0,", "starts { 0, 1,", "do not follow"),
        ("starts {\n          0,", "starts { -2,", "no range of letters"),
        ("20\n        },\n        strands", "21 }, strands", "past the end of its query"),
        ("value int 2\n", "value int 9\n", "out of range"),
    ],
)
def test_a_seqalign_that_blast_cannot_have_made_is_refused(written, old, new, cause):
    gpublast.search(PEPTIDE, {"subject": LONGER}).write(io.StringIO(), 8)
    ((block, text),) = written
    assert old in text
    with pytest.raises(NotationError, match=cause):
        read_back(block, text.replace(old, new))


@pytest.mark.parametrize("name", ["asn-dna-ungapped", "asn-tblastn"])
def test_the_binary_format_has_the_values_of_blasts_text(cli, name):
    case = CASES[name]
    cli(*case.format_command())
    cli(*("9" if word == "8" else word for word in case.search_command()), "-out", "binary")
    binary = BinaryReader(Path("binary").read_bytes())
    text = TextReader(case.expected.read_text())
    while not text.is_done:
        assert binary.read("Seq-annot") == text.read("Seq-annot")
    assert binary.is_done


def test_the_binary_format_keeps_its_bytes_through_shards(cli, example_db):
    search = "search", "--db", example_db, "--query", QUERIES, "--outfmt", 9, "--max-targets", 2, "--out"
    cli(*search, "whole")
    for shard in (1, 2):
        cli(*search, shard, "--shard", f"{shard}/2")
    cli("merge", 1, 2, "--out", "merged")
    assert Path("merged").read_bytes() == Path("whole").read_bytes() != b""


def test_a_subjects_own_hyphen_is_a_letter(written):
    gpublast.search(PEPTIDE, {"subject": LONGER.replace("PP", "P-")}).write(io.StringIO(), 8)
    ((block, text),) = written
    assert_same(read_back(block, text), block)


def test_a_databases_title_stays_text(cli):
    title = 'M\xfcller\'s "best" \\ \x01'
    Path("in.fa").write_text(f">a\n{PEPTIDE}\n")
    cli("formatdb", "in.fa", "--out", "db", "--title", title)
    search = "blastp", "-query", "in.fa", "-db", "db", "-outfmt"
    assert json.loads(cli(*search, 12).out)["Seq_annot"]["desc"][2]["user"]["data"][0]["label"]["str"] == title
    assert """label str "M##ller's ""best"" \\ #",""" in cli(*search, 8).out


def test_the_binary_format_is_not_written_to_a_text_file():
    with pytest.raises(gpublast.SettingError, match="use save"):
        gpublast.search(PEPTIDE, {"subject": LONGER}).write(io.StringIO(), 9)


def test_positives_go_by_both_strands_however_the_traceback_is_cut(example_db, monkeypatch):
    def report():
        queries = dict(coding_dna.transcripts()[:4])
        gpublast.search(queries, example_db, program="blastx", evalue=30).write(text := io.StringIO(), 8)
        return text.getvalue().splitlines()

    whole = report()
    monkeypatch.setattr("gpublast.blast.stages.traceback_units.unit_size", lambda *_: 1)
    assert report() == whole
