"""Gapped extension in profiles, by the extenders of any protein search with the two sides exchanged."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.arrays import batches, joined_records, spread
from gpublast.blast.contexts import Contexts
from gpublast.blast.domains.profile_subjects import Consensus, Run, frequencies_of, profile_of
from gpublast.blast.domains.transposing import as_contexts, as_subjects, transpose
from gpublast.blast.hsp import by_score, joined, purge_common_endpoints
from gpublast.blast.hsp_store import only
from gpublast.blast.stages.extension.extenders import Extender, Scorer
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender, GappedExtender
from gpublast.execution.backends import Rows
from gpublast.kernels.common.containment import drop_contained
from gpublast.kernels.cpu.composition.rescore import find_low_complexity
from gpublast.kernels.cpu.extend.gap_lists import GAP, transpose_gaps, with_gap_list
from gpublast.kernels.cpu.extend.traceback import trace
from gpublast.kernels.cpu.pssm.pair_rescale import rescaled_profiles
from gpublast.kernels.cpu.pssm.profile_columns import Defaults, make_columns
from gpublast.kernels.cpu.pssm.profile_rescale import Columns
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import CODON, HSP, Array, Profile, Sequences

_ROWS_AT_ONCE = 1 << 13  # whose tables stay in a core's cache


@dataclass(frozen=True, eq=False, repr=False)
class ProfileExtender(Extender):
    """Final alignments have the profiles' own scores. Preliminary ones always do."""

    has_gaps: ClassVar[bool] = True
    ranks_rounded_scores: ClassVar[bool] = True
    transposed: GappedExtender
    profile_scale: int
    strands: tuple[int, ...]  # of a query's contexts

    @property
    def scale(self) -> int:  # type: ignore[override]
        return self.profile_scale

    @property
    def evalue_stretch(self) -> int:
        return self.transposed.evalue_stretch

    def hit_list_size(self, targets: int) -> int:
        return self.transposed.hit_list_size(targets)

    def scorer(self, contexts: Contexts) -> Scorer:
        """A profile is a context of the kernels' once for each cutoff that its queries have."""
        queries = as_subjects(contexts, np.arange(len(contexts.cutoffs)))

        def score(seeds: Rows, subjects: Sequences) -> tuple[Array, int]:
            assert isinstance(subjects, Consensus)
            if not len(seeds):
                return seeds, 0
            examples, kinds = distinct(joined(seeds["subject"], contexts.cutoffs[seeds["context"]]))
            owners = seeds["subject"][examples]
            cutoffs = contexts.cutoffs[seeds["context"][examples]] * np.int32(self.profile_scale)
            profile = _chosen(subjects, owners)
            transpose(seeds)["context"] = kinds
            hsps, extensions = self.transposed.scorer(as_contexts(profile, cutoffs))(seeds, queries)
            hsps["context"] = owners[hsps["context"]]
            return by_score(transpose(hsps)), extensions

        return score

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        assert isinstance(subjects, Consensus)
        numbers = self._strands_of(hsps["context"])
        queries = as_subjects(contexts, numbers)
        places = np.empty(len(contexts.cutoffs), np.int32)
        places[numbers] = np.arange(len(numbers))
        hsps = transpose(hsps.copy())
        hsps["subject"] = places[hsps["subject"]]
        aligned = [np.empty(0, HSP)]
        gap_lists = [np.empty(0, GAP)]
        gaps = 0
        for traced, gap_list in self._traced(by_score(hsps), subjects, queries):
            traced["script_start"] += gaps
            traced["script_end"] += gaps
            gaps += len(gap_list)
            aligned.append(traced)
            gap_lists.append(gap_list)
        hsps = joined_records(aligned)
        gap_list = np.concatenate(gap_lists)
        transpose_gaps(hsps, gap_list)
        hsps["subject"] = numbers[hsps["subject"]]
        return by_score(transpose(hsps)), gap_list

    def _strands_of(self, contexts: Array) -> Array:
        """Return all the contexts of these contexts' strands, with each strand's in ascending order of frame."""
        frames = self.transposed.frame_group.subjects
        firsts = contexts[distinct(contexts // frames)[0], None] // frames * frames
        is_minus = np.take(self.strands, firsts % len(self.strands)) < 0
        numbers: Array = (firsts + np.where(is_minus, CODON - 1 - np.arange(frames), np.arange(frames))).ravel()
        return numbers

    def _traced(self, hsps: Array, subjects: Consensus, queries: Sequences) -> Iterator[tuple[Array, Array]]:
        """Yield the alignments of these transposed HSPs, some at a time, with their gap list."""
        for first, some, runs, consensus in _in_parts(hsps, subjects):
            contexts = as_contexts(profile_of(runs, consensus.starts))
            traced, gap_list = self.transposed.align(some, contexts, queries, np.diff(queries.starts) - 1)
            traced["context"] += first
            yield traced, gap_list


@dataclass(frozen=True, eq=False, repr=False)
class RescalingProfileExtender(ProfileExtender):
    """A profile's scores are multiplied so that they have this lambda against the whole query's composition."""

    ungapped_lambda: float

    def _traced(self, hsps: Array, subjects: Consensus, queries: Sequences) -> Iterator[tuple[Array, Array]]:
        """Each HSP is a context of its own, since BLAST+ traces it even if it lies within another."""
        for first, some, runs, consensus in _in_parts(hsps, subjects):
            profile = profile_of(runs, consensus.starts)
            sizes = np.diff(profile.starts)[some["context"]]
            for part in batches(np.append(0, sizes.cumsum()), _ROWS_AT_ONCE):
                own = some[part].copy()
                owners = own["context"].copy()
                rescaled, is_fitted = rescaled_profiles(own, profile, queries, self.ungapped_lambda / self.scale)
                own["context"] = np.arange(len(own))
                traced, script = trace(only(own, is_fitted), rescaled, queries, self.transposed.final)
                traced["context"] = first + owners[traced["context"]]
                yield with_gap_list(traced, script)

    def align(self, hsps: Array, contexts: Contexts, subjects: Sequences, lengths: Array) -> tuple[Array, Array]:
        traced, gap_list = super().align(hsps, contexts, subjects, lengths)
        kept = drop_contained(purge_common_endpoints(by_score(transpose(traced))))
        return by_score(transpose(kept)), gap_list


@dataclass(frozen=True, eq=False, repr=False)
class CompositionProfileExtender(ProfileExtender):
    """A profile is made anew from its frequencies, and rescaled for the query's composition, as in PSI-BLAST."""

    defaults: Defaults

    @property
    def scale(self) -> int:  # type: ignore[override]
        return self.transposed.scale

    def _traced(self, hsps: Array, subjects: Consensus, queries: Sequences) -> Iterator[tuple[Array, Array]]:
        assert isinstance(self.transposed, CompositionExtender)
        extender = self.transposed
        if len(self.strands) > 1:  # BLAST+ masks a whole frame here, and not the window that an HSP sees
            extender = dataclasses.replace(extender, low_complexity=find_low_complexity(queries))
        for first, some, runs, consensus in _in_parts(hsps, subjects):
            columns = make_columns(frequencies_of(runs), consensus, self.defaults)
            some = only(some, columns.lams[some["context"]] > 0)
            if len(some):
                plain = Profile(consensus.letters.astype(np.int32), consensus.starts, extender.matrix.scores)
                fitting = self._fitting(extender, columns, subjects.numbers[first:])
                traced, gap_list = fitting.align(some, as_contexts(plain), queries, np.diff(queries.starts) - 1)
                traced["context"] += first
                yield traced, gap_list

    def _fitting(self, extender: CompositionExtender, columns: Columns, numbers: Array) -> CompositionExtender:
        """Return the extender for some profiles' columns. `numbers` start with theirs in the database."""
        return dataclasses.replace(extender, columns=columns)


def _in_parts(hsps: Array, subjects: Consensus) -> Iterator[tuple[int, Array, list[Run], Sequences]]:
    """Yield a few profiles at a time: the first's place, their HSPs counted from it, their rows and their letters."""
    for part in batches(subjects.starts, _ROWS_AT_ONCE):
        some = hsps[slice(*hsps["context"].searchsorted([part.start, part.stop]))].copy()
        some["context"] -= part.start
        starts = subjects.starts[part.start : part.stop + 1]
        consensus = Sequences(subjects.letters[starts[0] : starts[-1]], starts - starts[0])
        yield part.start, some, subjects.database.runs(subjects.numbers[part]), consensus


def _chosen(subjects: Consensus, places: Array) -> Profile:
    """Return a context for each of these profiles, which may repeat. No others are read."""
    examples, which = distinct(places)
    sizes = np.diff(subjects.starts)[places[examples]]
    starts = np.append(0, sizes.cumsum())
    profile = profile_of(subjects.database.runs(subjects.numbers[places[examples]]), starts)
    rows = profile.rows.take(spread(starts[which], starts[which + 1]))
    return Profile(rows, np.append(0, sizes[which].cumsum()), profile.scores)
