"""What a nucleotide search does besides matching BLAST+'s stored output."""

import gzip
import json

import pytest

import gpublast
import long_dna
from gpublast.blast.stages.seeding import word_seeder
from helpers import ROOT, as_fasta, read_fasta

GENES, READS, PRIMERS = (ROOT / "conf/example" / name for name in ("genes.fa", "reads.fastq", "primers.fa"))


def test_fastq_gives_what_fasta_gives(cli):
    lines = READS.read_text().splitlines()
    fasta = as_fasta([(title[1:], letters) for title, letters in zip(lines[::4], lines[1::4], strict=True)])
    table = cli("search", "--db", GENES, "--query", "-", stdin=gzip.compress(READS.read_bytes())).out
    assert len({row.split("\t")[0] for row in table.splitlines()}) == len(lines) // 4
    assert table == cli("search", "--db", GENES, "--query", "-", stdin=fasta.encode()).out


def test_results_come_before_the_last_read_is_taken(monkeypatch):
    monkeypatch.setattr(word_seeder, "_BATCH_QUERIES", 100)
    letters, taken = read_fasta(GENES)[0][1], []

    def reads():
        for number in range(1_000_000):
            taken.append(number)
            yield f"read{number}", letters[number % 500 :][:150]

    assert next(gpublast.search(reads(), GENES, threads=1))[0].identities == 150
    assert len(taken) < 100_000


def test_short_queries_get_one_warning_that_names_the_task_for_them(cli):
    code, out, err = cli("search", "--db", GENES, "--query", PRIMERS, "--task", "megablast")
    assert (code, out, err.count("warning"), err.count("blastn-short")) == (0, "", 1, 1)
    code, out, err = cli("search", "--db", GENES, "--query", PRIMERS, "--task", "blastn-short", "--evalue", 0.001)
    assert (code, err) == (0, "")
    assert len({row.split("\t")[0] for row in out.splitlines()}) == len(read_fasta(PRIMERS))


def test_a_minus_strand_hit_runs_backwards_on_the_subject():
    letters = read_fasta(GENES)[0][1]
    query = letters[100:200][::-1].translate(str.maketrans("ACGT", "UGCA"))
    ((hit,),) = gpublast.search(query, {"gene": letters})
    assert (hit.query_start, hit.query_end, hit.subject_start, hit.subject_end) == (1, 100, 200, 101)
    assert hit.query_aligned == hit.subject_aligned == query.replace("U", "T")


def test_a_crowded_slice_is_split_though_one_subject_is_nearly_all_of_it(monkeypatch):
    def hits():
        subjects = {"short": "GATTACA" * 10, "long": ("AC" * 20 + "GG") * 20}
        return list(next(gpublast.search("AC" * 30, subjects, dust="no", threads=1)))

    expected = hits()
    monkeypatch.setattr(word_seeder, "_MOST_CELLS", len(expected))
    assert hits() == expected != []


def test_the_index_narrows_the_search(cli, tmp_path):
    def stats(*flags):
        cli("search", "--db", "db", "--query", "-", "--stats", "stats.json", *flags, stdin=probe.encode())
        found = json.loads((tmp_path / "stats.json").read_text())
        return found["indexed_passes"], found["candidate_share"], found["stages"]["write"]["survivors"]

    letters = long_dna.chromosome()[0][1]
    (tmp_path / "in.fa").write_text(as_fasta([(f"s{n}", letters[600 * n :][:600]) for n in range(200)]))
    cli("formatdb", "in.fa", "--out", "db", "--index", "qgram")
    probe = letters[1000:1040]
    assert repr(stats("--use-index", "always")) == "(1, 0.005, 1)"
    assert repr(stats("--use-index", "never")) == repr(stats()) == "(0, 1.0, 1)"  # so small a scan beats any join


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--use-index always", 2, ["--index qgram"]),
        ("-task blastp", 1, ["-task", "megablast"]),
        ("-matrix BLOSUM62", 1, ["-matrix", "blastp"]),
        ("-strand up", 1, ["-strand"]),
        ("-word_size 3", 1, ["-word_size", "at least 4"]),
        ("-reward 7 -penalty -1", 1, ["-reward", "1/-2"]),
        ("-gapopen 1 -gapextend 7", 1, ["-gapopen", "no statistics"]),
        ("-task blastn -gapopen 0 -gapextend 0", 1, ["greedy"]),
        ("-template_type coding", 1, ["-template_length"]),
        ("-task dc-megablast -word_size 20", 1, ["11 or 12"]),
        ("-dust 1", 1, ["-dust"]),
        ("-perc_identity 101", 1, ["-perc_identity"]),
    ],
)
def test_settings_that_cannot_be_met_are_refused(cli, flags, code, words):
    cli("blastn", "-db", GENES, "-query", READS, *flags.split()).refused(code, *words)


def test_protein_queries_are_refused_with_the_likely_program(cli):
    flags = "--db", GENES, "--query", ROOT / "conf/example/queries.fa"
    cli("search", "--program", "blastn", *flags).refused(1, "queries.fa", "tblastn")
