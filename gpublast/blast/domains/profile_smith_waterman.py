"""Final alignments in profiles by Smith-Waterman. Their cutoffs go by the profile's K and the query's search space."""

import dataclasses
from dataclasses import dataclass

from gpublast.blast.contexts import Contexts
from gpublast.blast.domains.profile_extenders import CompositionProfileExtender
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender
from gpublast.blast.stages.extension.smith_waterman_extenders import SmithWatermanExtender
from gpublast.kernels.cpu.pssm.profile_rescale import Columns
from gpublast.kernels.layout import Array, Sequences


@dataclass(frozen=True, eq=False, repr=False)
class SmithWatermanProfileExtender(CompositionProfileExtender):
    transposed: SmithWatermanExtender
    kappas: Array  # each profile's K

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        """As in BLAST+, all the frames of a query have the search space of its first."""
        firsts = self._strands_of(hsps["context"]) // len(self.strands) * len(self.strands)
        transposed = dataclasses.replace(self.transposed, spaces=contexts.karlin["search_space"][firsts])
        with_spaces = dataclasses.replace(self, transposed=transposed)
        return CompositionProfileExtender.align(with_spaces, hsps, contexts, subjects, lengths)

    def _fitting(self, extender: CompositionExtender, columns: Columns, numbers: Array) -> CompositionExtender:
        assert isinstance(extender, SmithWatermanExtender)
        return dataclasses.replace(extender, columns=columns, kappas=self.kappas[numbers])
