"""The `reads overlap` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpublast


def overlap(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="FASTA or FASTQ, compressed or not; - is standard input.")
    ],
    min_overlap: Annotated[int, Option(help="The fewest letters of an overlap.")],
    aligner: Annotated[
        str, Option(help="exact, blastn for overlaps with errors, or one that another package adds.")
    ] = "exact",
    out: Annotated[Path, Option("--out", "-o", help="Write here; - is standard output.")] = Path("-"),
    threads: Annotated[int | None, Option("--threads", "-j", help="Threads to run on.")] = None,
    max_memory: Annotated[
        str | None, Option(help="Keep to this much memory: 2G. The default is 80% of what this process is allowed.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Run on a Dask cluster: its address or scheduler file, or local or slurm to start one.")
    ] = None,
    scratch: Annotated[
        Path | None,
        Option(help="Keep the parts in this folder, and not in TMPDIR (for a cluster, the working folder)."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the journal of --out, if there is one.")] = False,
    journal: Annotated[Path | None, Option(help="Keep the journal in this folder, and not beside --out.")] = None,
    verbose: Annotated[bool, Option("--verbose", help="Log the parts, the progress and the time left.")] = False,
) -> None:
    """Find which reads overlap, end to end and on both strands, and write PAF."""
    from gpublast.jobs.progress import showing_progress

    overlaps = gpublast.find_overlaps(
        *files,
        min_overlap=min_overlap,
        aligner=aligner,
        threads=threads,
        max_memory=max_memory,
        scheduler=scheduler,
        scratch=scratch,
    )
    with overlaps._begin(verbose) as job, showing_progress(job.progress, "reads compared", verbose, str(out) == "-"):
        overlaps._save(job, out, resume, journal)
