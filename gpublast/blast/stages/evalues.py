"""From scores to E-values. Here each HSP has its own; in link_hsps.py, HSPs that belong together share one."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.kernels.layout import Array
from gpublast.stats.statistics import Statistics


@dataclass(frozen=True, eq=False, repr=False)
class Evaluator:
    """A call must be given all the HSPs of a query with a database sequence. `lengths` are those sequences'."""

    links: ClassVar[bool] = False
    statistics: Statistics
    codon: int = 1  # a database sequence's letters for each letter that is aligned

    def cutoffs(self, karlin: Array, usual: Array) -> Array:
        """Return the preliminary score that an HSP needs, given the one that it would need to be significant alone."""
        return usual

    def preliminary(self, contexts: Contexts, hsps: Array, lengths: Array) -> Array:
        return self.final(contexts, hsps, hsps["score"], (lengths - self.codon + 1) // self.codon)[0]

    def final(self, contexts: Contexts, hsps: Array, scores: Array, lengths: Array) -> tuple[Array, Array]:
        """Return each HSP's E-value, and the number of HSPs that share it."""
        evalues = self.statistics.evalues(contexts.karlin.take(hsps["context"]), scores, lengths)
        return evalues, np.ones(len(hsps), np.int32)

    def bit_scores(self, contexts: Contexts, hsps: Array) -> Array:
        return self.statistics.bit_scores(contexts.karlin.take(hsps["context"]), hsps["score"])
