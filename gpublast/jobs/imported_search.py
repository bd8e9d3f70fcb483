"""Turn a search strategy into the inputs and the settings of a new search."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpublast.asn1.text import spell
from gpublast.asn1.values import NotationError
from gpublast.errors import InputError, SettingError
from gpublast.formats.archive.reading import Archive
from gpublast.formats.archive.sequences import Bioseq, write_fasta
from gpublast.formats.archive.strategies import read_strategies
from gpublast.jobs.archived_search import database_path, has_parsed_ids
from gpublast.options.settings import SUBJECT_FILTERS, Settings
from gpublast.seqio.streams import name_of

# A flag on the left also puts aside what the strategy has for the settings on the right.
_REPLACES = {
    "query in_pssm in_msa": "query in_pssm query_loc lcase_masking",
    "db subject": "db subject taxids negative_taxids no_taxid_expansion db_soft_mask db_hard_mask",
    " ".join(SUBJECT_FILTERS): "taxids negative_taxids no_taxid_expansion",
    "num_descriptions num_alignments top": "max_targets",
}


class _Unnamed(os.PathLike[str]):
    """A temporary file, whose name no report should show."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __fspath__(self) -> str:
        return str(self._path)

    def __str__(self) -> str:
        return ""


@contextlib.contextmanager
def imported(path: Path, flags: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Return a command's values with the strategy's, where no flag was given. Its sequences go to temporary files."""
    given = {name for name, value in flags.items() if value is not None and value is not False}
    with tempfile.TemporaryDirectory(prefix="gpublast-") as folder:
        try:
            saved = _unpacked(path, Path(folder), has_queries=given.isdisjoint(["query", "in_pssm", "in_msa"]))
        except (NotationError, SettingError) as error:
            raise InputError(f"{name_of(path)}: {error}") from None
        if saved["program"] != flags["program"]:
            raise InputError(f"{name_of(path)}: it is a strategy for {saved['program']}, not for {flags['program']}")
        replaced = {name for names, others in _REPLACES.items() if given & {*names.split()} for name in others.split()}
        yield flags | {name: value for name, value in saved.items() if name not in given | replaced}


def _unpacked(path: Path, folder: Path, has_queries: bool) -> dict[str, Any]:
    """The first request gives the options, and each gives some of the queries."""
    saved: dict[str, Any] = {}
    with (folder / "queries").open("wb") as queries:
        for strategy in read_strategies(path):
            saved = saved or _settings(strategy, folder)
            if has_queries:
                saved |= _add_queries(strategy, queries, folder, saved)
    if not saved:
        raise NotationError("it has no request")
    return saved


def _settings(strategy: Archive, folder: Path) -> dict[str, Any]:
    request = strategy.request
    assert request
    keywords = request.settings() | request.limits()
    Settings(**keywords)  # a bad value is the file's fault, and not a flag's
    if request.database is not None:
        return keywords | {"db": os.fspath(database_path(request))}
    parses = has_parsed_ids(strategy)
    with (folder / "subjects").open("wb") as file:
        write_fasta(strategy.subjects, file, parses)
    return keywords | {"subject": _Unnamed(folder / "subjects"), "parse_deflines": parses}


def _add_queries(strategy: Archive, file: IO[bytes], folder: Path, saved: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that these queries need. As in BLAST+, a query's id goes before its title."""
    if strategy.pssm:
        if "in_pssm" in saved:
            raise NotationError("it has more than one PSSM")
        (folder / "pssm").write_text(spell("PssmWithParameters", strategy.pssm))
        return {"in_pssm": folder / "pssm"}
    if not strategy.query_alphabets:
        raise NotationError("it has only the ids of its queries, so give -query")
    masked = (_masked(query, strategy.given_masks.get(query.ids[0], [])) for query in strategy.queries)
    write_fasta(masked, file, with_ids=True)
    return {"query": folder / "queries"} | ({"lcase_masking": True} if strategy.given_masks else {})


def _masked(query: Bioseq, runs: list[list[int]]) -> Bioseq:
    letters = np.frombuffer(query.letters.upper(), np.uint8).copy()
    for first, last in runs:
        letters[first : last + 1] |= ord("a") - ord("A")
    return query._replace(letters=letters.tobytes())
