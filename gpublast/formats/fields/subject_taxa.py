"""The taxon of each HSP's subject, for data frames."""

from typing import NamedTuple

import numpy as np

from gpublast.blast.results import ResultBlock, row_ranges
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.formats.fields.names import subject_deflines
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import first_taxid


class SubjectTaxa(NamedTuple):
    """It does not refer to the database, so it can outlive it. Names are looked up only when they are asked for."""

    taxids: Array  # 0 for a subject that has none
    taxonomy: Taxonomy

    def names(self) -> list[str]:
        """Return the scientific names, with "N/A" for any that is not known."""
        taxids = self.taxids.tolist()
        names = {taxid: self.taxonomy.names(taxid) if taxid else None for taxid in set(taxids)}
        return [its.scientific if (its := names[taxid]) else "N/A" for taxid in taxids]


def taxids_in(block: ResultBlock) -> Array:
    """Return what the column `staxid` has for each HSP."""
    taxids = np.zeros(len(block.table), np.int32)
    for rows in row_ranges(len(taxids)):
        numbers, which = np.unique(block.table["subject_number"][rows], return_inverse=True)
        taxids[rows] = np.fromiter(map(first_taxid, subject_deflines(block.store, numbers)), np.int32)[which]
    return taxids
