#!/usr/bin/env python3
"""Draw searches at random from the programs, flags and formats, and compare gpublast's output with BLAST+'s.

Draw number N is always the same search. Each one that differs is printed as two command lines.
"""

import argparse
import contextlib
import difflib
import functools
import hashlib
import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import coding_dna
import domain_cases
from gpublast import cli
from helpers import DATA, PROTEINS, QUERIES, ROOT, as_fasta, read_fasta, without_date

STORED = DATA / "differential.txt"
_PROTEIN_PROGRAMS = "blastp blastx tblastn tblastx psiblast"
_GAPPED = "blastp blastx tblastn psiblast"
_ALL = f"blastn {_PROTEIN_PROGRAMS}"
_DOMAINS = "rpsblast rpstblastn"
_DOMAIN_DRAWS = 12  # one draw in so many is a domain search
_COLUMNS = (
    "qseqid qacc qlen sseqid sallseqid sacc saccver sallacc slen qseq sseq score nident positive gaps ppos frames "
    "qframe sframe btop stitle salltitles sstrand qcovs qcovhsp"
)

# The programs, the chance that one of the choices is taken, and the choices.
_FLAGS = [
    (
        "blastn",
        0.7,
        "-task blastn|-task blastn-short|-task blastn-short -evalue 0.01|-task dc-megablast|-word_size 16|"
        "-word_size 20 -ungapped",
    ),
    ("blastn", 0.2, "-dust no|-dust '30 48 2'|-perc_identity 90"),
    ("blastp", 0.4, "-task blastp-fast|-task blastp-short"),
    ("blastp blastx tblastn", 0.15, "-word_size 5|-word_size 6|-word_size 7"),
    ("blastp", 0.15, "-word_size 2|-window_size 0|-threshold 14"),
    ("blastx", 0.2, "-task blastx-fast|-sum_stats false|-max_intron_length 500"),
    ("tblastn", 0.2, "-task tblastn-fast|-sum_stats false|-max_intron_length 500"),
    ("tblastx", 0.2, "-sum_stats false|-window_size 20|-threshold 16"),
    ("psiblast", 0.9, "-num_iterations 2|-num_iterations 3 -inclusion_ethresh 0.1|-num_iterations 2 -pseudocount 12"),
    (
        "blastp blastx tblastn",
        0.5,
        "-comp_based_stats 0|-comp_based_stats 1|-comp_based_stats 3|-comp_based_stats F -ungapped",
    ),
    (_PROTEIN_PROGRAMS, 0.25, "-matrix BLOSUM45|-matrix BLOSUM80|-matrix PAM70|-matrix PAM250"),
    (_PROTEIN_PROGRAMS, 0.3, "-seg yes|-seg no|-seg '10 2.4 2.7'"),
    (_GAPPED, 0.15, "-xdrop_gap 25|-xdrop_gap_final 40|-xdrop_ungap 10"),
    ("blastn blastx tblastx", 0.2, "-strand plus|-strand minus"),
    ("blastx tblastx", 0.15, "-query_gencode 4|-query_gencode 2"),
    ("tblastn tblastx", 0.15, "-db_gencode 11|-db_gencode 6"),
    (_ALL, 0.2, "-soft_masking true|-soft_masking false"),
    (_ALL, 0.15, "-lcase_masking"),
    (_ALL, 0.4, "-evalue 1e-5|-evalue 0.1|-evalue 30"),
    (_ALL, 0.4, "-max_target_seqs 1|-max_target_seqs 3|-num_alignments 2"),
    (_ALL, 0.25, "-max_hsps 1|-max_hsps 2"),
    (_ALL, 0.2, "-qcov_hsp_perc 25|-qcov_hsp_perc 70"),
    (_ALL, 0.3, "-culling_limit 1|-culling_limit 2|-best_hit_overhang 0.2|-best_hit_score_edge 0.05|-subject_besthit"),
    (_ALL, 0.2, "-dbsize 5000000|-searchsp 30000000"),
    ("blastn blastp blastx tblastn tblastx", 0.15, "-query_loc 5-200|-query_loc 21-5000"),
    (_ALL, 0.15, "-parse_deflines"),
    ("rpstblastn", 0.3, "-query_gencode 4|-strand minus -comp_based_stats 0|-strand plus -comp_based_stats 0"),
    (_DOMAINS, 0.4, "-comp_based_stats 0|-comp_based_stats D|-comp_based_stats T|-comp_based_stats 2"),
    (_DOMAINS, 0.4, "-seg yes|-seg '10 2.4 2.7'|-seg yes -soft_masking true|-lcase_masking"),
    (_DOMAINS, 0.3, "-xdrop_gap 25|-xdrop_gap_final 40|-xdrop_ungap 10|-window_size 0|-window_size 20"),
    (_DOMAINS, 0.4, "-evalue 1e-5|-evalue 0.1|-evalue 30"),
    (_DOMAINS, 0.4, "-max_target_seqs 1|-num_alignments 2|-max_hsps 1|-qcov_hsp_perc 25"),
    (_DOMAINS, 0.3, "-dbsize 5000000|-searchsp 3000000|-query_loc 5-200|-parse_deflines"),
]

# These have chances of their own, so that adding one changes only the draws that take it. They replace the others.
_RARE_FLAGS = [
    (
        "blastn",
        0.25,
        "-off_diagonal_range 6 -window_size 40|-off_diagonal_range 30 -window_size 100|"
        "-off_diagonal_range 3 -window_size 25 -task blastn -word_size 6 -evalue 0.1",
    ),
    ("blastn", 0.1, "-window_size 30 -task blastn -word_size 7|-window_size 15 -task blastn -word_size 5 -evalue 1"),
    ("blastn", 0.12, "-filtering_db repeats"),
    ("blastn", 0.12, "-min_raw_gapped_score 24|-min_raw_gapped_score 90"),
    ("blastn", 0.06, "-use_index false|-use_index true -index_name none"),
    (f"blastp {_DOMAINS}", 0.2, "-use_sw_tback"),
    ("blastx", 0.05, "-use_sw_tback -sum_stats true"),  # BLAST+ crashes without linking
    ("tblastn", 0.08, "-use_sw_tback -sum_stats false|-use_sw_tback -evalue 1e-5 -query_loc 5-80"),
    ("tblastn", 0.2, "-in_pssm plain.smp.1|-in_pssm plain.smp.2 -sum_stats true|-in_pssm plain.smp.4"),
    ("tblastx", 0.06, "-max_intron_length 0"),
    (
        "psiblast",
        0.4,
        "-use_sw_tback|-use_sw_tback -comp_based_stats 0|-sum_stats true|-sum_stats true -comp_based_stats 0|"
        "-sum_stats true -evalue 200|-query_loc 5-60 -num_iterations 1",
    ),
]
# What a flag does not go with, because BLAST+ then crashes, or ignores a flag that gpublast obeys or refuses.
_RULED_OUT = {
    "-in_pssm": "-query -query_loc -task -word_size -matrix -ungapped -db_gencode -max_intron_length -use_sw_tback",
    "-use_sw_tback": "-ungapped -max_intron_length",
}
_REPEAT = slice(40, 130)  # of each query

# Formats that are drawn in place of one of these, and the flags that shape the text reports.
_KINDRED_FORMATS = {"0": "0 0 0 1 2 3 4 18", "5": "5 5 8 9 12", "15": "15 13", "16": "16 14"}
_LAYOUT_FLAGS = [
    ("0 1 2 3 4", "-sorthits", "0 1 2 3 4"),
    ("0", "-sorthsps", "1 2 3 4"),
    ("1 2 3 4", "-line_length", "7 150"),
]


class Draw(NamedTuple):
    queries: str
    subjects: str
    build: list[str]  # nothing if the subjects are searched as a file, or are the profiles of domain_cases.py
    search: list[str]


def _inputs(program: str) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    if program in _DOMAINS.split():
        return domain_cases.proteins() if program == "rpsblast" else domain_cases.genes(), []
    genes = read_fasta(ROOT / "conf/example/genes.fa")
    if program == "blastn":
        subjects = [*genes, *read_fasta(DATA / "shared-ends.fa"), *read_fasta(DATA / "shared-ends-queries.fa")]
        return [record for record in subjects if not record[1].strip("ACGTacgt")], subjects
    queries = coding_dna.transcripts()[:-1] + genes[:4] if program.endswith("x") else read_fasta(QUERIES)
    return queries, coding_dna.contigs()[:16] + genes if program.startswith("t") else read_fasta(PROTEINS)


def _layout(number: int, outfmt: str) -> list[str]:
    """Draw the value of `-outfmt` from a format and its kin, and then the flags that go with it."""
    chance = random.Random(f"layout {number}").random

    def one(choices: str) -> str:
        return choices.split()[int(chance() * len(choices.split()))]

    words = [one(_KINDRED_FORMATS[outfmt]) if outfmt in _KINDRED_FORMATS else outfmt]
    for formats, flag, values in _LAYOUT_FLAGS:
        if words[0] in formats.split() and chance() < 0.4:
            words += [flag, one(values)]
    return words


def _flags_of(choice: str) -> dict[str, list[str]]:
    return {words.split()[0]: shlex.split(words) for words in re.split(r" (?=-[a-z])", choice)}


def _with_rare_flags(number: int, program: str, flags: dict[str, list[str]]) -> dict[str, list[str]]:
    for programs, share, choices in _RARE_FLAGS:
        chance = random.Random(f"{choices.split()[0]} {number}").random
        if program in programs.split() and chance() < share:
            flags = flags | _flags_of(choices.split("|")[int(chance() * len(choices.split("|")))])
    unwanted = " ".join(_RULED_OUT.get(flag, "") for flag in flags).split()
    return {flag: words for flag, words in flags.items() if flag not in unwanted}


def draw(number: int) -> Draw:
    """Only `random()` is used, whose sequence is the same in every version of Python."""
    chance = random.Random(number).random

    def one(choices: list[str]) -> str:
        return choices[int(chance() * len(choices))]

    program = one((_ALL if (number + 1) % _DOMAIN_DRAWS else _DOMAINS).split())
    queries, subjects = _inputs(program)
    queries = sorted(queries, key=lambda _: chance())[:3]
    flags: dict[str, list[str]] = {}
    for programs, share, choices in _FLAGS:
        if program in programs.split() and chance() < share:
            flags |= _flags_of(one(choices.split("|"))) | flags
    columns = " ".join(column for column in _COLUMNS.split() if chance() < 0.3)
    formats = [
        "0",
        "0",
        "5",
        f"6 std {columns}",
        f"7 std {columns}",
        f"10 std {columns}",
        f"20 std {columns}",
        "15",
        "16",
    ]
    layout = _layout(number, one(formats + ["17", "17 SQ SR"] * (program == "blastn")))
    chosen = _with_rare_flags(
        number, program, {"-outfmt": ["-outfmt", *layout], **_flags_of("-query queries.fa"), **flags}
    )
    search = [program, *(word for words in chosen.values() for word in words)]
    if not subjects:
        return Draw(as_fasta(queries), "", [], [*search, "-db", one(["plain", "scaled"])])
    if chance() < 0.25 and not flags.keys() & {"-dbsize", "-db_gencode"}:  # BLAST+ searches a file by code 1
        subjects = [(title, letters.upper()) for title, letters in subjects]
        place = ["-subject_loc", "4-300"] * (chance() < 0.3)
        return Draw(as_fasta(queries), as_fasta(subjects), [], [*search, "-subject", "subjects.fa", *place])
    build = [
        "makeblastdb",
        "-in",
        "subjects.fa",
        "-dbtype",
        "nucl" if program[0] == "t" or program == "blastn" else "prot",
    ]
    build += ["-parse_seqids"] * (chance() < 0.3)
    build += ["-taxid", "11"] * (layout[0] == "18")
    return Draw(as_fasta(queries), as_fasta(subjects), [*build, "-out", "db"], [*search, "-db", "db"])


def _commands(search: Draw, is_archived: bool) -> list[list[str]]:
    build = [[*search.build, "-logfile", "log"]] * bool(search.build)
    if "repeats" in search.search:
        build.append(["makeblastdb", "-in", "repeats.fa", "-dbtype", "nucl", "-out", "repeats", "-logfile", "log"])
    if not is_archived:
        return [*build, [*search.search, "-out", "out"]]
    words = search.search
    at = words.index("-outfmt")
    stop = at + 2
    while words[stop] in (flag for _, flag, _ in _LAYOUT_FLAGS):
        stop += 2
    formatter = ["blast_formatter", "-archive", "archive", *words[at:stop], "-out", "out"]
    return [*build, [*words[:at], *words[stop:], "-outfmt", "11", "-out", "archive"], formatter]


def _for_archive(search: Draw) -> Draw:
    """Leave out what docs/differences.md lists: a batch of several queries, and four flags."""
    unwanted = r" -query_loc \S+| -parse_deflines| -use_index true \S+ \S+" + r"| -num_iterations \d" * (
        not search.build
    )
    words = re.sub(unwanted, "", shlex.join(search.search))
    return search._replace(queries=search.queries.split("\n>")[0] + "\n", search=shlex.split(words))


def _fails(command: list[str], is_ours: bool, is_alone: bool = False) -> int:
    environment = os.environ | {"BLAST_USAGE_REPORT": "false"} | ({"BATCH_SIZE": "1"} if is_alone else {})
    return cli.run(command) if is_ours else subprocess.run(command, env=environment, capture_output=True).returncode


@functools.cache
def _profiles(is_ours: bool) -> tempfile.TemporaryDirectory[str]:
    """Each side makes its own profile databases, once."""
    folder = tempfile.TemporaryDirectory()
    with contextlib.chdir(folder.name):
        domain_cases.make_databases(lambda command: _fails(command, is_ours) and sys.exit(f"{command[0]} failed"))
    return folder


def _output(search: Draw, is_ours: bool, is_archived: bool) -> str:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("queries.fa").write_text(search.queries)
        Path("subjects.fa").write_text(search.subjects)
        if "repeats" in search.search:
            queries = read_fasta(Path("queries.fa"))
            Path("repeats.fa").write_text(as_fasta([(title, letters[_REPEAT] or "A") for title, letters in queries]))
        for name in (word for word in search.search if word.startswith("plain.smp.")):
            shutil.copy(Path(_profiles(is_ours).name, name), folder)
        for path in (DATA / "taxa/blast").glob("taxdb.*") if "-taxid" in search.build else ():
            shutil.copy(path, folder)
        for path in () if search.subjects else Path(_profiles(is_ours).name).glob(f"{search.search[-1]}.*"):
            Path(path.name).symlink_to(path)
        # A query at a time, so that no cutoff follows the batch. docs/differences.md says why DNA is the exception.
        is_alone = search.search[0] != "blastn" or bool({"-ungapped", "-window_size"} & set(search.search))
        if any(_fails(command, is_ours, is_alone) for command in _commands(search, is_archived)):
            return "refused\n"
        report = "".join(
            without_date(path.read_bytes().decode(errors="backslashreplace")) for path in sorted(Path().glob("out*"))
        )
        report = report if search.subjects else domain_cases.comparable(report)
        report = re.sub(r"(?m)^@PG.*\n", "", report)
        return re.sub(r"\A@HD.*\n\Z", "", report)  # with no hits, BLAST+'s SAM has no header


def _digest(output: str) -> str:
    return hashlib.sha256(output.encode()).hexdigest()[:16]


def _show(number: int, search: Draw, lines: list[str]) -> None:
    print(f"draw {number}: {shlex.join(search.build)}\n    {shlex.join(search.search)}")
    print("".join(f"    {line[:150]}\n" for line in lines[:8]), end="", flush=True)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--store", action="store_true", help=f"keep the checksums of those that agree in {STORED.name}")
    parser.add_argument("--stored", action="store_true", help="run the draws in that file, with no BLAST+")
    parser.add_argument(
        "--archived", action="store_true", help="write an archive, and compare blast_formatter's report"
    )
    options = parser.parse_args(words)
    if options.archived and (options.store or options.stored):
        parser.error("only direct searches are stored")
    home = os.getcwd()
    differences = 0
    digests = {int(number): digest for number, digest in map(str.split, STORED.open())} if options.stored else {}
    numbers = list(digests or range(options.first, options.first + options.count))
    for number in numbers:
        search = _for_archive(draw(number)) if options.archived else draw(number)
        lines = []
        ours = _output(search, is_ours=True, is_archived=options.archived)
        if not options.stored:
            theirs = _output(search, is_ours=False, is_archived=options.archived)
            lines = list(difflib.unified_diff(theirs.splitlines(), ours.splitlines(), n=0, lineterm=""))[2:]
            digests[number] = _digest(theirs)
        if _digest(ours) != digests[number]:
            differences += 1
            del digests[number]
            _show(number, search, lines)
    os.chdir(home)
    if options.store:
        STORED.write_text("".join(f"{number}\t{digest}\n" for number, digest in digests.items()))
    print(f"{len(numbers) - differences} of {len(numbers)} searches gave BLAST+'s bytes")
    return int(differences > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
