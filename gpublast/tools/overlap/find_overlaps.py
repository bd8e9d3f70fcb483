"""`find_overlaps`: check the settings, and hand out the overlaps as objects, as text, or through a journal."""

import functools
import logging
import numbers
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from gpublast.errors import SettingError
from gpublast.execution.limits import allowed_cores, usual_memory
from gpublast.jobs.inputs import files_read
from gpublast.jobs.journal import can_journal, journalled
from gpublast.jobs.progress import showing_progress
from gpublast.kernels.cpu.overlap.overlap_layout import LONGEST
from gpublast.options.runtime import runtime_options
from gpublast.options.settings import Settings
from gpublast.output import open_output
from gpublast.seqio.sources import Source, as_path
from gpublast.tools.overlap.aligners import EXACT, load_aligner
from gpublast.tools.overlap.job import OverlapJob, OverlapRequest
from gpublast.version import VERSION

_log = logging.getLogger("gpublast")


class Overlap(NamedTuple):
    """A row of PAF. Ranges count from 0 on each read as it was given, and leave out their end."""

    query: str
    query_length: int
    query_start: int
    query_end: int
    strand: str  # "-" if the target's reverse complement is what overlaps, and otherwise "+"
    target: str
    target_length: int
    target_start: int
    target_end: int
    matches: int
    length: int  # of the alignment, with its gaps


def find_overlaps(
    *reads: Source,
    min_overlap: int,
    aligner: str = EXACT,
    threads: int | None = None,
    max_memory: str | int | None = None,
    scheduler: str | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> "Overlaps":
    """For each two reads and each way to join them, the longest overlap of at least `min_overlap` letters.

    `reads` are files or sequences in memory. Parts that do not stay in memory are kept in the folder `scratch`.
    """
    settings = Settings(threads=threads, max_memory=max_memory, scheduler=scheduler)
    if not reads:
        raise SettingError("give at least one file of reads")
    if not isinstance(min_overlap, numbers.Integral) or not 1 <= min_overlap <= LONGEST:
        raise SettingError(f"`min_overlap` must be a whole number from 1 to {LONGEST:,}, not {min_overlap!r}")
    if sum(as_path(source) == Path("-") for source in reads) > 1:
        raise SettingError("standard input can be given only once")
    if scratch is not None and not os.path.isdir(scratch):
        raise SettingError(f"`scratch` must be a folder, and {scratch} is not")
    if aligner != EXACT:
        load_aligner(aligner)
    memory = runtime_options(settings).max_memory or usual_memory()
    folder = None if scratch is None else Path(scratch)
    return Overlaps(
        OverlapRequest(reads, int(min_overlap), aligner, threads or allowed_cores(), memory, scheduler, folder)
    )


class Overlaps(Iterator[Overlap]):
    """An iterator over the overlaps, in order of query and target. The work is done as it is read or written."""

    def __init__(self, request: OverlapRequest) -> None:
        self._request = request
        self._has_begun = False

    def __next__(self) -> Overlap:
        return next(self._rows)

    def write(self, file: TextIO) -> None:
        """Write them all as PAF."""
        with self._begin() as job:
            file.writelines(text for text, _ in job.texts())

    def save(
        self, path: str | os.PathLike[str], *, resume: bool = False, journal: str | os.PathLike[str] | None = None
    ) -> None:
        """Write them to a file, which gets its name only when it is whole.

        Finished work is kept beside it, or in the folder `journal`. With `resume`, the job goes on from there.
        """
        with self._begin() as job:
            self._save(job, Path(path), resume, None if journal is None else Path(journal))

    def _begin(self, is_verbose: bool = False) -> OverlapJob:
        if self._has_begun:
            raise SettingError("these overlaps have been taken already; call find_overlaps again")
        self._has_begun = True
        return OverlapJob(self._request, is_verbose)

    @functools.cached_property
    def _rows(self) -> Iterator[Overlap]:
        with self._begin() as job:
            for text, _ in job.texts():
                yield from map(_overlap, text.split("\n")[:-1])

    def _save(self, job: OverlapJob, path: Path, resume: bool, place: Path | None) -> None:
        def identity() -> dict[str, str]:
            settings = {"`min_overlap`": str(self._request.least), "`aligner`": self._request.aligner}
            return {"the version of gpublast": VERSION, **settings, "the reads": job.fingerprint()}

        inputs = files_read(Settings(scheduler=self._request.cluster), *self._request.sources)
        if not can_journal(path, inputs, resume, place):
            with open_output(path) as file:
                file.writelines(text for text, _ in job.texts())
            return
        with journalled(path, identity, resume, place) as journal:
            if journal.is_finished:
                return
            if skipped := int(journal.saved["reads"]) if journal.saved else 0:
                _log.info("resuming at read %s", f"{skipped + 1:,}")
            for text, finished in job.texts(skipped):
                journal.write(text)
                journal.checkpoint(functools.partial(dict, reads=np.array(finished)))


def save_with_progress(overlaps: Overlaps, path: Path, resume: bool, place: Path | None, is_verbose: bool) -> None:
    """Save the overlaps as `Overlaps.save` does, and show the progress on standard error."""
    with (
        overlaps._begin(is_verbose) as job,
        showing_progress(job.progress, "reads compared", is_verbose, str(path) == "-"),
    ):
        overlaps._save(job, path, resume, place)


def _overlap(line: str) -> Overlap:
    query, length, start, end, strand, target, *rest = line.split("\t")
    return Overlap(query, int(length), int(start), int(end), strand, target, *map(int, rest[:-1]))
