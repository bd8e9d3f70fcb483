#!/usr/bin/env python3
"""Run one workload through NCBI BLAST+ and through gpublast, and compare their answers, time and memory.

Both get the same command line. Flags after `--` go to both, and replace the workload's own.
Prints the figures as JSON, and a summary on standard error. Use an idle machine.
"""

import argparse
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import datasets

Row = tuple[str, ...]  # the twelve standard columns, as printed

_SIGNIFICANT = 1e-3
_HOMOLOGUES = "uniprot-20k"  # that PSSMs are made from
_SHORT_RUN_SECONDS = 8  # where BLAST+ takes less, each side gets the best of three runs
_BATCHES_MATTER = {"tblastx", "-ungapped"}  # here BLAST+'s rows for a query follow its neighbours
_ENVIRONMENT = os.environ | {"BLAST_USAGE_REPORT": "false"}


@dataclass(frozen=True)
class Workload:
    command: str
    queries: str
    count: int
    database: str
    cut: int = 0
    mutate: float = 0.0
    profiles: int = 0  # if given, the database is of so many PSSMs, which psiblast makes from its proteins
    split_queries: bool = False  # BLAST+ is faster here with -mt_mode 1, so it is given that

    @property
    def program(self) -> str:
        return self.command.split()[0]

    def with_flags(self, flags: list[str]) -> list[str]:
        words = self.command.split()[1:]
        pairs = zip(words[::2], words[1::2], strict=True)
        return [self.program, *(word for pair in pairs if pair[0] not in flags for word in pair), *flags]


WORKLOADS = {
    "blastp-batch": Workload("blastp", "uniprot-500", 30, "swissprot"),
    "blastp-one": Workload("blastp", "swissprot-typical", 1, "swissprot"),
    "blastp-proteome": Workload("blastp -evalue 1e-3", "ecoli-proteins", 4209, "staph-proteins", split_queries=True),
    "blastp-small": Workload("blastp", "ecoli-proteins", 1, "ecoli-proteins"),
    "blastp-quick": Workload("blastp", "uniprot-500", 40, "uniprot-20k"),
    "psiblast": Workload("psiblast -num_iterations 3", "ecoli-proteins", 90, "uniprot-20k"),
    "rpsblast": Workload("rpsblast", "staph-proteins", 3652, "ecoli-proteins", profiles=2000, split_queries=True),
    "rpstblastn": Workload("rpstblastn", "pylori", 300, "ecoli-proteins", cut=2000, profiles=2000, split_queries=True),
    "blastx": Workload("blastx", "pylori", 400, "uniprot-20k", cut=900),
    "tblastn": Workload("tblastn -evalue 1e-3", "ecoli-proteins", 1500, "klebsiella", split_queries=True),
    "tblastx": Workload("tblastx -evalue 1e-3", "pylori", 150, "ecoli", cut=2000),
    "megablast-reads": Workload(
        "blastn -max_target_seqs 10 -max_hsps 5", "genomes", 15000, "genomes", cut=150, mutate=0.02
    ),
    "megablast-16s": Workload("blastn", "16s-gold", 6, "16s"),
    "megablast-amplicons": Workload("blastn -max_target_seqs 10", "16s-gold", 300, "16s", cut=250, mutate=0.005),
    "dc-megablast-genomes": Workload("blastn -task dc-megablast", "ecoli", 1, "klebsiella"),
    "blastn-probes": Workload("blastn -task blastn", "genome-pieces", 4000, "genome-pieces", cut=25),
    "blastn-ani": Workload(
        "blastn -task blastn -dust no -evalue 1e-15", "ecoli", 4000, "klebsiella", cut=1020, split_queries=True
    ),
    "blastn-genes": Workload("blastn -task blastn -dust no -evalue 1e-20", "klebsiella", 99, "resistance-genes"),
}


def agreement(theirs: list[Row], ours: list[Row]) -> dict[str, float]:
    """Four shares, which docs/benchmarks.md defines. Equal tables have 1 for each, but 0 for `extra`."""

    def pairs(table: list[Row], evalue: float = float("inf")) -> set[Row]:
        return {row[:2] for row in table if float(row[10]) <= evalue}

    wanted = pairs(theirs, _SIGNIFICANT)
    claimed = pairs(ours, _SIGNIFICANT)
    if not wanted:
        raise SystemExit("BLAST+ found nothing significant in this sample: try another --seed")
    return {
        "identical": (Counter(theirs) & Counter(ours)).total() / max(len(theirs), len(ours)),
        "order": _share_in_order(_by_query(theirs), _by_query(ours)),
        "recall": len(wanted & pairs(ours)) / len(wanted),
        "extra": len(claimed - pairs(theirs)) / max(len(claimed), 1),
    }


def _by_query(table: list[Row]) -> dict[str, list[Row]]:
    grouped = defaultdict(list)
    for row in table:
        grouped[row[0]].append(row)
    return grouped


def _share_in_order(theirs: dict[str, list[Row]], ours: dict[str, list[Row]]) -> float:
    def in_order(a: list[Row], b: list[Row]) -> bool:
        return a == b if sorted(a) == sorted(b) else _in_step((row[1] for row in a), (row[1] for row in b))

    if not _in_step(theirs, ours):
        return 0.0
    return sum(in_order(rows, ours.get(query, [])) for query, rows in theirs.items()) / len(theirs)


def _in_step(theirs: Iterable[str], ours: Iterable[str]) -> bool:
    """Whether the names that both hold first come in the same order."""
    a = dict.fromkeys(theirs)
    b = dict.fromkeys(ours)
    return [name for name in a if name in b] == [name for name in b if name in a]


class _Cost(NamedTuple):
    seconds: float
    megabytes: int


def _run(*words: object, **variables: str) -> _Cost:
    """GNU time measures the memory, since a child of this process would inherit this one's peak."""
    command = list(map(str, words))
    start = time.perf_counter()
    done = subprocess.run(
        ["time", "-f", r"\n%M", *command], capture_output=True, text=True, env=_ENVIRONMENT | variables
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(f"{done.stderr[-2000:]}\nfailed: {shlex.join(command)}")
    return _Cost(seconds, int(done.stderr.split()[-1]) // 1024)


def _rows(path: Path) -> list[Row]:
    return [tuple(line.split("\t")) for line in path.read_text().splitlines() if "\t" in line]


def _blast_version() -> str:
    return subprocess.check_output(["makeblastdb", "-version"], text=True, env=_ENVIRONMENT).split()[1]


def _settled_answers(search: list[str], work: Workload, queries: Path, database: Path) -> Path:
    """BLAST+'s rows on one thread and, where its batches change them, a query at a time. Slow, so they are kept."""
    key = hashlib.sha256(f"{_blast_version()} {search} {work.database}".encode() + queries.read_bytes()).hexdigest()
    kept = datasets.FOLDER / "answers" / f"{key}.tsv"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        draft = kept.with_suffix(".partial")
        alone = {"BATCH_SIZE": "1"} if _BATCHES_MATTER & set(search) else {}
        _run(*search, "-db", database, "-query", queries, "-outfmt", 6, "-out", draft, **alone)
        draft.replace(kept)
    return kept


def _launcher(prefix: list[str], calls: int | None) -> list[str]:
    """The words before a search. With `calls` they repeat it from a shell loop, which for us is under `run`."""
    if calls is None:
        return prefix
    loop = ["sh", "-c", f'for call in $(seq {calls}); do "$@" || exit; done', "loop"]
    return [*prefix, "run", "--", *loop] if prefix else loop


def _pssm_list(work: Workload, gpublast: list[str]) -> Path:
    """The file that lists the workload's PSSMs. A protein with no homologue has none. They are kept."""
    folder = datasets.FOLDER / f"pssms-{work.database}-{work.profiles}"
    if not (listing := folder / "list").exists():
        folder.mkdir(parents=True, exist_ok=True)
        seeds = datasets.write(folder / "seeds.fa", datasets.sample(work.database, 3 * work.profiles // 2, seed=0))
        search = "psiblast", "-query", seeds, "-db", datasets.path_of(_HOMOLOGUES), "-evalue", 1, "-out", os.devnull
        _run(*gpublast, *search, "-out_pssm", folder / "pssm", "-save_each_pssm", "-save_pssm_after_last_round")
        paths = [folder / f"pssm.{number + 1}" for number in range(work.profiles)]
        for path in paths:  # or BLAST+ would take a profile for the query that has the same id
            path.write_text(re.sub(r'local str "Query_', 'local str "profile', path.read_text()))
        listing.write_text("".join(f"{path}\n" for path in paths))
    return listing


def _build_command(work: Workload) -> list[str]:
    if work.profiles:
        return ["makeprofiledb"]
    return ["makeblastdb", "-dbtype", "prot" if work.program in ("blastp", "blastx", "psiblast") else "nucl"]


def _race(work: Workload, search: list[str], options: argparse.Namespace, folder: Path) -> dict[str, float]:
    records = datasets.sample(work.queries, work.count, options.seed, work.cut, work.mutate)
    source = datasets.path_of(work.database)
    queries = datasets.write(folder / "queries.fa", records)
    short_query = datasets.write(folder / "short-query.fa", [records[0]._replace(letters=records[0].letters[:300])])
    one_record = datasets.write(folder / "one-record.fa", [next(datasets.read(source))])
    if work.profiles:
        source = _pssm_list(work, options.gpublast)
        one_record.write_text(source.read_text().partition("\n")[0])
    sides: dict[str, tuple[list[str], list[str], list[str], Path]] = {
        "blast": ([], [], ["-mt_mode", "1"] * work.split_queries, short_query),
        "ours": (options.gpublast, options.build_flags, options.search_flags, queries),
    }
    figures: dict[str, float] = {}
    for side, (prefix, build_flags, search_flags, warm_up) in sides.items():
        database = folder / f"{side}-db"
        build = [*prefix, *_build_command(work), *build_flags]
        _run(*build, "-in", one_record, "-out", f"{database}-warm-up")
        figures[f"{side}_build_s"] = _run(*build, "-in", source, "-out", database).seconds
        command: list[object] = [*_launcher(prefix, options.calls), *search, *search_flags]
        command += ["-db", database, "-outfmt", 6, "-out", folder / f"{side}.tsv"]
        command += ["-num_threads", options.threads, "-query"]
        _run(*command, warm_up)  # fills the page cache and the cache of kernels
        runs = [_run(*command, queries)]
        while len(runs) < 3 and figures.get("blast_s", runs[0].seconds) < _SHORT_RUN_SECONDS:
            runs.append(_run(*command, queries))
        figures[f"{side}_s"], figures[f"{side}_mb"] = min(runs)
    theirs = _rows(folder / "blast.tsv")
    ours = _rows(folder / "ours.tsv")
    if theirs != ours or _BATCHES_MATTER & set(search):
        shutil.copy(_settled_answers(search, work, queries, folder / "blast-db"), folder / "blast.tsv")
        theirs = _rows(folder / "blast.tsv")
    return figures | {
        "speed": figures["blast_s"] / figures["ours_s"],
        "build_speed": figures["blast_build_s"] / figures["ours_build_s"],
        "rows": len(theirs),
        **agreement(theirs, ours),
    }


def _missing(work: Workload, gpublast: str) -> list[str]:
    """A line for each program or data package that is not here, with the command that gets it."""
    programs = dict.fromkeys([work.program, "makeblastdb", "blastdbcmd"], "apt-get install ncbi-blast+")
    programs |= {"time": "apt-get install time", gpublast: "make install"}
    return datasets.what_is_missing(programs, work.queries, work.database, *[_HOMOLOGUES] * bool(work.profiles))


def _parse_options(words: list[str]) -> argparse.Namespace:
    beside_python = shutil.which("gpublast", path=Path(sys.executable).parent)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("--seed", type=int, default=0, help="draws another sample of queries")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--calls", type=int, help="time N calls from a shell loop, with ours under 'gpublast run'")
    parser.add_argument("--gpublast", type=shlex.split, default=[beside_python or "gpublast"], help="the command")
    parser.add_argument("--build-flags", type=shlex.split, default=[], help="for gpublast's makeblastdb alone")
    parser.add_argument("--search-flags", type=shlex.split, default=[], help="for gpublast's search alone")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the inputs and outputs here")
    return parser.parse_args(words)


def main(words: list[str]) -> None:
    cut = words.index("--") if "--" in words else len(words)
    options = _parse_options(words[:cut])
    work = WORKLOADS[options.workload]
    if missing := _missing(work, options.gpublast[0]):
        raise SystemExit("\n  ".join([f"{options.workload} needs", *missing]))
    with tempfile.TemporaryDirectory() as scratch:
        figures = _race(work, work.with_flags(words[cut + 1 :]), options, options.keep or Path(scratch))
    if options.calls:  # warm calls are not the loop's children, so their memory was not seen
        del figures["ours_mb"]
    memory = "" if options.calls else f"{figures['ours_mb']} MB, "
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))
    print(
        f"{options.workload}: {figures['speed']:.2f} times the speed of BLAST+ {_blast_version()}, "
        f"{memory}{figures['identical']:.2%} of rows identical, "
        f"{figures['order']:.2%} of queries in order",
        file=sys.stderr,
    )


if __name__ == "__main__":
    main(sys.argv[1:])
