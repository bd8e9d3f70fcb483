"""Batch sequence search with BLAST+'s answers.

The names in `__all__` are the whole public API. Every submodule is private.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from gpublast.errors import DatabaseError, GpublastError, InputError, SettingError
from gpublast.options.settings import Settings
from gpublast.version import VERSION

if TYPE_CHECKING:
    from gpublast.api import Search, search
    from gpublast.blast.results import Hit
    from gpublast.db.build.format_database import format_database
    from gpublast.db.database import Database
    from gpublast.db.download.download import download
    from gpublast.db.index.adding import index_database
    from gpublast.formats.consensus import Consensus
    from gpublast.formats.lca import Assignment
    from gpublast.formats.results import QueryResult
    from gpublast.jobs.shards import merge
    from gpublast.tools.align.align import Alignment, align
    from gpublast.tools.align.plot import dotplot
    from gpublast.tools.compare.compare import Comparison, compare
    from gpublast.tools.exact.counting import count
    from gpublast.tools.exact.locating import locate
    from gpublast.tools.exact.places import Occurrences
    from gpublast.tools.exact.screening import screen
    from gpublast.tools.map.map_reads import MappedRead, Placement, ReadMapping, map_reads
    from gpublast.tools.overlap.find_overlaps import Overlap, Overlaps, find_overlaps
    from gpublast.tools.overlap.match import Match
    from gpublast.tools.pcr.formats import Product
    from gpublast.tools.pcr.pcr import Products, pcr
    from gpublast.tools.pcr.tally import PairSummary
    from gpublast.tools.reads.splitting import split_reads
    from gpublast.tools.reads.trimming import TrimSummary, trim_reads

# An install has kernels/ and conf/ inside this package. In a clone they lie beside it.
if not os.path.isdir(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))

__version__ = VERSION
__all__ = [
    "Alignment",
    "Assignment",
    "Comparison",
    "Consensus",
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
    "PairSummary",
    "Placement",
    "Product",
    "Products",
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
    "index_database",
    "locate",
    "map_reads",
    "merge",
    "pcr",
    "screen",
    "search",
    "split_reads",
    "trim_reads",
]

# These load on first use, so that `gpublast --help` imports neither numba nor h5py.
_MODULES = {
    "Alignment": "tools.align.align",
    "Assignment": "formats.lca",
    "Comparison": "tools.compare.compare",
    "Consensus": "formats.consensus",
    "Database": "db.database",
    "Hit": "blast.results",
    "MappedRead": "tools.map.map_reads",
    "Match": "tools.overlap.match",
    "Occurrences": "tools.exact.places",
    "Overlap": "tools.overlap.find_overlaps",
    "Overlaps": "tools.overlap.find_overlaps",
    "PairSummary": "tools.pcr.tally",
    "Placement": "tools.map.map_reads",
    "Product": "tools.pcr.formats",
    "Products": "tools.pcr.pcr",
    "QueryResult": "formats.results",
    "ReadMapping": "tools.map.map_reads",
    "Search": "api",
    "TrimSummary": "tools.reads.trimming",
    "align": "tools.align.align",
    "compare": "tools.compare.compare",
    "count": "tools.exact.counting",
    "dotplot": "tools.align.plot",
    "download": "db.download.download",
    "find_overlaps": "tools.overlap.find_overlaps",
    "format_database": "db.build.format_database",
    "index_database": "db.index.adding",
    "locate": "tools.exact.locating",
    "map_reads": "tools.map.map_reads",
    "merge": "jobs.shards",
    "pcr": "tools.pcr.pcr",
    "screen": "tools.exact.screening",
    "search": "api",
    "split_reads": "tools.reads.splitting",
    "trim_reads": "tools.reads.trimming",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'gpublast' has no attribute {name!r}")
        return getattr(importlib.import_module(f"gpublast.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        """Completion in a notebook offers the public names, loaded or not."""
        return [*__all__, "__version__"]
