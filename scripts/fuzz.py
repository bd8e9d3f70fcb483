#!/usr/bin/env python3
"""Fuzz the readers: damage small valid inputs, and run a command on each in a child with capped memory and time.

An outcome must be a result or a one-line error. Anything else is a fault, whose inputs are kept.
"""

import argparse
import collections
import contextlib
import gzip
import io
import itertools
import os
import random
import re
import resource
import shlex
import shutil
import signal
import sys
import tarfile
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import regenerate_archives

from gpublast import cli

DATA = Path(__file__).resolve().parents[1] / "tests/data"
MEMORY = 1 << 30  # on top of what the parent has mapped
SECONDS = 10
COMPILING_SECONDS = 600
OUTCOMES = {0: "result", 1: "error", 2: "error"}
RAISED = 70
NUMBERS = [0, 1, -1, 2, 127, 128, -128, 255, 256, 32767, 65536, 2**31 - 1, 2**31, -(2**31), 2**32 - 1, 2**63, 10**30]
WORDS = [b"\0", b"\1", b"\n", b"\r", b"\t", b" ", b"\xff", b"\xc2\xa0", b"\xe2\x80\xa8", b"\xc2\xb2", b"\t|\t", b"nan"]
LETTERS = [bytes([letter]) for letter in b"*-XNUOJAWax"]
WORDS += [*LETTERS, *(bytes([mark]) for mark in b'>@+|.,;#{}"')]


class Target(NamedTuple):
    files: str  # a pattern for the files, one of which is damaged
    commands: list[str]  # one of which is run


TABLE = "-outfmt '6 std stitle sseq btop qcovs staxids'"
BLASTP = "blastp -query protein-query.fa -db"
BLASTN = "blastn -task blastn -query dna-query.fa -db"
RPSBLAST = "rpsblast -query p-loop.fa -db profiles/db"
PSIBLAST = "psiblast -db p-loop.fa -num_iterations 2 -out_pssm pssm -out_ascii_pssm table"
MASKED = ["blastn -task blastn -query masks/dna-query.fa -db", "tblastn -query masks/protein-query.fa -db"]
TYPES = ("nucl", "prot")
TAXA = [f"{BLASTP} p {flags}" for flags in ("--lca", "-taxids 2 -outfmt '6 slineage sscinames sskingdoms'")]

ARCHIVED = regenerate_archives.CASES
FORMATTED = ["", TABLE, "-outfmt 11", "-outfmt 15"]


def volume_commands(name: str, *searches: str) -> list[str]:
    return [
        *(f"{search} {name} {flags}" for search in searches for flags in ("", TABLE)),
        f"blastdbcmd -db {name} -entry all",
        f"blastdbcmd -db {name} -entry all -outfmt '%a %i %g %T %X %e %P %h %S %t'",
        f"blastdbcmd -db {name} -entry all -outfmt %b",
        f"blastdbcmd -db {name} -info",
        f"info {name} --verify",
        f"formatdb {name} --out copy",
    ]


def lookup_commands(name: str) -> list[str]:
    return [
        *(f"blastdbcmd -db {name} -entry {ids}" for ids in ("P01013", "'129295,1ABC,loc1,gnl|mydb|42,77,AAA00005'")),
        *(f"{BLASTP} {name} -{sign}seqidlist volumes/ids.txt" for sign in ("", "negative_")),
        f"{BLASTP} {name} -gilist volumes/gis.txt",
        f"info {name} --verify",
    ]


TARGETS = {
    "fasta": Target(
        "proteins.fa",
        [
            f"{BLASTP} proteins.fa",
            f"blastp -query proteins.fa -db p {TABLE} -seg yes -lcase_masking",
            "makeblastdb -in proteins.fa -dbtype prot -parse_seqids -taxid_map map.txt -out copy",
        ],
    ),
    "fasta-dna": Target("dna.fa", [f"{BLASTN} dna.fa", "blastn -query dna.fa -db d", "blastx -query dna.fa -db p"]),
    "fastq": Target("reads.fastq", ["blastn -query reads.fastq -db d", f"{BLASTN} reads.fastq {TABLE}"]),
    "gzip": Target("reads.gz", ["blastn -query reads.gz -db d"]),
    "matrix": Target(
        "matrix.txt",
        [
            f"{BLASTP} p -matrix matrix.txt -ungapped -comp_based_stats 0",
            "align protein-query.fa protein-query.fa --matrix matrix.txt",
        ],
    ),
    "volume": Target(
        "p.p??", [*volume_commands("p", BLASTP), f"{BLASTP} p -negative_taxids 11", f"{BLASTP} p -seqidlist ids.txt"]
    ),
    "volume-ids": Target("volumes/p[45].p??", volume_commands("'volumes/p4 volumes/p5'", BLASTP)[:4]),
    "volume-dna": Target("volumes/d4.n??", volume_commands("volumes/d4", BLASTN, "tblastn -query proteins.fa -db")),
    "volumes": Target("volumes/d5.*", [*volume_commands("volumes/d5", BLASTN), f"{BLASTN} volumes/d5 -taxids 5"]),
    "lmdb-ids": Target("volumes/p5.p[don][bsdi]", lookup_commands("volumes/p5")),
    "lmdb-taxids": Target(
        "p.p[to][fot]",
        [
            *(f"{BLASTP} p -no_taxid_expansion -{sign}taxids 11,13" for sign in ("", "negative_")),
            "blastdbcmd -db p -tax_info",
        ],
    ),
    "lmdb-volumes": Target("volumes/d5.n[dot][bsfot]", ["blastdbcmd -db volumes/d5 -entry contig19,AF000002"]),
    "isam": Target("volumes/p4.p[ns][di]", lookup_commands("volumes/p4")),
    "alias-lists": Target(
        "volumes/by-*.pal", [f"{BLASTP} volumes/by-{kind} {TABLE}" for kind in ("ids", "gis", "taxids")]
    ),
    "alias": Target("volumes/masked.*", volume_commands("volumes/masked", BLASTP)),
    "alias-dna": Target("volumes/ranged.nal", volume_commands("volumes/ranged", BLASTN)),
    **{
        f"entries-{notation}": Target(
            name, [f"makeblastdb -in {name} -input_type asn1_{notation} -dbtype {kind} -out copy" for kind in TYPES]
        )
        for notation, name in (("txt", "entries.asn"), ("bin", "entries.asnb"))
    },
    "mask-data": Target(
        "masks/dust.asn*",
        [
            f"makeblastdb -in masks/dna.fa -dbtype nucl -parse_seqids -out copy -mask_data masks/dust.{end}"
            for end in ("asn", "asnb")
        ],
    ),
    "mask-column": Target(
        "masks/d.na[ab]",
        [
            *(f"{search} masks/d -db_{way}_mask 40" for search in MASKED for way in ("soft", "hard")),
            "blastdbcmd -db masks/d -info",
            "blastdbcmd -db masks/d -entry all -mask_sequence_with 11",
            "makeblastdb -in masks/d -input_type blastdb -dbtype nucl -out copy",
        ],
    ),
    "gi-masks": Target(
        "masks/g[.-]*[ilodg]",
        [
            *(f"{search} masks/g -db_{way}_mask 0" for search in MASKED for way in ("soft", "hard")),
            "blastdbcmd -db masks/g -entry all -mask_sequence_with 1",
            "makeblastdb -in masks/g -input_type blastdb -dbtype nucl -parse_seqids -out copy -gi_mask",
        ],
    ),
    "maskers": Target(
        "masks/dna.fa",
        [
            f"{masker} -in masks/dna.fa -parse_seqids -outfmt {kind}"
            for masker in ("dustmasker", "segmasker")
            for kind in ("fasta", "maskinfo_asn1_bin", "seqloc_xml")
        ],
    ),
    "pssm": Target("p-loop.asn", [f"{PSIBLAST} -in_pssm p-loop.asn -comp_based_stats {mode}" for mode in "012"]),
    "pssm-dna": Target("p-loop.asn", [f"tblastn -db d -in_pssm p-loop.asn -sum_stats {links}" for links in "TF"]),
    "profiles": Target(
        "profiles/db.[ralf]*",
        ["info profiles/db --verify", *(f"{RPSBLAST} -comp_based_stats {mode}" for mode in "01")],
    ),
    "scoremat": Target(
        "profiles/c1.smp",
        [f"makeprofiledb -in profiles/only-c1 -out copy -dbtype {kind}" for kind in ("rps", "cobalt", "delta")],
    ),
    "scoremat-binary": Target("profiles/c1.bin", ["makeprofiledb -in profiles/only-binary -binary -out copy"]),
    "scoremat-ratios": Target("profiles/bare.smp", ["makeprofiledb -in profiles/only-bare -out copy"]),
    "archive": Target(
        "saved/*.asn",
        [f"blast_formatter -archive saved/{n}.asn {flags}" for n in range(len(ARCHIVED)) for flags in FORMATTED],
    ),
    "strategy": Target(
        "saved/*.strategy",
        [f"{case.split()[0]} -import_search_strategy saved/{n}.strategy" for n, case in enumerate(ARCHIVED)],
    ),
    "msa": Target("p-loop-msa.fa", [f"{PSIBLAST} -in_msa p-loop-msa.fa {flag}" for flag in ("", "-ignore_msa_master")]),
    "clustal": Target("p-loop.aln", [f"{PSIBLAST} -in_msa p-loop.aln -msa_master_idx {row}" for row in "12"]),
    "taxdump": Target("dump/*", [f"{command} --taxonomy dump" for command in TAXA]),
    "tar": Target("dump.t*", [f"{command} --taxonomy dump.{end}" for command in TAXA for end in ("tar", "tgz")]),
    "taxdb": Target("blast/*", [f"{command} --taxonomy blast" for command in TAXA]),
    "primers": Target("primers.csv", [f"pcr --db d --primers primers.csv {flag}" for flag in ("", "--circular")]),
    "taxid-map": Target("map.txt", ["formatdb proteins.fa --parse-seqids --taxid-map map.txt --out copy"]),
    "taxidlist": Target("taxids.txt", [f"{BLASTP} p -taxidlist taxids.txt --taxonomy dump"]),
    "seqidlist": Target("ids.txt", [f"{BLASTP} p -{sign}seqidlist ids.txt" for sign in ("", "negative_")]),
    "seqidlist-binary": Target("ids-of-p.bsl", [f"{BLASTP} p -seqidlist ids-of-p.bsl"]),
    "gilist": Target("gis.*", [f"{BLASTP} p -gilist gis.{end}" for end in ("txt", "bgl")]),
}


def lay_out(folder: Path) -> None:
    sys.path.insert(0, str(DATA.parent))
    import profile_cases

    shutil.copytree(DATA / "taxa", folder)
    shutil.copytree(DATA / "volumes", folder / "volumes")
    shutil.copytree(DATA / "masks", folder / "masks")
    (folder / "profiles").mkdir()
    profile_cases.write_inputs(folder / "profiles")
    with contextlib.chdir(folder / "profiles"):
        cli.run(["makeprofiledb", "-in", "two", "-out", "db"])
    for name, file in {"c1": "c1.smp", "bare": "bare.smp", "binary": "c1.bin"}.items():
        (folder / f"profiles/only-{name}").write_text(f"profiles/{file}\n")
    for name in ("p-loop.asn", "p-loop.fa", "p-loop-msa.fa", "written/entries.asn", "written/entries.asnb"):
        shutil.copy(DATA / name, folder)
    (folder / "taxa").symlink_to(DATA / "taxa")
    (folder / "saved").mkdir()
    for number, files in enumerate(regenerate_archives.stored().values()):
        (folder / f"saved/{number}.asn").write_text(files["archive"])
        (folder / f"saved/{number}.strategy").write_text(files["strategy"])
    shutil.copy(DATA / "../../conf/matrices/PAM120.mat", folder / "matrix.txt")
    reads = "".join(f"@{name}\n{row}\n+\n{'I' * len(row)}\n" for name, row in records(folder / "dna-query.fa"))
    (folder / "primers.csv").write_text("name,forward,reverse\na,5'-GTGYCAGC-3',GGA CTA CNV\nb,ACGTAC,TTGICA\n")
    (folder / "reads.fastq").write_text(reads)
    (folder / "reads.gz").write_bytes(gzip.compress(reads.encode(), mtime=0))
    rows = records(folder / "p-loop-msa.fa")
    blocks = ("".join(f"{name}  {row[part]}\n" for name, row in rows) for part in (slice(20), slice(20, None)))
    (folder / "p-loop.aln").write_text("\n".join(["CLUSTAL W\n", *blocks]))
    with tarfile.open(folder / "dump.tar", "w") as archive:
        for path in sorted((folder / "dump").iterdir()):
            member = tarfile.TarInfo(path.name)
            member.size = path.stat().st_size
            archive.addfile(member, io.BytesIO(path.read_bytes()))
    (folder / "dump.tgz").write_bytes(gzip.compress((folder / "dump.tar").read_bytes(), mtime=0))


def records(path: Path) -> list[tuple[str, str]]:
    parts = (record.partition("\n") for record in path.read_text().split(">")[1:])
    return [(title.split()[0], letters.replace("\n", "")) for title, _, letters in parts]


def mutated(data: bytes, rng: random.Random) -> bytes:
    """With one change. Heads hold the counts and sizes, so they get more than their share."""
    at = rng.randrange(min(len(data), rng.choice([128, len(data), len(data)])) + 1)
    if not any(data[at : at + 64]) and (used := [place for place, byte in enumerate(data) if byte]):
        at = rng.choice(used)  # most of an LMDB file is blank
    size = rng.choice([1, 1, 2, 4, 8, 64, 1024])
    number = rng.choice(NUMBERS)
    old = data[at : at + size]
    numerals = list(re.finditer(rb"-?[0-9]+", data))
    kind = rng.randrange(16)
    if kind == 0:
        return data[:at]
    if kind < 3 and numerals:
        start, stop = rng.choice(numerals).span()
        other = rng.choice(numerals)[0]
        return data[:start] + rng.choice([b"%d" % number, b"%d" % number, other, b"9" * 5000]) + data[stop:]
    if kind == 3:
        lines = data.split(b"\n")
        lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
        return b"\n".join(lines)
    if kind < 7:  # the layout stays, so that odd values get past the reader and into the kernels
        pattern, value = rng.choice([(rb"-?[0-9]+(?=,?\s)", b"%d" % number), (rb"[A-Z]", rng.choice(LETTERS))])
        stop = at + rng.choice([16, 256, 4096, len(data)])
        return data[:at] + re.sub(pattern, value, data[at:stop]) + data[stop:]
    new = rng.choice(
        [
            b"",
            old * rng.choice([2, 100]),
            rng.choice(WORDS) + old,
            (rng.choice(WORDS) * size)[: len(old)],
            rng.randbytes(len(old)),
            bytes(byte ^ 1 << rng.randrange(8) for byte in old[:1]) + old[1:],
            bytes((byte + rng.choice([1, -1])) % 256 for byte in old[:1]) + old[1:],
            (number % 256 ** len(old)).to_bytes(len(old), rng.choice(["big", "little"])),
            data[rng.randrange(len(data) + 1) :][: len(old)],
        ]
    )
    return data[:at] + new + data[at + size :]


def run(command: str, log: Path) -> int:
    """In this process, with all that it prints going to the log. A warning of Python's counts as raised."""
    with log.open("w", errors="backslashreplace") as file, open(os.devnull, "w") as sink, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        sys.stdout = sink
        sys.stderr = file
        try:
            return cli.run(shlex.split(command))
        except Exception:
            traceback.print_exc()
            return RAISED
        finally:
            sys.stdout = sys.__stdout__
            sys.stderr = sys.__stderr__


def in_child(command: str, log: Path, seconds: int) -> str:
    """The outcome, or else what the fault was."""
    if not (child := os.fork()):
        try:
            if (sizes := Path("/proc/self/statm")).exists():
                most = int(sizes.read_text().split()[0]) * resource.getpagesize() + MEMORY
                resource.setrlimit(resource.RLIMIT_AS, (most, most))
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(seconds)
            os._exit(run(command, log))
        finally:
            os._exit(RAISED)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    text = log.read_text(errors="replace")
    if code == -signal.SIGALRM and "compiling kernels" in text and seconds < COMPILING_SECONDS:
        return in_child(command, log, COMPILING_SECONDS)
    return verdict(code, text)


def verdict(code: int, log: str) -> str:
    last = log.rstrip("\n").rpartition("\n")[2]
    if code < 0:
        return "hang" if code == -signal.SIGALRM else f"crash by {signal.Signals(-code).name}"
    if code == RAISED:
        places = re.findall(r'([\w.]+)", line (\d+)', log) or [("", "")]
        return f"{last.partition(':')[0][:40]} at {':'.join(places[-1])}"
    if code and not last.startswith("gpublast: error: "):
        return "an error of several lines"
    return OUTCOMES.get(code, f"exit code {code}: {last[:80]}")


def try_case(name: str, seed: int, log: Path, kept: Path, seen: set[str]) -> str:
    """In the working folder, which it leaves as it was."""
    rng = random.Random(f"{name} {seed}")
    target = TARGETS[name]
    before = set(Path().iterdir())
    path = rng.choice(sorted(Path().glob(target.files)))
    command = rng.choice([each for each in target.commands if str(path) in each.split()] or target.commands)
    data = original = path.read_bytes()
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        data = mutated(data, rng)
    path.write_bytes(data)
    outcome = in_child(command, log, SECONDS)
    for made in set(Path().iterdir()) - before:
        (shutil.rmtree if made.is_dir() else os.unlink)(made)
    if outcome not in OUTCOMES.values() and outcome not in seen:
        seen.add(outcome)
        shutil.copytree(".", folder := kept / f"{name}-{seed}", dirs_exist_ok=True)
        shutil.copy(log, folder)
        print(f"{outcome}, with {path} damaged: cd {folder}; gpublast {command}", flush=True)
    path.write_bytes(original)
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"all unless given: {', '.join(TARGETS)}")
    parser.add_argument("--cases", type=int, default=100, help="for each target")
    parser.add_argument("--seed", type=int, default=0, help="of the first case; the next has the next")
    parser.add_argument("--keep", type=Path, default=Path("fuzz-faults"), help="the folder for the inputs of faults")
    options = parser.parse_args()
    names = options.targets or list(TARGETS)
    kept = options.keep.resolve()
    started = time.monotonic()
    if unknown := set(names) - TARGETS.keys():
        parser.error(f"there is no target {min(unknown)}")
    os.environ.update({"NUMBA_BOUNDSCHECK": "1"} | dict(os.environ), GPUBLAST_BACKEND="cpu", OPENBLAS_NUM_THREADS="1")
    counts = {name: collections.Counter[str]() for name in names}
    seen = set[str]()
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "log")
        tempfile.tempdir = scratch
        for use in ("warm", "cases"):
            lay_out(Path(scratch, use))
        os.chdir(Path(scratch, "warm"))
        for command in (command for name in names for command in TARGETS[name].commands):
            if run(command, log):  # the children inherit the kernels that this loads
                raise SystemExit(f"{command} fails on valid input: {log.read_text()}")
        os.chdir(Path(scratch, "cases"))
        for seed, name in itertools.product(range(options.seed, options.seed + options.cases), names):
            outcome = try_case(name, seed, log, kept, seen)
            counts[name][outcome if outcome in OUTCOMES.values() else "fault"] += 1
    for name, count in counts.items():
        print(f"{name:17}{count['result']:6} results{count['error']:6} errors{count['fault']:6} faults")
    print(f"{options.cases * len(names):,} cases in {time.monotonic() - started:.0f} s")
    return bool(seen)


if __name__ == "__main__":
    sys.exit(main())
