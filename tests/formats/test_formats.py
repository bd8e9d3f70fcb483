"""The structured formats, as other programs read them, and what BLAST+'s stored output cannot show of them."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
from pathlib import Path
from xml.etree import ElementTree

import pysam
import pytest
from Bio import Blast, SearchIO
from Bio.Blast import NCBIXML
from Bio.Seq import reverse_complement
from xopen import xopen

import gpublast
from helpers import CASES, DATA, QUERIES, files_in, read_fasta

PEPTIDE = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGE"
GENE = "ATGAGTATTCAACATTTCCGTGTCGCCCTTATTCCCTTCTTTGCGGCATTCTGCCTTCCTGTT"


def report(outfmt, *arguments, **settings):
    gpublast.search(*arguments, **settings).write(text := io.StringIO(), outfmt)
    return text.getvalue()


def by_blast(text):
    return [
        (record.query.id, hit.target.id, hit.target.description, hsp.annotations, hsp.coordinates.tolist())
        for record in Blast.parse(io.BytesIO(text.encode()))
        for hit in record
        for hsp in hit
    ]


def by_searchio(text):
    queries = SearchIO.parse(io.StringIO(text), "blast-xml")
    return [
        (h.query_id, h.hit_id, h.evalue, h.query_range, h.hit_range, str(h.hit.seq)) for q in queries for h in q.hsps
    ]


def by_ncbixml(text):
    records = NCBIXML.parse(io.StringIO(text))
    return [(r.query, hit.title, vars(hsp)) for r in records for hit in r.alignments for hsp in hit.hsps]


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("xml") and name != "xml2-psi"])
def test_biopython_reads_ours_as_it_reads_blasts(cli, name):
    case = CASES[name]
    cli(*case.format_command())
    ours, theirs = cli(*case.search_command()).out, case.expected.read_text()
    readers = [by_ncbixml, by_blast, by_searchio]
    if name.startswith("xml2"):  # SearchIO does not read XML2, nor Bio.Blast one that has a message
        readers = readers[: 1 if "<message>" in theirs else 2]
    for read in readers:
        assert read(ours) == read(theirs) != []


def test_every_format_has_the_hits_of_the_api_however_they_are_cut_into_rounds(example_db, monkeypatch):
    results = gpublast.search(QUERIES, example_db, max_targets=3)
    hits = [(f"Query_{n}", hit.subject_title, hit.score) for n, result in enumerate(results, 1) for hit in result]
    monkeypatch.setattr("gpublast.blast.stages.traceback_units._BLOCK_COLUMNS", 1)
    xml, xml2, tree, table = (report(f, QUERIES, example_db, max_targets=3) for f in (5, 16, 15, "20 sseqid score"))
    for text in (xml, xml2):
        records = NCBIXML.parse(io.StringIO(text))
        assert [
            (r.query_id, hit.title.partition(" ")[2], hsp.score)
            for r in records
            for hit in r.alignments
            for hsp in hit.hsps
        ] == hits
    searches = [each["report"]["results"]["search"] for each in json.loads(tree)["BlastOutput2"]]
    assert hits == [
        (search["query_id"], hit["description"][0]["title"], hsp["score"])
        for search in searches
        for hit in search["hits"]
        for hsp in hit["hsps"]
    ]
    assert list(csv.DictReader(io.StringIO(table))) == [{"sseqid": t.split()[0], "score": str(s)} for _, t, s in hits]


def test_titles_stay_text():
    title = "a</Hit_def>{0} \"é\" \\ ']]>' &c \x02\x1b \U0001f9ec \uffff end"
    sequences = {title: PEPTIDE}
    search = json.loads(report(15, sequences, sequences))["BlastOutput2"][0]["report"]["results"]["search"]
    assert search["query_title"] == search["hits"][0]["description"][0]["title"] == title
    held = title.translate(dict.fromkeys([0x02, 0x1B, 0xFFFF], "\ufffd"))
    for outfmt, tags in ((5, ["Iteration_query-def", "Hit_def"]), (16, ["{*}query-title", "{*}title"])):
        tree = ElementTree.fromstring(report(outfmt, sequences, sequences).encode())
        assert [tree.find(f".//{tag}").text for tag in tags] == [held, held]


def read_sam(text, folder):
    (folder / "hits.sam").write_text(text)
    with pysam.AlignmentFile(folder / "hits.sam") as file:
        return file.references, list(file)


@pytest.mark.parametrize("options", ["SQ", "SQ SR"])
@pytest.mark.parametrize("settings", [{"task": "blastn"}, {"ungapped": True}], ids=str)
def test_sam_places_each_letter_as_the_hits_do(options, settings, tmp_path, monkeypatch):
    monkeypatch.setattr("gpublast.formats.sam._IN_MEMORY", 100)
    files = DATA / "awkward-dna-queries.fa", DATA / "awkward-dna.fa"
    letters = {f"Query_{n}": text for n, (_, text) in enumerate(read_fasta(files[0]), 1)}
    letters |= {f"BL_ORD_ID:{n}": text for n, (_, text) in enumerate(read_fasta(files[1]))}
    letters = {name: text.upper().replace("U", "T") for name, text in letters.items()}
    found = []
    for row in read_sam(report(f"17 {options}", *files, **settings), tmp_path)[1]:
        read, reference = letters[row.query_name], letters[row.reference_name]
        assert row.infer_read_length() == len(read)
        clipped = row.cigartuples[0][1] if row.cigartuples[0][0] == pysam.CHARD_CLIP else 0
        assert (reverse_complement(read) if row.is_reverse else read)[clipped:].startswith(row.query_sequence)
        pairs = row.get_aligned_pairs(matches_only=True)
        found.append((row.get_tag("AS"), sum(row.query_sequence[a] == reference[b] for a, b in pairs)))
    hits = [hit for result in gpublast.search(*files, **settings) for hit in result]
    same = [(hit.score, sum(map(str.__eq__, hit.query_aligned, hit.subject_aligned))) for hit in hits]
    assert sorted(found) == sorted(same) != []


def test_sam_names_are_valid_and_references_are_not_repeated(tmp_path):
    queries = [("*a(é)@", GENE), ("*a(é)@", GENE), ("x" * 300, GENE)]
    references, _ = read_sam(report(17, queries, [GENE], parse_deflines=True), tmp_path)
    assert references == ("_a(_)@", "_a(_)@_2", "x" * 300)
    _, rows = read_sam(report("17 SR", queries, [GENE], parse_deflines=True), tmp_path)
    assert [row.query_name for row in rows] == ["*a(_)_", "*a(_)_", "x" * 254]


def test_sam_with_no_hits_has_a_header():
    assert [line[:3] for line in report(17, [GENE], ["ACGT" * 20]).splitlines()] == ["@HD", "@PG"]


def test_the_pairwise_text_has_every_subject_near_the_top():
    assert report(0, PEPTIDE, {f"s{n}": PEPTIDE for n in range(501)}, top=1).count("\n>s") == 501


def test_a_merged_record_has_one_id_and_title_in_python():
    files = DATA / "volumes/protein-query.fa", DATA / "volumes/p5"
    (result,) = gpublast.search(*files)
    assert [hit.subject_id.rstrip() for hit in result] == report("6 sseqid", *files).split()
    assert "gi|5|gb|AAA00009.1| b" in [hit.subject_title for hit in result]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-outfmt xml", ["5, 6, 7, 8, 9, 10", "xml"]),
        ("-outfmt 17", ["SAM", "blastn"]),
        ("-num_alignments 1 -max_target_seqs 1", ["-num_alignments", "-max_target_seqs"]),
        ("-num_descriptions 1 -max_target_seqs 1 -outfmt 6", ["-num_descriptions", "-max_target_seqs"]),
        ("-num_alignments 0 -outfmt 6", ["-num_alignments"]),
        ("-num_alignments 1 --top 5", ["-num_alignments", "--top"]),
        ("-line_length 0", ["-line_length"]),
        ("-sorthits 5", ["-sorthits", "0 to 4"]),
    ],
)
def test_refusals(cli, example_db, flags, words):
    cli("blastp", "-db", example_db, "-query", QUERIES, *flags.split()).refused(1, *words)


@pytest.mark.parametrize("flags", ["-num_descriptions 1", "-line_length 5", "-show_gis", "-sorthits 0", "-sorthsps 2"])
def test_a_flag_of_the_pairwise_text_warns_in_a_table(cli, example_db, flags):
    line = "blastp", "-db", example_db, "-query", DATA / "p-loop.fa", "-outfmt", 6, "--verbose"
    done = cli(*line, *flags.split())
    assert done.out == cli(*line).out
    assert f"warning: {flags.split()[0][1:]} shapes only the pairwise" in done.err


def test_psiblast_warns_that_it_does_not_sort(cli, example_db):
    done = cli("psiblast", "-db", example_db, "-query", DATA / "p-loop.fa", "-sorthits", 3, "--verbose")
    assert "warning: sorthits changes nothing in psiblast" in done.err


def test_an_organism_stands_in_for_a_missing_title(tmp_path):
    (fasta := tmp_path / "a.fa").write_text(f">a\n{PEPTIDE}\n")
    gpublast.format_database(fasta, out=tmp_path / "db", taxid=31, parse_seqids=True)
    for outfmt in (0, 18):
        text = report(outfmt, PEPTIDE, tmp_path / "db", taxonomy=DATA / "taxa/blast")
        assert " unnamed protein product [Gamma magna] " in text


@pytest.mark.parametrize(
    ("suffix", "opener"), [("gz", gzip.open), ("bz2", bz2.open), ("xz", lzma.open), ("zst", xopen)]
)
def test_the_output_is_compressed_by_its_name(cli, example_db, suffix, opener):
    line, name = ("blastp", "-db", example_db, "-query", DATA / "p-loop.fa", "-outfmt", 5), f"hits.xml.{suffix}"
    assert cli(*line, "-out", name).code == 0
    assert b"<BlastOutput>" not in Path(name).read_bytes()
    with opener(name, "rt") as file:
        assert file.read() == cli(*line).out


def test_a_compressed_output_appears_only_when_whole(cli, example_db, tmp_path):
    cli("blastp", "-db", example_db, "-query", "missing.fa", "-out", "hits.gz").refused(1, "missing.fa")
    assert files_in(tmp_path) == []


def test_the_text_ends_with_a_summary_of_each_database():
    def summaries(*names):
        text = report(0, PEPTIDE, " ".join(str(DATA / name) for name in names))
        return re.search(r"(?s)\n(  Database: .*)\n\nMatrix", text)[1]

    assert summaries("taxa/p", "masks/p") == summaries("taxa/p") + summaries("masks/p")


def test_a_subject_file_has_no_taxids(cli):
    Path("one").write_text(f">one\n{PEPTIDE}\n")
    assert cli("blastp", "-query", "one", "-subject", "one", "-outfmt", "6 staxid staxids").out == "N/A\tN/A\n"
