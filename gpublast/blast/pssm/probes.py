"""The plan and the contexts that take PSI-BLAST's PSSMs through the usual stages."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.plan import Plan
from gpublast.blast.pssm.pssm import KarlinParameters, Pssm, Rescaling, Scorer
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding
from gpublast.kernels.cpu.composition.adjust_matrix import SCALE
from gpublast.kernels.cpu.pssm.profile_rescale import Columns
from gpublast.kernels.layout import CODES, MASKED, NEVER, NO_HIT, SENTINEL, Array, Profile, Sequences, X
from gpublast.stats.statistics import KARLIN, LN2, PROFILE_KARLIN, GappedStatistics, ProfileStatistics, karlin_of


@dataclass(frozen=True)
class Probe:
    """A PSSM, with all that an iteration needs to search with it."""

    pssm: Pssm
    plain: Contexts  # the query alone, as this round masks it
    ungapped: KarlinParameters
    gapped: KarlinParameters
    rescaling: Rescaling | None


def make_probe(plan: Plan, scorer: Scorer, plain: Contexts, pssm: Pssm) -> Probe:
    """Make a probe. Karlin parameters that a checkpoint lacks, or has for other gap costs, are computed."""
    ungapped = pssm.ungapped or own_karlin(plain)
    rescaling = None
    rows = plain.profile.rows[:-1]
    gapped = scorer.gapped(ungapped)
    if pssm.gapped and math.isclose(pssm.gapped.lam, gapped.lam):
        gapped = pssm.gapped
    if isinstance(plan.extender, CompositionExtender):
        rescaling = scorer.rescaling(np.where(rows == MASKED, X, rows), pssm.frequencies)
    return Probe(pssm, plain, ungapped, gapped, rescaling)


def own_karlin(plain: Contexts) -> KarlinParameters:
    return KarlinParameters(*plain.karlin[0][list(KarlinParameters._fields)].tolist())


def alone(contexts: Contexts, number: int) -> Contexts:
    first, stop = contexts.letters.starts[number : number + 2]
    one = slice(number, number + 1)
    letters = Sequences(contexts.letters.letters[first:stop], np.array([0, stop - first]))
    profile = Profile(contexts.profile.rows[first:stop], letters.starts, contexts.profile.scores)
    limits = contexts.ungapped_cutoffs[one], contexts.xdrops[one], contexts.cutoffs[one]
    return Contexts(letters, profile, contexts.masked[first:stop], contexts.karlin[one], *limits)


def masked_again(plan: Plan, plain: Contexts) -> Contexts:
    """Mask a query for a later iteration. As in BLAST+, masked letters stay X, and only new masks bar words."""
    if plan.masking.is_soft or not plain.masked.any():
        return plain
    rows = plain.profile.rows
    masked = np.zeros_like(plain.masked)
    if plan.masking.find:
        plan.masking.find(Sequences(_read_only(np.where(rows == MASKED, X, rows)), plain.letters.starts), masked)
    profile = plain.profile._replace(rows=np.where(masked, np.int32(MASKED), rows))
    karlin = karlin_of(profile, plan.statistics)
    earlier = rows if masked.any() else plain.earlier_rows  # BLAST+ loses the true letters only if it masks more
    return dataclasses.replace(plain, profile=profile, masked=masked, karlin=karlin, earlier_rows=earlier)


def profile_pass(plan: Plan, scorer: Scorer, probes: list[Probe]) -> tuple[Plan, Contexts, Contexts]:
    """Return the plan for these PSSMs, the contexts for the preliminary search, and those for the traceback."""
    assert isinstance(plan.statistics, GappedStatistics)
    assert isinstance(plan.seeding, NeighbourhoodSeeding)
    parts = [(p.letters.letters, p.profile.rows, p.masked, p.karlin) for p in (probe.plain for probe in probes)]
    codes, plain_rows, masked, own = map(np.concatenate, zip(*parts, strict=True))
    letters = Sequences(_read_only(codes), np.append(0, (own["length"] + 1).cumsum()))
    # Row 0 is the sentinel's, as in a matrix, since kernels pad with it.
    scores = _side_by_side([np.empty((0, CODES), np.int16), *(probe.pssm.scores for probe in probes)], NEVER)
    rows = np.where(codes == SENTINEL, 0, np.arange(1, len(scores))).astype(np.int32)
    words = dataclasses.replace(plan.seeding.words, table=_word_table(scores, np.append(True, masked)))
    statistics = ProfileStatistics(plan.statistics.matrix, plan.statistics.database, plan.statistics.gap_costs)
    evaluator = dataclasses.replace(plan.evaluator, statistics=statistics)
    plan = dataclasses.replace(plan, evaluator=evaluator, seeding=dataclasses.replace(plan.seeding, words=words))

    karlin = np.zeros(len(probes), PROFILE_KARLIN)
    is_valid = own["lam"] > 0
    karlin[list(KARLIN.names or ())] = own
    karlin[[*KarlinParameters._fields, "gapped_k"]] = [(*probe.ungapped, probe.gapped.k) for probe in probes]
    final = karlin.copy()
    profile = Profile(rows, letters.starts, scores)
    traced = profile
    if isinstance(plan.extender, CompositionExtender):  # BLAST+ gives it the K of the rescaled PSSM, even in mode 0
        rescalings = [probe.rescaling for probe in probes if probe.rescaling]
        if plan.extender.mode:  # it has scores of its own, and needs letters
            extender = dataclasses.replace(plan.extender, mode=1, columns=_columns(rescalings))
            plan = dataclasses.replace(plan, extender=extender)
            traced = Profile(plain_rows, letters.starts, plan.matrix.scores)
        final["gapped_k"] = [scorer.gapped(rescaling.law).k for rescaling in rescalings]
        is_valid &= final["gapped_k"] > 0

    cutoffs, ungapped_cutoffs, xdrops = np.full((3, len(karlin)), NO_HIT, np.int32)
    cutoffs[is_valid] = statistics.cutoffs(karlin[is_valid], plan.evalue * plan.extender.evalue_stretch)
    ungapped_cutoffs[is_valid] = np.minimum(plan.trigger(own[is_valid]), cutoffs[is_valid])
    xdrops[is_valid] = np.ceil(plan.xdrop_ungap * LN2 / karlin["lam"][is_valid])
    cutoffs[is_valid] = evaluator.cutoffs(karlin[is_valid], cutoffs[is_valid])
    plains = (probe.plain for probe in probes)
    earlier = np.concatenate([p.letters.letters if p.earlier_rows is None else p.earlier_rows for p in plains])
    scored = Contexts(letters, profile, masked, karlin, ungapped_cutoffs, xdrops, cutoffs, earlier.astype(np.int32))
    return plan, scored, dataclasses.replace(scored, profile=traced, karlin=final)


def _word_table(scores: Array, is_masked: Array) -> Array:
    """Pack the scores as kernels.common.twohit does. No letter is identical to a column, so only scores count."""
    return 16 * np.where(is_masked[:, None], NEVER, scores).astype(np.int32) - 1


def _read_only(letters: Array) -> Array:
    return np.frombuffer(letters.astype(np.uint8).tobytes(), np.uint8)


def _side_by_side(tables: list[Array], sentinel: float) -> Array:
    end = np.full((1, CODES), sentinel, tables[0].dtype)
    return np.concatenate([part for table in tables for part in (table, end)])


def _columns(rescalings: list[Rescaling]) -> Columns:
    log_ratios, usual, laws = map(list, zip(*rescalings, strict=True))
    scores = _side_by_side(usual, NEVER)
    reach = int(np.abs(scores[scores != NEVER]).max(initial=0))
    return Columns(_side_by_side(log_ratios, -np.inf), scores, np.array([law.lam for law in laws]) / SCALE, reach)
