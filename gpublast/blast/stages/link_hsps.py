"""Sum statistics: HSPs of one frame group that are in order in both sequences get one E-value together."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import FrameGroup, joined
from gpublast.blast.stages.evalues import Evaluator
from gpublast.kernels.cpu.stats.sum_statistics import make_sums
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import CODON, NO_HIT, Array
from gpublast.seqio.translation import FRAMES
from gpublast.stats.matrices import read_tables
from gpublast.stats.statistics import GappedStatistics, logarithms_of

LONGEST_GAP = 40  # between linked HSPs, unless it is an intron


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Linker(Evaluator):
    links: ClassVar[bool] = True
    frame_group: FrameGroup
    decay: float

    def cutoffs(self, karlin: Array, usual: Array) -> Array:
        """Admit any HSP that would be notable against the shortest subject, which is almost any HSP."""
        if not isinstance(self.statistics, GappedStatistics):
            return usual
        lam, k = self.statistics.law(karlin)
        size = self.statistics.database
        subject = size.mean_length if size.space else size.shortest
        cells = np.minimum(karlin["length"], subject) * float(subject)
        return np.asarray(np.minimum(usual, np.ceil(np.log(k * cells / (1 - self.decay)) / lam).clip(1)))

    def preliminary(self, contexts: Contexts, hsps: Array, lengths: Array) -> Array:
        return self.final(contexts, hsps, hsps["score"], lengths)[0]

    def _nats(self, karlin: Array, scores: Array) -> Array:
        """Return each score in nats, as two terms. The order of a sum decides which of two equal sets comes first."""
        lam, k = self.statistics.law(karlin)
        return np.column_stack(np.broadcast_arrays(scores * lam, -logarithms_of(k)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExonLinker(_Linker):
    """It links gapped HSPs, and ungapped ones if introns are given a length."""

    intron: int  # in codons

    def final(self, contexts: Contexts, hsps: Array, scores: Array, lengths: Array) -> tuple[Array, Array]:
        from gpublast.kernels.cpu.hsp.link_exons import Exons, link_exons

        axis = int(self.codon > 1)
        groups = self.frame_group.keys_of(hsps)
        order = order_by(groups, hsps["s_start" if axis else "q_start"])
        hsps = hsps.take(order)
        scores = scores[order]
        lengths = lengths[order] // self.codon
        groups = (np.diff(groups[order], prepend=-1) != 0).cumsum()
        karlin = contexts.karlin.take(hsps["context"])
        exons = Exons(
            groups,
            _boxes(hsps),
            self._nats(karlin, scores).sum(axis=1),
            self.statistics.evalues(karlin, scores, lengths) / (1 - self.decay),
            np.ones(len(hsps), np.int64),
            _pair_spaces(karlin, lengths - karlin["length_adjustment"]),
            karlin["search_space"].astype(float),
        )
        ties = joined(hsps["s_start"], -hsps["s_end"]), joined(hsps["q_start"], -hsps["q_end"])
        turns = order_by(groups, -exons.nats.clip(0).view(np.int64), *ties)
        gaps = (LONGEST_GAP, self.intron) if axis else (self.intron, LONGEST_GAP)
        link_exons(exons, turns, axis, gaps, make_sums(_chances(), self.decay))
        return _restored(order, exons.evalues), _restored(order, exons.counts)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChainLinker(_Linker):
    """It links ungapped HSPs."""

    near_share: ClassVar[float] = 0.5  # of the E-value's budget
    strands: tuple[int, ...]  # of each query's contexts

    def final(self, contexts: Contexts, hsps: Array, scores: Array, lengths: Array) -> tuple[Array, Array]:
        from gpublast.kernels.cpu.hsp.link_chains import FrameGroups, link_chains

        if not len(hsps):
            return np.empty(0), np.empty(0, np.int64)
        order, firsts = self._in_groups(hsps)
        leaders = order[firsts[:-1]]
        karlin = contexts.karlin.take(hsps["context"][leaders])
        lengths = lengths[leaders] // self.codon
        cutoffs = self._chain_cutoffs(contexts, hsps["context"][leaders] // len(self.strands), lengths)
        spaces = (
            _pair_spaces(karlin, lengths - karlin["length_adjustment"] // self.codon),
            karlin["search_space"].astype(float),
        )
        nats = self._nats(contexts.karlin.take(hsps["context"][order]), scores[order])
        evalues, counts = link_chains(
            FrameGroups(firsts, *cutoffs, *spaces, self.near_share),
            _boxes(hsps)[order],
            hsps["score"][order],
            nats,
            make_sums(_chances(), self.decay),
        )
        return _restored(order, evalues), _restored(order, counts)

    def _in_groups(self, hsps: Array) -> tuple[Array, Array]:
        """Return the order in which the kernel takes the HSPs, and where in it each frame group starts or ends."""
        groups = self.frame_group.keys_of(hsps)
        places = -joined(hsps["q_start"], hsps["q_end"]), -joined(hsps["s_start"], hsps["s_end"])
        order = order_by(groups, *places, -hsps["score"]).astype(np.int32)
        return order, np.flatnonzero(np.diff(groups[order], prepend=-1, append=-1))

    def _chain_cutoffs(self, contexts: Contexts, queries: Array, lengths: Array) -> tuple[Array, Array]:
        """Return the scores above which an HSP adds to a near chain, and to a far one."""
        from gpublast.kernels.cpu.hsp.near_chains import WINDOW

        frames = contexts.karlin.reshape(-1, len(self.strands))[queries]
        law = frames[np.arange(len(queries)), np.where(frames["lam"] > 0, frames["lam"], NO_HIT).argmin(axis=1)]
        # BLAST+'s mean length counts sentinels, and the frames of a strand that is not searched.
        mean = (frames["length"] + (frames["length"] > 0)).sum(axis=1) - 1 - (self.strands != FRAMES[:CODON])
        mean //= len(FRAMES) if self.frame_group.contexts > 1 else 1
        margins = np.floor(np.log(law["k"] * mean * lengths) / law["h"] + 0.5)
        mean = np.maximum(mean - margins, 1)
        lengths = np.maximum(lengths - margins, 1)
        letters = self.statistics.database.real_letters // self.codon
        rate = np.log(np.where(letters > lengths, letters, lengths + margins) / lengths) * law["k"] / self.decay
        has_near = mean * lengths > 8 * WINDOW**2

        def cutoff(cells: Array | float) -> Array:
            return np.asarray(np.floor(np.log((rate * cells).clip(1e-300)) / law["lam"]) + 1).astype(np.int64)

        least = contexts.ungapped_cutoffs.reshape(-1, len(self.strands)).min(axis=1)[queries]
        near = np.maximum(cutoff(WINDOW**2 / self.near_share), least) * has_near
        return near, cutoff(mean * lengths / 4 / (1 - self.near_share * has_near))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GappedChainLinker(ChainLinker):
    """It links the gapped HSPs of two proteins: only near ones before the traceback, and any after it."""

    near_share: ClassVar[float] = 1.0
    is_preliminary: bool = False

    def preliminary(self, contexts: Contexts, hsps: Array, lengths: Array) -> Array:
        return dataclasses.replace(self, is_preliminary=True).final(contexts, hsps, hsps["score"], lengths)[0]

    def _chain_cutoffs(self, contexts: Contexts, queries: Array, lengths: Array) -> tuple[Array, Array]:
        near = contexts.ungapped_cutoffs[queries].astype(np.int64)
        return near * self.is_preliminary, np.zeros_like(near)


@functools.cache
def _chances() -> Array:
    rows = read_tables("sum_statistics.txt").values()
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])


def _boxes(hsps: Array) -> Array:
    return np.column_stack([hsps[name] for name in ("q_start", "s_start", "q_end", "s_end")])


def _pair_spaces(karlin: Array, subject_room: Array) -> Array:
    spaces: Array = (karlin["length"] - karlin["length_adjustment"]).clip(1).astype(float) * subject_room.clip(1)
    return spaces


def _restored(order: Array, values: Array) -> Array:
    restored = np.empty_like(values)
    restored[order] = values
    return restored
