"""The taxon of each HSP's subject, for data frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpublast.blast.results import ResultBlock, row_ranges
from gpublast.db.store import Store
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.formats.fields.names import subject_deflines
from gpublast.formats.tabular.texts import SubjectTexts
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, first_taxid


class SubjectTaxa(NamedTuple):
    """It does not refer to the database, so it can outlive it. Names are looked up only when they are asked for."""

    taxids: Array  # 0 for a subject that has none
    taxonomy: Taxonomy

    def names(self) -> list[str]:
        """Return the scientific names, with "N/A" for any that is not known."""
        taxids = self.taxids.tolist()
        names = {taxid: self.taxonomy.names(taxid) if taxid else None for taxid in set(taxids)}
        return [its.scientific if (its := names[taxid]) else "N/A" for taxid in taxids]


class TaxidReader:
    """Reads what the column `staxid` has. Every result in Python needs it, so it shares that column's fast way."""

    def __init__(self, store: Store) -> None:
        self._texts = SubjectTexts(lambda numbers: map(_spelled, subject_deflines(store, numbers)), _spelled)

    def of(self, block: ResultBlock) -> Array:
        """Return a taxid for each HSP."""
        taxids = np.zeros(len(block.table), np.int32)
        for rows in row_ranges(len(taxids)):
            part = block.part(block.queries, rows)
            data, starts, ends = self._texts.of(part)
            texts = map(data.__getitem__, map(slice, starts.tolist(), ends.tolist()))
            taxids[rows] = np.fromiter(map(int, texts), np.int32)[part.subjects[1]]
        return taxids


def _spelled(deflines: Sequence[Defline]) -> str:
    return str(first_taxid(deflines))
