"""The files that a job reads, which none of its outputs may replace."""

import io
import os
from pathlib import Path

from gpublast.db.database import Database
from gpublast.db.lookup import located
from gpublast.options.settings import Settings, input_files
from gpublast.options.values import slurm_profile
from gpublast.seqio.sources import Source, as_path
from gpublast.stats.matrices import matrix_file


def files_read(settings: Settings, *sources: Source | Database | None) -> list[Path]:
    """List the files of the sources and of the settings. Those of a database are known by their names instead."""
    files = [_file_of(source) for source in sources]
    for path in input_files(settings):
        files += [path, located(path)]
    if settings.matrix:
        files.append(matrix_file(os.fspath(settings.matrix)))
    if settings.scheduler:
        kind, _, profile = settings.scheduler.partition(":")
        files.append(slurm_profile(profile) if kind == "slurm" else Path(settings.scheduler))
    return list(filter(None, files))


def _file_of(source: Source | Database | None) -> Path | None:
    if isinstance(source, io.TextIOBase):
        name = getattr(source, "name", None)
        return Path(name) if isinstance(name, str) else None
    return None if source is None or isinstance(source, Database) else as_path(source)
