"""Profile databases of the bundled proteins, and searches in them. Either BLAST+ or gpublast can run the commands."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path

import coding_dna
from helpers import DATA, PROTEINS, QUERIES, ROOT, as_fasta, read_fasta, without_date

EXPECTED = DATA / "domains"
_COLUMNS = "-outfmt '6 std score positive qframe btop'"
CASES = {
    "plain": f"rpsblast -query proteins.fa -db plain {_COLUMNS}",
    "scaled": f"rpsblast -query proteins.fa -db scaled {_COLUMNS} -evalue 1",
    "unadjusted": f"rpsblast -query proteins.fa -db scaled {_COLUMNS} -comp_based_stats 0 -seg yes -evalue 1",
    "one-hit": f"rpsblast -query proteins.fa -db plain {_COLUMNS} -window_size 0 -searchsp 100000 -evalue 0.1",
    "text": "rpsblast -query two.fa -db scaled -evalue 0.1 -dbsize 9000",
    "frames": f"rpstblastn -query genes.fa -db scaled {_COLUMNS} -evalue 1",
    "frames-unadjusted": f"rpstblastn -query genes.fa -db plain {_COLUMNS} -comp_based_stats D -evalue 0.1",
    "frames-tied": "rpstblastn -query genes.fa -db plain -outfmt '6 qseqid sseqid qstart' -evalue 30 -max_hsps 1",
    "smith-waterman": f"rpsblast -query proteins.fa -db scaled {_COLUMNS} -use_sw_tback -evalue 3",
    "frames-smith-waterman": f"rpstblastn -query genes.fa -db plain {_COLUMNS} -use_sw_tback -evalue 1",
    "frames-space": f"rpstblastn -query genes.fa -db plain {_COLUMNS} -searchsp 300000 -seg yes -evalue 1",
}


def proteins() -> list[tuple[str, str]]:
    return read_fasta(QUERIES) + read_fasta(PROTEINS)[3:100:4]


def genes() -> list[tuple[str, str]]:
    return coding_dna.transcripts()[:-1] + read_fasta(ROOT / "conf/example/genes.fa")[:4]


def make_databases(run: Callable[[list[str]], object]) -> None:
    """Make `plain`, and in two volumes `scaled`, whose scores are 100 times as large, in the working folder."""
    seeds = read_fasta(QUERIES) + read_fasta(PROTEINS)[3:13]
    for name, records in {"seeds": seeds, "proteins": proteins(), "two": proteins()[:2], "genes": genes()}.items():
        Path(f"{name}.fa").write_text(as_fasta(records))
    run(["makeblastdb", "-in", str(PROTEINS), "-dbtype", "prot", "-out", "all", "-logfile", "log"])
    saving = "-save_pssm_after_last_round -save_each_pssm -out_pssm plain.smp -inclusion_ethresh 1"
    run(f"psiblast -query seeds.fa -db all -out log {saving}".split())
    count = len(list(Path().glob("plain.smp.*")))
    for number in range(1, count + 1):
        text = re.sub(r"local str \S+", f'local str "domain{number}"', Path(f"plain.smp.{number}").read_text())
        Path(f"plain.smp.{number}").write_text(text)
        Path(f"scaled.smp.{number}").write_text(re.sub(r"(?s),\s*finalData \{.*?\n    \}", "", text))
    for name, volume in (("plain", 2 * count), ("scaled", count // 2 + 1)):
        Path(f"{name}.txt").write_text("".join(f"{name}.smp.{number + 1}\n" for number in range(count)))
        run(f"makeprofiledb -in {name}.txt -out {name} -max_smp_vol {volume} -logfile log".split())


def command_of(case: str) -> list[str]:
    return shlex.split(CASES[case])


def comparable(report: str) -> str:
    """For a batch's first query, BLAST+ prints the gapped K of the profile that it happened to trace last."""
    report = re.sub(r"(Gapped\nLambda .*\n +\S+) +\S+", r"\1", without_date(report))
    return re.sub(r'(kappa(?:>|": ))[\d.]+', r"\1", report)
