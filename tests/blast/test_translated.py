import numpy as np
import pytest

import coding_dna
import gpublast
from gpublast.blast.hsp import FrameGroup
from gpublast.blast.stages.extension.protein_extenders import GappedExtender
from gpublast.kernels.layout import HSP
from gpublast.seqio.translation import FRAMES
from helpers import PROTEINS, QUERIES, as_fasta

PEPTIDE = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGEENFKALVLIAF"
GENE = "".join(coding_dna._CODONS[coding_dna._ACIDS.index(acid)] for acid in PEPTIDE)
TURNED = ("C" + GENE + "GG")[::-1].translate(str.maketrans("ACGT", "TGCA"))


def test_the_alphabets_choose_the_program_and_hits_have_frames_and_bases():
    fields = "query_start", "query_end", "subject_start", "subject_end", "query_frame", "subject_frame"
    for query, subject, program, expected in [
        (TURNED, PEPTIDE, "blastx", (155, 3, 1, 51, -2, 0)),
        (PEPTIDE, "AC" + GENE, "tblastn", (1, 51, 3, 155, 0, 3)),
    ]:
        (result,) = search = gpublast.search(query, {"s": subject}, evalue=1e-9, seg=False)
        assert (search.stats()["program"], result.query_length) == (program, len(query))
        assert [(hit.query_aligned, *(getattr(hit, name) for name in fields)) for hit in result] == [
            (PEPTIDE, *expected)
        ]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("blastx -db protein -query dna -query_gencode 7", 1, ["-query_gencode", "1, 2, 3, 4, 5, 6, 9,", "not 7"]),
        ("tblastn -db dna -query protein -db_gencode 99", 1, ["-db_gencode", "33"]),
        ("search --program blastx --db protein --query protein", 1, ["looks like protein", "use blastp"]),
        ("search --program tblastx --db dna --query protein", 1, ["looks like protein", "use tblastn"]),
        ("blastx -db dna -query dna", 2, ["a DNA database", "use blastn"]),
        ("tblastn -db protein -query protein", 2, ["a protein database", "use blastp"]),
        ("tblastx -db dna -query dna -gapopen 11", 1, ["-gapopen is for", "tblastx"]),
        ("blastp -db protein -query protein -query_gencode 4", 1, ["-query_gencode is for blastx, tblastx"]),
        ("blastx -db protein -query dna -task blastp-fast", 1, ["blastx, blastx-fast"]),
        ("blastx -db protein -query dna -sum_stats no -max_intron_length 9", 1, ["-max_intron_length", "-sum_stats"]),
        ("tblastn -db dna -query protein --use-index always", 1, ["exact, contiguous words"]),
    ],
)
def test_what_does_not_fit_is_refused_with_what_would(cli, tmp_path, line, code, words):
    (tmp_path / "dna").write_text(f">g\n{GENE}\n")
    (tmp_path / "protein").write_text(f">p\n{PEPTIDE}\n")
    for name in ("dna", "protein"):
        cli("formatdb", name, "--out", name)
    cli(*line.split()).refused(code, *words)


@pytest.mark.parametrize("program", ["blastx", "tblastx"])
def test_a_result_does_not_depend_on_neighbouring_queries(program):
    database = PROTEINS if program == "blastx" else coding_dna.contigs()[:8]

    def hits(queries):
        return [list(result) for result in gpublast.search(queries, database, program=program)]

    queries = coding_dna.transcripts()[4:7]
    assert hits(queries) == [hits([query])[0] for query in queries]
    assert all(hits(queries))


def test_explain_names_the_frames(cli, tmp_path):
    (tmp_path / "db.fa").write_text(as_fasta(coding_dna.contigs()[:2]))
    done = cli("search", "--db", "db.fa", "--query", QUERIES, "--explain", "sp|P02135|HBB_LITCT", "c0")
    assert "subject frame " in done.err.splitlines()[-1]


@pytest.mark.parametrize(("starts", "length"), [((155, 758), 1127), ((758, 155), 1128)])
def test_of_the_weakest_hsps_the_last_in_the_subject_gives_its_frames_length(starts, length):
    hsps = np.zeros(3, HSP)
    hsps["subject"] = [FRAMES.index(frame) for frame in (1, 2, 3)]
    hsps["score"] = 565, 32, 32
    hsps["s_start"] = 18, *starts
    extender = GappedExtender(None, None, 0.0, FrameGroup(1, 3))
    assert extender.stated_lengths(hsps, np.full(3, 3385)).tolist() == [length] * 3
