"""The `pcr` command: its formats, the ways that primers are written, and its errors."""

import io
from pathlib import Path

import pandas as pd
import pytest

import gpublast
from gpublast.tools.pcr import primers
from oracles.products import reverse_complement

F = "GTGYCAGCMGCCGCGGTAA"
R = "GGACTACNVGGGTWTCTAAT"
F_SITE = "GTGCCAGCAGCCGCGGTAA"
R_SITE = "GGACTACCAGGGTATCTAAT"
INSERT = "TACGGAGGGTGCAAGCG"
PRODUCT = F_SITE + INSERT + reverse_complement(R_SITE)
MUTANT = "GAGCCAGCAGCCGCGGTCA" + PRODUCT[19:]
SUBJECTS = f">plus a gene\nCCCCC{PRODUCT}CC\n>=minus @risk\tof it\nCC{reverse_complement(MUTANT)}\n"


@pytest.fixture
def pcr(cli):
    Path("db.fa").write_text(SUBJECTS)
    Path("pairs.fa").write_text(f">515F\n{F}\n>806R\n{R}\n")
    return lambda *flags, db="db.fa": cli("pcr", "--db", db, "--primers", "pairs.fa", *flags)


def test_the_table(pcr):
    header, *rows = (line.split("\t") for line in pcr().out.splitlines())
    assert header == ["#pair", *gpublast.Product._fields[1:-1]]
    assert [" ".join(row) for row in rows] == [
        f"515F/806R plus 6 61 + 56 515F 806R 0 0 . . {F_SITE} {R_SITE} a gene",
        f"515F/806R '=minus 3 58 - 56 515F 806R 2 0 2;18 . GaGCCAGCAGCCGCGGTcA {R_SITE} '@risk of it",
    ]


def test_products_make_a_data_frame():
    frame = pd.DataFrame(gpublast.pcr((F, R), SUBJECTS))
    assert frame[["subject", "forward_from_3", "sequence"]].values.tolist() == [
        ["plus", (), PRODUCT],
        ["=minus", (2, 18), MUTANT],
    ]


def test_the_other_formats(pcr):
    assert pcr("--outfmt", "bed").out == "plus\t5\t61\t515F/806R\t0\t+\n'=minus\t2\t58\t515F/806R\t2\t-\n"
    assert pcr("--outfmt", "fasta").out == (
        f">plus:6-61(+) pair=515F/806R length=56 a gene\n{PRODUCT}\n"
        f">=minus:3-58(-) pair=515F/806R length=56 @risk of it\n{MUTANT}\n"
    )
    assert pcr("--outfmt", "inserts").out.split("\n")[:-1] == [
        ">plus:25-41(+) pair=515F/806R length=17 a gene",
        INSERT,
        ">=minus:23-39(-) pair=515F/806R length=17 @risk of it",
        INSERT,
    ]
    assert pcr("--outfmt", "summary").out.splitlines()[1:] == ["515F/806R\t2\t2\t2\t2"]


def test_sites_that_touch_have_no_insert(pcr):
    Path("db.fa").write_text(f">a\n{PRODUCT.replace(INSERT, '')}\n")
    assert pcr("--outfmt", "fasta").out.startswith(">a:1-39(+) pair=515F/806R length=39\n")
    assert pcr("--outfmt", "inserts") == (0, "", "")


def test_a_product_runs_over_a_circles_origin(pcr):
    Path("db.fa").write_text(f">ring\n{PRODUCT[10:]}CCCC{PRODUCT[:10]}\n")
    assert pcr("--outfmt", "bed").out == ""
    assert pcr("--circular", "--outfmt", "bed").out == "ring\t50\t60\t515F/806R\t0\t+\nring\t0\t46\t515F/806R\t0\t+\n"
    assert pcr("--circular", "--outfmt", "fasta").out == f">ring:51-46(+) pair=515F/806R length=56\n{PRODUCT}\n"


def test_a_tail_is_left_out(pcr, cli):
    tailed = "pcr", "--db", "db.fa", "--forward", f"5'-TCGTCGGCAGCGTC{F}-3'", "--reverse", R.lower(), "--outfmt", "bed"
    assert cli(*tailed).out == ""
    assert cli(*tailed, "--anneal", 19, "--exact-end", 2).out == "plus\t5\t60\tPair_1\t0\t+\n"


def test_every_kind_of_database_gives_the_same(pcr, cli):
    Path("db.fa").write_text(SUBJECTS + f">blurred\n{PRODUCT.replace('CAGC', 'NRGC')}\n>short\nAC\n")
    expected = pcr("--circular")
    assert "GTGCnRGCAGCC" in expected.out
    cli("formatdb", "db.fa", "--out", "ours")
    cli("makeblastdb", "-in", "db.fa", "-dbtype", "nucl", "-out", "ncbi")
    assert pcr("--circular", db="ours") == pcr("--circular", db="ncbi") == expected
    cli("blastdb_aliastool", "-dblist", "ncbi", "-dbtype", "nucl", "-out", "alias", "-title", "alias")
    assert pcr("--circular", db="alias") == expected
    assert len(pcr(db="ours ncbi").out.splitlines()) == 7


def test_a_pair_with_no_product_is_named(pcr):
    assert "515F/806R has no product: both primers have sites, but none" in pcr("--max-length", 55).err
    Path("pairs.fa").write_text(f"good,{F},{R}\n" + "".join(f"bad{at},{F},{'GA' * 10}\n" for at in range(25)))
    done = pcr()
    assert done.code == 0
    assert "bad0 has no product: no site of bad0_R with up to 2 mismatches" in done.err
    assert "25 pairs in all" in done.err
    assert "good" not in done.err


TRIPLETS = "5\u2032-gug yca gci gcc gcg gua a-3\u2032"
NAMED = [("V4", "V4_F", F, "V4_R", R)]
UNNAMED = [("Pair_1", "Pair_1_F", F, "Pair_1_R", R)]
LAYOUTS = {
    "fasta": (f">V4_F made up\n{F}\n>V4_R\n{R}\n", NAMED),
    "reverse first": (f">V4_R\n{R}\n>V4_F\n{F}\n", NAMED),
    "sides as words": (f">V4 fwd\n{F}\n>V4 rev\n{R}\n", [("V4", "V4_fwd", F, "V4_rev", R)]),
    "one name": (f">V4\n{F}\n>V4\n{R}\n", NAMED),
    "list": (f"{F}\n{R}\n", UNNAMED),
    "two columns": (f"{F}\t{R}\n", UNNAMED),
    "two words": (f"{F} {R}\n", UNNAMED),
    "isPcr's": (f"V4 {F} {R}\n", NAMED),
    "Excel's": (f"\ufeffPrimers of May;;\r\nName;Forward;Reverse\r\nV4;{F};{R}\r\n;;\r\n", NAMED),
    "reverse column first": (f"Gene,Rev (5'-3'),Tm,Fwd (5'-3')\nV4,{R},55.1,{F}\n", NAMED),
    "heading among rows": (f"name,forward,reverse\nPanel 1,,\nV4,{F},{R}\n", NAMED),
    "probe": (f"id,forward,probe,reverse\nV4,{F},{PRODUCT},{R}\n", NAMED),
    "order sheet": (f"Name,Sequence,Scale\nV4_F,{F},25nm\nV4_R,{R},25nm\n", NAMED),
    "column of sides": (f"Gene,Direction,Sequence\nV4,R,{R}\nV4,F,{F}\n", NAMED),
    "merged cells": (f"Gene,Direction,Sequence\nV4,R,{R}\n,F,{F}\n", NAMED),
    "short reverse": (f"ACTB\t{F}\tGGACTACN\n", [("ACTB", "ACTB_F", F, "ACTB_R", "GGACTACN")]),
    "short and unnamed": (f"{F},GGACTACN\n", [("Pair_1", "Pair_1_F", F, "Pair_1_R", "GGACTACN")]),
    "name of codes": (f"name,F,R\nSMARCAD,{F},{R}\n", [("SMARCAD", "SMARCAD_F", F, "SMARCAD_R", R)]),
    "name of codes, no header": (f"SMARCAD,{F},{R}\n", [("SMARCAD", "SMARCAD_F", F, "SMARCAD_R", R)]),
    "triplets": (f'"16S V4",{TRIPLETS},{R}\n', [("16S_V4", "16S_V4_F", F.replace("M", "N"), "16S_V4_R", R)]),
}
OBJECTS = {
    "tuple": ((F, R), UNNAMED),
    "tuples": ([(F, R)], UNNAMED),
    "row": (("V4", F, R), NAMED),
    "rows": ([["V4", F, R]], NAMED),
    "pairs by name": ({"V4": (F, R)}, NAMED),
    "primers by name": ({"V4_F": F, "V4_R": R}, NAMED),
    "named primers": ([("V4_F", F), ("V4_R", R)], NAMED),
    "frame": (pd.DataFrame({"reverse": [R], "forward": [F]}, index=["V4"]), NAMED),
}


@pytest.mark.parametrize("name", [*LAYOUTS, *OBJECTS])
def test_primers_are_read_as_people_write_them(name):
    source, expected = (LAYOUTS | OBJECTS)[name]
    _, pairs = primers.read_pairs(io.StringIO(source) if name in LAYOUTS else source)
    assert [(pair.name, *pair.forward, *pair.reverse) for pair in pairs] == expected


def test_doubtful_pairs_get_a_warning(pcr):
    Path("pairs.fa").write_text(f">a_F\n{F}\n>b_F\n{R}\n" * 2)
    warnings = pcr().err
    assert "a_F and b_F are taken for a pair" in warnings
    assert "2 pairs have the name a_F/b_F" in warnings


def test_a_probe_that_parts_a_pair_gets_a_warning(pcr):
    Path("pairs.fa").write_text("".join(f">{gene}_{side}\n{F}\n" for gene in ("N1", "N2") for side in "FRP"))
    assert "N2_F and N2_R are not taken for a pair" in pcr().err
    Path("pairs.fa").write_text("".join(f">{name}\n{F}\n" for name in ("27F", "338R", "338F", "806R")))
    assert "for a pair" not in pcr().err


def test_a_mistyped_primer_is_not_taken_for_a_name():
    with pytest.raises(gpublast.InputError, match="pair 1: 'X' in"):
        primers.read_pairs([(f"X{F}", R), (f"X{R}", F)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "pairs.fa: no primers"),
        (f">a\n{F}\n>b\n{R}\n>c\n{F}\n", "primer 3, c, has no partner"),
        (f">a\n>b\n{R}\n", "primer 1 (a): a primer is missing"),
        (f"a,{F},{R}\nb,{F},\nc,{F},{R}\n", "line 2: a primer is missing"),
        (f"name,forward,reverse\na,{F},/5Phos/{R}\nb,{F},/5Phos/{R}\n", "line 2: '/' in"),
        (f">a\n{F}\n>b\nMKVLEQ\n", "primer 2 (b): 'L' in 'MKVLEQ' is not a base"),
        (f">a\n{F}\n>b\n{R * 10}\n", "200 letters, and a primer may have 192"),
        (f">a\n{F}\n>b\nNNNNNNAC\n", "b, NNNNNNAC, would match everywhere"),
        (f"name,forward,reverse\na,{F},\nb,{F},\n", "only the column 'forward' has primers"),
        (f"a,{F},{R},{F}\n", "3 columns have sequences"),
        (f"{F} {R} {F}\n" * 2, "3 columns have sequences"),
        (f"a,{F},{R}\n" * 4, "over 3 pairs"),
    ],
)
def test_bad_primers_are_refused(pcr, monkeypatch, text, message):
    monkeypatch.setattr(primers, "MOST_PAIRS", 3)
    Path("pairs.fa").write_text(text)
    done = pcr("--out", "products.tsv")
    assert done.code
    assert message in done.err
    assert not Path("products.tsv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mismatches 8", "--mismatches must be a whole number from 0 to 7"),
        ("--min-length 5000", "--min-length is 5,000, which is more than --max-length"),
        ("--outfmt sam", "--outfmt must be table, bed"),
        (f"--forward {F}", "give either --primers, or --forward and --reverse"),
        ("--out pairs.fa", "would overwrite the input"),
    ],
)
def test_bad_settings_are_refused(pcr, flags, message):
    done = pcr(*flags.split())
    assert done.code
    assert message in done.err
    assert not done.out


def test_a_protein_database_is_refused(pcr, example_db):
    assert "a protein database, and pcr needs a DNA one" in pcr(db=example_db).err
