"""Batch sequence search with BLAST+'s answers.

The names in `__all__` are the whole public API. Every submodule is private.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from gpublast.errors import DatabaseError, GpublastError, InputError, SettingError
from gpublast.settings import Settings
from gpublast.version import VERSION

if TYPE_CHECKING:
    from gpublast.api import Search, search
    from gpublast.building.build import format_database
    from gpublast.comparing.run import Comparison, compare
    from gpublast.database.reader import Database
    from gpublast.exact.counting import count
    from gpublast.exact.locating import locate
    from gpublast.exact.places import Occurrences
    from gpublast.exact.screening import screen
    from gpublast.jobs.shards import merge
    from gpublast.mapping.run import MappedRead, Placement, ReadMapping, map_reads
    from gpublast.pairwise.plot import dotplot
    from gpublast.pairwise.run import Alignment, align
    from gpublast.pipeline.results import Hit
    from gpublast.reads.overlap.aligners import Match
    from gpublast.reads.overlap.run import Overlap, Overlaps, find_overlaps
    from gpublast.reads.splitting import split_reads
    from gpublast.reads.trimming import TrimSummary, trim_reads
    from gpublast.remote.download import download
    from gpublast.report.lca import Assignment
    from gpublast.report.results import QueryResult

# An install has kernels/ and conf/ inside this package. In a clone they lie beside it.
if not os.path.isdir(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))

__version__ = VERSION
__all__ = [
    "Alignment",
    "Assignment",
    "Comparison",
    "Database",
    "DatabaseError",
    "GpublastError",
    "Hit",
    "InputError",
    "MappedRead",
    "Match",
    "Occurrences",
    "Overlap",
    "Overlaps",
    "Placement",
    "QueryResult",
    "ReadMapping",
    "Search",
    "SettingError",
    "Settings",
    "TrimSummary",
    "align",
    "compare",
    "count",
    "dotplot",
    "download",
    "find_overlaps",
    "format_database",
    "locate",
    "map_reads",
    "merge",
    "screen",
    "search",
    "split_reads",
    "trim_reads",
]

# These load on first use, so that `gpublast --help` imports neither numba nor h5py.
_MODULES = {
    "Alignment": "pairwise.run",
    "Assignment": "report.lca",
    "Comparison": "comparing.run",
    "Database": "database.reader",
    "Hit": "pipeline.results",
    "MappedRead": "mapping.run",
    "Match": "reads.overlap.aligners",
    "Occurrences": "exact.places",
    "Overlap": "reads.overlap.run",
    "Overlaps": "reads.overlap.run",
    "Placement": "mapping.run",
    "QueryResult": "report.results",
    "ReadMapping": "mapping.run",
    "Search": "api",
    "TrimSummary": "reads.trimming",
    "align": "pairwise.run",
    "compare": "comparing.run",
    "count": "exact.counting",
    "dotplot": "pairwise.plot",
    "download": "remote.download",
    "find_overlaps": "reads.overlap.run",
    "format_database": "building.build",
    "locate": "exact.locating",
    "map_reads": "mapping.run",
    "merge": "jobs.shards",
    "screen": "exact.screening",
    "search": "api",
    "split_reads": "reads.splitting",
    "trim_reads": "reads.trimming",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'gpublast' has no attribute {name!r}")
        return getattr(importlib.import_module(f"gpublast.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        """Completion in a notebook offers the public names, loaded or not."""
        return [*__all__, "__version__"]
