"""Results as a pandas or Polars table, with a row for each alignment and no number rounded."""

import importlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpublast.blast.results import TABLE, list_starts_in
from gpublast.errors import GpublastError
from gpublast.formats.fields.coverage import covered_letters
from gpublast.formats.fields.query_hsps import QueryHsps
from gpublast.formats.fields.subject_taxa import SubjectTaxa
from gpublast.kernels.layout import Array
from gpublast.seqio.records import id_of

Columns = dict[str, Array | list[str]]


def to_pandas(find_columns: Callable[[], Columns]) -> Any:
    """Make a DataFrame. The library is imported first, since finding the columns may take a whole search."""
    pandas = _library("pandas")
    columns = find_columns()
    return pandas.DataFrame(columns).astype({name: str for name in columns if isinstance(columns[name], list)})


def to_polars(find_columns: Callable[[], Columns]) -> Any:
    polars = _library("polars")
    columns = find_columns()
    texts = {name: polars.String for name in columns if isinstance(columns[name], list)}
    return polars.DataFrame(columns, schema_overrides=texts)


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise GpublastError(f"this table needs {name}: pip install {name}") from None


def columns_of(results: Iterable[tuple[QueryHsps, SubjectTaxa]], aligned: bool) -> Columns:
    """Gather the columns. No result is kept, since each holds the aligned letters of its neighbours too."""
    tables = [np.empty(0, TABLE)]
    queries = []
    ids: list[str] = []
    titles: list[str] = []
    letters: list[tuple[str, str]] = []
    taxids = [np.empty(0, np.int32)]
    names: list[str] = []
    for result, taxa in results:
        if not (count := len(result.table)):
            continue
        tables.append(result.table)
        queries.append((count, result.query_length, result.iteration))
        ids += [result.query_id] * count
        titles += result.titles
        taxids.append(taxa.taxids)
        names += taxa.names()
        if aligned:
            letters += map(result.aligned, range(count))
    table = np.concatenate(tables, dtype=TABLE)
    counts, lengths, iterations = np.array(queries, np.int64).reshape(-1, 3).T
    lengths = lengths.repeat(counts)
    owners = np.arange(len(counts)).repeat(counts)
    starts = np.concatenate([*list_starts_in(table, owners), [len(table)]])
    columns: Columns = {
        "query_id": ids,
        "subject_id": list(map(id_of, titles)),
        "percent_identity": 100.0 * table["identities"] / table["length"],
        "query_coverage": 100.0 * (abs(table["query_end"] - table["query_start"]) + 1) / lengths,
        "subject_coverage": 100.0 * (abs(table["subject_end"] - table["subject_start"]) + 1) / table["subject_length"],
        "total_query_coverage": 100.0 * covered_letters(table, starts).repeat(np.diff(starts)) / lengths,
        "query_length": lengths,
        **{name: np.ascontiguousarray(table[name]) for name in TABLE.names or ()},
        "iteration": iterations.repeat(counts),
        "subject_title": titles,
    }
    if aligned:
        columns["query_aligned"] = [query for query, _ in letters]
        columns["subject_aligned"] = [subject for _, subject in letters]
    return columns | {"subject_taxid": np.concatenate(taxids), "subject_taxon": names}
