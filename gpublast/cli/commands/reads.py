"""The `reads` commands."""

import functools
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

import gpublast
from gpublast.cli import options
from gpublast.cli.declaring import declare
from gpublast.cli.options import Argument, Option
from gpublast.errors import SettingError

reads = typer.Typer(rich_markup_mode=None)
_command = functools.partial(declare, reads)

_Mates = Annotated[Path | None, Argument(metavar="MATES", help="The second read of each pair, in the same order.")]
_Threads = Annotated[int | None, Option("--threads", "-j", help=options.THREADS)]


@reads.callback(invoke_without_command=True)
def _reads(context: typer.Context) -> None:
    """Prepare sequencing reads, and find their overlaps."""
    if context.invoked_subcommand is None:
        print(context.get_help())


@_command
def split(
    file: Annotated[Path, Argument(metavar="READS", help="FASTQ or FASTA, compressed or not; - is standard input.")],
    mates: _Mates = None,
    *,
    out: Annotated[Path, Option("--out", "-o", help="The folder for the parts.")],
    parts: Annotated[int | None, Option(help="Deal the reads or pairs out in turn to N parts.")] = None,
    size: Annotated[int | None, Option(help="Put N consecutive reads or pairs in each part.")] = None,
    interleaved: Annotated[bool, Option("--interleaved", help="Each read is followed by its mate.")] = False,
    compress: Annotated[
        str | None, Option(help="The compression: none, gz, bz2, xz or zst. The default follows the input's name.")
    ] = None,
    threads: _Threads = None,
) -> None:
    """Split reads into parts, with mates kept in step."""
    files = gpublast.split_reads(
        file, mates, out=out, parts=parts, size=size, interleaved=interleaved, compress=compress, threads=threads
    )
    first, last = (" and ".join(map(str, part)) for part in (files[0], files[-1]))
    print(f"wrote {len(files):,} parts, from {first} to {last}" if files[1:] else f"wrote {first}", file=sys.stderr)


@_command
def trim(
    file: Annotated[Path, Argument(metavar="READS", help="FASTQ, compressed or not; - is standard input.")],
    mates: _Mates = None,
    quality: Annotated[
        str | None,
        Option(
            "--quality",
            "-q",
            help="The quality cutoffs for the 5' and 3' ends, such as 15,20. A single number applies to the 3' end, "
            "or to both ends with --method threshold.",
        ),
    ] = None,
    method: Annotated[
        str, Option(help="sum cuts as cutadapt does; threshold cuts while each base is at or below the cutoff.")
    ] = "sum",
    min_length: Annotated[int, Option("--min-length", "-m", help="Drop reads that end up shorter than N bases.")] = 0,
    max_n: Annotated[
        float | None, Option(help="Drop reads with more Ns than this. A number below 1 is a fraction of the read.")
    ] = None,
    quality_base: Annotated[
        int | None, Option(help="The quality offset: 33, or 64 for old Illumina files. By default it is detected.")
    ] = None,
    out: Annotated[Path, Option("--out", "-o", help="Write here; - is standard output.")] = Path("-"),
    paired_out: Annotated[Path | None, Option("--paired-out", "-p", help="Write the mates here.")] = None,
    interleaved: Annotated[
        bool, Option("--interleaved", help="In a single input or output file, each read is followed by its mate.")
    ] = False,
    threads: _Threads = None,
) -> None:
    """Trim poor ends, and drop reads that are short or have many Ns."""
    summary = gpublast.trim_reads(
        file,
        mates,
        out=out,
        paired_out=paired_out,
        quality=None if quality is None else _cutoffs(quality),
        method=method,
        min_length=min_length,
        max_n=max_n,
        quality_base=quality_base,
        interleaved=interleaved,
        threads=threads,
    )
    print(_describe(summary, "pairs" if mates or interleaved else "reads"), file=sys.stderr)


def _cutoffs(text: str) -> int | tuple[int, int]:
    if not (match := re.fullmatch(r"(?:(\d{1,9}), ?)?(\d{1,9})", text)):
        raise SettingError(f"`quality` must look like 20 or 15,20, not {text!r}")
    return (int(match[1]), int(match[2])) if match[1] else int(match[2])


def _describe(summary: "gpublast.TrimSummary", unit: str) -> str:
    groups = {
        (unit, summary.reads): {
            "too short": summary.too_short,
            "too many Ns": summary.too_many_n,
            "written": summary.reads_written,
        },
        ("bases", summary.bases): {"trimmed": summary.bases_trimmed, "written": summary.bases_written},
    }
    lines = []
    width = len(f"{max(summary):,}")
    for (name, total), counts in groups.items():
        lines.append(f"{name:15}{total:{width},}")
        lines += [f"  {kind:13}{count:{width},}{count / (total or 1):8.1%}" for kind, count in counts.items()]
    return "\n".join(lines)


@_command
def overlap(
    files: Annotated[list[Path], Argument(metavar="FILE", help=options.SEQUENCES)],
    min_overlap: Annotated[int, Option(help="Report overlaps of at least N letters.")],
    aligner: Annotated[
        str, Option(help="The aligner: exact, blastn for overlaps with errors, or one that another package adds.")
    ] = "exact",
    out: Annotated[Path, Option("--out", "-o", help="Write here; - is standard output.")] = Path("-"),
    threads: _Threads = None,
    max_memory: options.MaxMemory = None,
    scheduler: options.Scheduler = None,
    scratch: Annotated[
        Path | None,
        Option(help="Keep the parts in this folder, and not in TMPDIR (for a cluster, the working folder)."),
    ] = None,
    resume: options.Resume = False,
    journal: options.Journal = None,
    verbose: options.Verbose = False,
) -> None:
    """Find which reads overlap, and write PAF.

    Overlaps are from end to end, on both strands.
    """
    from gpublast.tools.overlap.find_overlaps import save_with_progress

    overlaps = gpublast.find_overlaps(
        *files,
        min_overlap=min_overlap,
        aligner=aligner,
        threads=threads,
        max_memory=max_memory,
        scheduler=scheduler,
        scratch=scratch,
    )
    save_with_progress(overlaps, out, resume, journal, verbose)
