"""Sequences that are not in FASTA: lists, tables and pasted blocks are read as they are meant, and words never are."""

import random
import textwrap
from pathlib import Path

import pytest

import gpublast
from gpublast.seqio import streams
from gpublast.seqio.alphabets import DNA, PROTEIN, Sample
from gpublast.seqio.sources import read_records
from helpers import PROTEINS, QUERIES, ROOT, as_fasta, read_fasta

GENES = ROOT / "conf/example/genes.fa"
GENE = read_fasta(GENES)[0][1]
LONG = read_fasta(QUERIES)[0][1]
ONE = GENE[40:60]
TWO = GENE[300:322]
NAMED = [("gapA", ONE), ("dnaK", TWO)]
LISTED = [("", ONE), ("", TWO)]
SORTED_PEPTIDES = ["AAAAAAEL", "AAAAAAFP", "AAAAAAGA", "AAAAAAGC", "AAAAAANG", "AAAAAATA"]
PRIMER_515F = "GTGYCAGCMGCCGCGGTAA"


def read(text):
    blocks = list(read_records(text))
    sequences = (letters.decode().upper() for block in blocks for letters in block.letters.split(b"\0")[:-1])
    return list(zip((title.decode() for block in blocks for title in block.titles), sequences, strict=True))


def numbered(letters, is_after=False):
    """Lay a sequence out in lines of six blocks of ten, as GenBank and EMBL do."""
    text = ""
    for at in range(0, len(letters), 60):
        blocks = " ".join(textwrap.wrap(letters[at : at + 60].lower(), 10))
        text += f"     {blocks:66}{min(at + 60, len(letters)):9}\n" if is_after else f"{at + 1:9} {blocks}\n"
    return text


READ = {
    "list": (f"{ONE}\n{TWO}\n", LISTED),
    "list of one length": (f"{ONE}\n{TWO[:20]}\n", [("", ONE), ("", TWO[:20])]),
    "list that gets shorter": (f"{TWO}\n{ONE}\n", LISTED[::-1]),
    "list under a label": (f"Sequence\n{ONE.lower()}\n\n{TWO.lower()}\nTotal\n", LISTED),
    "list under a title": (f"PRIMERS FOR THE 2026 SCREEN\n{ONE}\n{TWO}\n", LISTED),
    "list with ends": (f"5'-{ONE}-3'\n5\u2032 {TWO} 3\u2032\n", LISTED),
    "list in triplets": ("".join(" ".join(textwrap.wrap(each, 3)) + "\n" for each in (ONE, TWO)), LISTED),
    "list of peptides": ("SIINFEKL\nGILGFVFTL\n", [("", "SIINFEKL"), ("", "GILGFVFTL")]),
    "list of proteins": (f"{LONG}\n{LONG[:70]}\n{LONG[:90]}\n", [("", LONG), ("", LONG[:70]), ("", LONG[:90])]),
    "tabs": (f"gapA\t{ONE}\ndnaK\t{TWO}\n", NAMED),
    "spaces": (f"gapA {ONE}\ndnaK   {TWO}\n", NAMED),
    "names in capitals": (f"GAPDH {ONE}\nACTB {TWO}\n", [("GAPDH", ONE), ("ACTB", TWO)]),
    "numbers for names": (f"1\t{ONE}\n2\t{TWO}\n", [("1", ONE), ("2", TWO)]),
    "names with the mark": (f">gapA\t{ONE}\n>dnaK\t{TWO}\n", NAMED),
    "names that share a word": (f"Primer 1,{ONE}\nPrimer 2,{TWO}\n", [("Primer_1", ONE), ("Primer_2", TWO)]),
    "one row": (f"gapA,{ONE}\n", NAMED[:1]),
    "sequences first": (f"SEQUENCE;NAME\n{ONE};gapA\n{TWO};dnaK\n", NAMED),
    "order form": (
        f'sep=,\nOrder of 3 May,,,\n,,,\nWell,Sequence Name,Sequence,Notes\nA1,gapA,"{ONE}","desalted, dry"\n,,,\n'
        f"A2,dnaK,5'-{TWO}-3',methyltransferase\nTotal,2,,\n",
        NAMED,
    ),
    "row with no sequence": (f"gapA,{ONE}\nrecA,N/A\ndnaK,{TWO}\n", NAMED),
    "pairs of primers": (f"gene,forward,reverse\ngapA,{ONE},{TWO}\n", [("gapA_forward", ONE), ("gapA_reverse", TWO)]),
    "peptides with a header": ("gene\tpeptide\nALBUMIN\tSIINFEKL\n", [("ALBUMIN", "SIINFEKL")]),
    "wrapped": (textwrap.fill(LONG, 60) + "\n", [("", LONG)]),
    "wrapped to full lines": (textwrap.fill(LONG[:120], 60) + "\n", [("", LONG[:120])]),
    "wrapped under a name": (f"Hemoglobin beta, frog\n{textwrap.fill(LONG, 60)}\n", [("", LONG)]),
    "wrapped in codons": (textwrap.fill(" ".join(textwrap.wrap(GENE[:99], 3)), 60) + "\n", [("", GENE[:99])]),
    "under rulers": (
        f"        10         20\n{LONG[:10]} {LONG[10:20]}\n        30\n{LONG[20:30]} {LONG[30:33]}\n",
        [("", LONG[:33])],
    ),
    "selenoprotein in fives": (">a\nQKFAR AVIGT NNVDC CARVU HGPSV AG\n", [("a", "QKFARAVIGTNNVDCCARVUHGPSVAG")]),
    "sorted peptides": ("\n".join([*SORTED_PEPTIDES, ""]), [("", each) for each in SORTED_PEPTIDES]),
    "line under a gene's name": (f"GAPDH human\n{LONG}\n", [("", LONG)]),
    "numbered": (numbered(LONG), [("", LONG)]),
    "numbered after": (numbered(GENE, is_after=True), [("", GENE)]),
    "origin": (f"ORIGIN      \n{numbered(LONG)}//\n", [("", LONG)]),
    "origin twice": (f"ORIGIN\n{numbered(LONG)}//\nORIGIN\n{numbered(LONG[:30])}//\n", [("", LONG), ("", LONG[:30])]),
    "origin under features": (f'     CDS  1..140\n   /gene="hbb"\nORIGIN\n{numbered(LONG)}//\n', [("", LONG)]),
    "uniprot": (f"SQ   SEQUENCE   140 AA;  15998 MW;  A31F6D62 CRC64;\n{numbered(LONG, True)}//\n", [("", LONG)]),
    "fasta under a title": (f"Exported sequences\n\n{as_fasta(NAMED)}", NAMED),
    "fasta under one word": (f"PROTEINS\n{as_fasta(NAMED)}", NAMED),
    "fastq under a title": (f"Run 7\n@gapA\n{ONE}\n+\n{'I' * 20}\n", NAMED[:1]),
    "fasta after a bare sequence": (f"{LONG}\n>b\nMKV\n", [("", LONG), ("b", "MKV")]),
    "fasta from a chat": (f"```fasta\n{as_fasta(NAMED)}```\n", NAMED),
    "fasta with a journal's ends": (
        f">gapA\n5\u02b9\u2011{ONE}\u22123\u02b9\n>dnaK\n5\u2018\u2014{TWO}\u20103\u2018\n",
        NAMED,
    ),
    "fasta with ends": (f">gapA\n5'-{ONE}-3'\n", NAMED[:1]),
    "masked protein": (">a\nMKVLLEEP\nQqqpppsqq\n", [("a", "MKVLLEEPQQQPPPSQQ")]),
    "assembly gap": (">a\nACGT\n>?5\nTTGA\n", [("a", "ACGTNNNNNTTGA")]),
    "uncalled base": ("@a\nAC.GT\n+\nIIIII\n", [("a", "ACNGT")]),
}
REFUSED = {
    "prose": ("Please find attached my sequences\n", "line 1: 'Please find.* is words"),
    "lines of prose": ("here is the gene\nthat we talked about\n", "line 1: .* is words"),
    "footer": (f">a\n{LONG}\nExported from Geneious\n", r"line 3 \(in a\): .* is words"),
    "one word": (f">a\n{LONG}\nNotes\n>b\n{LONG}\n", r"line 3 \(in a\): 'Notes' is words"),
    "wrapped title": (f">a hemoglobin\nbeta chain of the frog\n{LONG}\n", "line 2 .* is words"),
    "copied alignment": (f">a\nQuery  1  {LONG[:60]}  60\n", "line 2 .* is words"),
    "accession": ("P01013\n", "line 1: 'P01013' is a name or an accession"),
    "gene": ("TP53\n", "line 1: 'TP53' is a name"),
    "word": ("insulin\n", "line 1: 'insulin' is a name"),
    "letter": ("Dear Ann\nhere it is\nThanks\n", "line 1: 'Dear Ann' is words"),
    "only names": ("id\nP0\nP1\n", "line 2: 'P0' is not a sequence"),
    "words under a header": ("id,peptide\nP0,not made yet\nP1,SIINFEKL\n", "line 2: 'not made yet' is words"),
    "accessions": ("AB123456.1\nAB123457.1\n", "line 1: .* is a name or an accession"),
    "names of files": ("first.fa\nsecond.fa\n", "line 1: 'first.fa' is a file's name"),
    "three letters": (">a\nMet Lys Val Leu\n", "line 2 .* is three-letter codes"),
    "three letters joined": (">a\nMetLysValLeu\n", "line 2 .* is three-letter codes"),
    "names between lines": (f"gapA\n{ONE}\ndnaK\n{TWO}\n", "line 3: 'dnaK' is not a sequence"),
    "ragged lines": (f"{LONG[:58]}\n{LONG[58:119]}\n{LONG[119:]}\n", "may be one sequence, or one each"),
    "narrow lines": (textwrap.fill(LONG, 45) + "\n", "may be one sequence, or one each"),
    "list with a fault": (f"{ONE} {TWO[:4]}5T\n{TWO}\n", "line 1: it has more than a sequence"),
    "one name in a list": (f"gapA {ONE}\n{TWO}\n", "line 1: it has more than a sequence, but line 2"),
    "reads of one length": (f"{GENE[:100]}\n{GENE[200:300]}\n", "may be one sequence, or one each"),
    "bad cell": (f"gapA\t{ONE}\ndnaK\t{TWO}?\n", "line 2: .* is not a sequence"),
    "bad first cell": (f"gapA\t{ONE}?\ndnaK\t{TWO}\n", "line 1: .* is not a sequence"),
    "shifted cell": (f"gapA,{ONE},\nrecA,{ONE},\ndnaK,,{TWO}\n", "line 3: .* is not in the column"),
    "unclear columns": ("ALBUMIN\tSIINFEKL\n", "several columns could be the sequences"),
    "written backwards": (f">a\n3'-{ONE}-5'\n", "line 2"),
}


@pytest.mark.parametrize("form", READ)
def test_it_is_read_as_it_is_meant(form):
    text, records = READ[form]
    assert read(text) == records


@pytest.mark.parametrize("form", REFUSED)
def test_it_is_refused_with_the_place_and_the_cause(form):
    text, message = REFUSED[form]
    with pytest.raises(gpublast.InputError, match=message):
        read(text)


@pytest.mark.parametrize("layout", ["{letters}\n", "r{number}\t{letters}\n"], ids=["list", "table"])
def test_a_long_file_is_read_to_its_end(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(streams, "_BLOCK", 10_000)
    rng = random.Random(1)
    sequences = ["".join(rng.choices("ACGT", k=40)) for _ in range(5000)]
    lines = (layout.format(number=number, letters=letters) for number, letters in enumerate(sequences))
    (tmp_path / "in").write_text("".join(lines))
    assert [letters for _, letters in read(tmp_path / "in")] == sequences


@pytest.mark.parametrize(
    "text", [f"b,{GENE}\na,{GENE * 200}!\n", "ACGT\nACGT" + " " * 200_000 + "?ACGT\n"], ids=["cell", "spaces"]
)
def test_a_fault_in_a_very_long_line_is_found_without_backtracking(text):
    with pytest.raises(gpublast.InputError, match="line 2"):
        read(text)


@pytest.mark.parametrize("width", [20, 60])
def test_map_takes_each_line_for_a_read(cli, width):
    Path("list").write_text(f"{GENE[:width]}\n{GENE[200 : 200 + width]}\n")
    rows = cli("map", "--db", GENES, "--reads", "list", "--mismatches", 0, "--outfmt", "table").out.splitlines()[1:]
    assert {tuple(row.split("\t")[0:4:2]) for row in rows} >= {("Query_1", "1"), ("Query_2", "201")}


@pytest.mark.parametrize(
    "command",
    [
        ["search", "--db", GENES, "--query"],
        ["screen", "--db", GENES, "--word-size", 20, "--query"],
        ["map", "--db", GENES, "--mismatches", 1, "--reads"],
        ["locate", "--db", GENES, "--patterns"],
        ["reads", "overlap", "--min-overlap", 20],
        ["align", GENE],
    ],
    ids=lambda command: command[0],
)
def test_every_command_reads_a_table_as_it_reads_fasta(cli, command):
    records = [("gapA", GENE[:60]), ("dnaK", GENE[30:100])]
    Path("in.fa").write_text(as_fasta(records))
    Path("in.csv").write_text("name,sequence\n" + "".join(f"{name},{letters}\n" for name, letters in records))
    assert "dnaK" in cli(*command, "in.fa").out
    assert cli(*command, "in.csv").out == cli(*command, "in.fa").out


@pytest.mark.parametrize(
    ("letters", "alphabet"),
    [
        (PRIMER_515F, DNA),
        ("GGACTACHVGGGTWTCTAAT", DNA),
        ("GGDRCWGGWTGAACWGTWTAYCCNCC", DNA),
        ("TAIACYTCIGGRTGICCRAARAAYCA", DNA),
        (GENE[:40] + "X" * 30, DNA),
        ("GGGGSGGGGSGGGGS", PROTEIN),
        ("GAGAGSGAGAGYGAGAGS", PROTEIN),
        ("HHHHHHSSGRVDKMW", PROTEIN),
        ("X" * 20, PROTEIN),
    ],
)
def test_the_alphabet(letters, alphabet):
    assert Sample(letters.encode()).alphabet_beside(DNA) is Sample(letters.encode()).alphabet is alphabet


@pytest.mark.parametrize("peptide", ["SAKAAKAGGATRYCM", "GSMTVVSNASCTTNC", "GNGHGTHCSGTIAGKK", "SSTADMAGAGTCAVDNGGGN"])
def test_a_peptide_of_swiss_prot_that_has_only_a_primers_letters_is_protein(peptide):
    assert gpublast.search(peptide, PROTEINS).stats()["program"] == "blastp"
    assert [each.query_length for each in gpublast.search([LONG, peptide], PROTEINS)] == [len(LONG), len(peptide)]


def test_a_degenerate_primer_among_proteins_is_refused():
    with pytest.raises(gpublast.InputError, match="515F is DNA, among proteins"):
        gpublast.search({"long": LONG, "515F": PRIMER_515F}, PROTEINS)


def test_a_degenerate_primer_is_searched_as_dna():
    site = PRIMER_515F.replace("Y", "C").replace("M", "A")
    search = gpublast.search(PRIMER_515F, GENE[:50] + site + GENE[50:100], task="blastn-short")
    assert (next(search)[0].length, search.stats()["program"]) == (19, "blastn")


@pytest.mark.parametrize("letters", ["CAGTRYGACS", "GATTACA"])
def test_what_may_be_a_primer_or_a_peptide_follows_the_database(letters):
    programs = [gpublast.search(letters, database).stats()["program"] for database in (GENES, PROTEINS)]
    assert programs == ["blastn", "blastp"]


@pytest.mark.parametrize(
    ("usual", "odd", "cause"),
    [(PROTEINS, GENE, "odd is DNA, among proteins"), (GENES, LONG, "odd is protein, among DNA")],
    ids=["dna", "protein"],
)
def test_a_record_of_the_other_alphabet_is_refused(cli, usual, odd, cause):
    Path("in.fa").write_text(f"{usual.read_text()}>odd\n{odd}\n")
    cli("search", "--db", usual, "--query", "in.fa").refused(1, "in.fa", cause)
    cli("search", "--db", "in.fa", "--query", usual).refused(1, "in.fa", cause)
    cli("formatdb", "in.fa", "--out", "db").refused(1, "in.fa", cause)
    cli("screen", "--db", usual, "--query", "in.fa", "--word-size", 9).refused(1, "in.fa", cause)
    cli("align", "in.fa", usual).refused(1, "in.fa", cause)
