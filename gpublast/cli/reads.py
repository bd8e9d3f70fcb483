"""The `reads` commands."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import gpublast
from gpublast.cli import trimming
from gpublast.cli.overlapping import overlap

reads = typer.Typer(rich_markup_mode=None)

_Mates = Annotated[Path | None, Argument(metavar="MATES", help="The second read of each pair, in the same order.")]
_Threads = Annotated[int | None, Option("--threads", "-j", help="Threads to run on.")]


@reads.callback(invoke_without_command=True)
def _reads(context: typer.Context) -> None:
    """Prepare sequencing reads, and find their overlaps."""
    if context.invoked_subcommand is None:
        print(context.get_help())


@reads.command()
def split(
    file: Annotated[Path, Argument(metavar="READS", help="FASTQ or FASTA, compressed or not; - is standard input.")],
    mates: _Mates = None,
    *,
    out: Annotated[Path, Option("--out", "-o", help="The folder for the parts.")],
    parts: Annotated[int | None, Option(help="Deal the reads or pairs in turn to so many parts.")] = None,
    size: Annotated[int | None, Option(help="Or put so many in a row in each part.")] = None,
    interleaved: Annotated[bool, Option("--interleaved", help="Each read is followed by its mate.")] = False,
    compress: Annotated[str | None, Option(help="none, gz, bz2, xz or zst. By default, as the input is named.")] = None,
    threads: _Threads = None,
) -> None:
    """Split reads into parts, with mates kept in step."""
    files = gpublast.split_reads(
        file, mates, out=out, parts=parts, size=size, interleaved=interleaved, compress=compress, threads=threads
    )
    first, last = (" and ".join(map(str, part)) for part in (files[0], files[-1]))
    print(f"wrote {len(files):,} parts, from {first} to {last}" if files[1:] else f"wrote {first}", file=sys.stderr)


@reads.command()
def trim(
    file: Annotated[Path, Argument(metavar="READS", help="FASTQ, compressed or not; - is standard input.")],
    mates: _Mates = None,
    quality: Annotated[
        str | None,
        Option("--quality", "-q", help="The cutoffs of the 5' and 3' ends: 15,20. For the sum, one is the 3' end's."),
    ] = None,
    method: Annotated[
        str, Option(help="sum cuts as cutadapt does; threshold cuts while each base is at or below the cutoff.")
    ] = "sum",
    min_length: Annotated[int, Option("--min-length", "-m", help="Drop reads that end up shorter than this.")] = 0,
    max_n: Annotated[float | None, Option(help="Drop reads with more Ns than this count, or share below 1.")] = None,
    quality_base: Annotated[int, Option(help="33, or 64 for old Illumina files.")] = 33,
    out: Annotated[Path, Option("--out", "-o", help="Write here; - is standard output.")] = Path("-"),
    paired_out: Annotated[Path | None, Option("--paired-out", "-p", help="Write the mates here.")] = None,
    interleaved: Annotated[
        bool, Option("--interleaved", help="In a lone input or output, each read is followed by its mate.")
    ] = False,
    threads: _Threads = None,
) -> None:
    """Trim poor ends, and drop reads that are short or have many Ns."""
    trimming.run(**locals())


reads.command()(overlap)
