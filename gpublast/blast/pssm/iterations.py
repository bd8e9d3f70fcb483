"""PSI-BLAST's loop: each round's hits make the PSSM that the next one searches with.

A batch of queries shares every pass over the database, and a query leaves it once it is done. The rounds are held
until the last query is, and are then handed out query by query.
"""

import dataclasses
import functools
import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.duplicates.originals import ReadAhead
from gpublast.blast.engine import Engine
from gpublast.blast.hsp import starts_run
from gpublast.blast.plan import Plan
from gpublast.blast.pssm.build import build_pssm
from gpublast.blast.pssm.checkpoint import read_checkpoint
from gpublast.blast.pssm.held_results import HeldResults
from gpublast.blast.pssm.msa import read_msa
from gpublast.blast.pssm.probes import Probe, alone, make_probe, masked_again, own_karlin, profile_pass
from gpublast.blast.pssm.pssm import Pssm, Query, Scorer
from gpublast.blast.pssm.saving import Saved, Saver
from gpublast.blast.results import Iteration, ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.query_setup import Batch, QueryChunk, known
from gpublast.errors import InputError, SettingError
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.pssm.profile_weights import stack
from gpublast.kernels.layout import Array, O, X
from gpublast.options.groups import Options
from gpublast.seqio.records import Records, id_of
from gpublast.stats.statistics import GappedStatistics

_log = logging.getLogger("gpublast")


@dataclass(frozen=True, eq=False)
class _LastRound(ResultBlock):
    """It brings what must be done under the query's name, and under that of each duplicate."""

    saved: tuple[Saved, ...] = ()
    why_stopped: str = ""


@dataclass
class _Course:
    """One query's way through the rounds."""

    alone: Batch  # the query, as reports show it
    query: Query
    plain: Contexts  # the query alone, as the first round masks it
    probe: Probe | None = None  # for the next round
    included: Array = field(default_factory=lambda: np.empty(0, np.int32))  # the last round's subjects
    rounds: list[Callable[[], ResultBlock]] = field(default_factory=list)  # each reads the results back
    saved: list[Saved] = field(default_factory=list)
    digests: set[bytes] = field(default_factory=set)
    why_stopped: str = ""  # if that needs a warning

    def repeats(self, pssm: Pssm) -> bool:
        """Whether an earlier round also ended with this PSSM and these subjects."""
        before = len(self.digests)
        self.digests.add(hashlib.sha256(pssm.frequencies.tobytes() + self.included.tobytes()).digest())
        return len(self.digests) == before


class Iterations:
    def __init__(self, plan: Plan, inputs: list[Path]) -> None:
        """No PSSM is saved over one of the `inputs`."""
        assert isinstance(plan.statistics, GappedStatistics)
        self._plan = plan
        self._psi = plan.options.psi
        self._scorer = Scorer(plan.statistics.matrix, plan.statistics.gap_costs)
        alignments = [Path(plan.options.psi.in_msa)] if plan.options.psi.in_msa else []
        self._saver = Saver(plan.options.psi, self._scorer, inputs + alignments)
        self.forgets_unreported = False  # whether subjects past the limit on targets stay out of the next PSSM
        self.keeps_whole_rounds = False  # whether results have their PSSM, and the subjects past that limit
        self._start = _first_pssm(plan.options, self._scorer)

    def result_blocks(
        self, engine: Engine, blocks: Iterable[Records], read_ahead: ReadAhead | None
    ) -> Iterator[ResultBlock]:
        if self._start:
            blocks = [self._start.query.records()]
        self._saver.count = engine.checkpoint.pssms
        for block in engine.result_blocks(blocks, read_ahead, self._batches):
            if isinstance(block, _LastRound):
                self._conclude(block)
                engine.checkpoint.pssms = self._saver.count
            yield block
        self._saver.finish()

    def _conclude(self, last: _LastRound) -> None:
        assert last.iteration
        batch = last.batch
        if last.why_stopped:
            _log.warning("%s: stopped after round %d, since %s", batch.ids[0], last.iteration.number, last.why_stopped)
        for saved in last.saved:
            query = saved.pssm.query if self._start else _named(saved.pssm.query.letters, batch)
            self._saver.save(saved._replace(pssm=dataclasses.replace(saved.pssm, query=query)))

    def _batches(self, engine: Engine, prepared: Iterable[QueryChunk], scheduler: Scheduler) -> Iterator[ResultBlock]:
        parts = []
        for chunk in prepared:
            parts.append(chunk)
            if chunk.is_last:
                courses = [self._course(chunk.batch, at) for at in range(len(chunk.batch.ids))]
                self._follow(engine, scheduler, courses, parts, HeldResults(engine.budget))
                parts = []
                while courses:
                    course = courses.pop(0)
                    *earlier, last = course.rounds
                    yield from (read() for read in earlier)
                    block = last()
                    assert block.iteration
                    fields = vars(dataclasses.replace(block, iteration=block.iteration._replace(is_last=True)))
                    saved = tuple(self._saver.wanted(course.saved))
                    yield _LastRound(**fields, saved=saved, why_stopped=course.why_stopped)

    def _course(self, batch: Batch, at: int) -> _Course:
        plain = alone(batch.queries, at)
        its = _alone(batch, at, plain)
        if pssm := self._start:
            probe = make_probe(self._plan, self._scorer, plain, pssm)
            saved = Saved(pssm, (None, None, pssm.ungapped, probe.gapped))
            its = dataclasses.replace(its, ids=[id_of(batch.titles[at]) or pssm.query.id], defline=pssm.query.defline)
            return _Course(its, pssm.query, plain, probe, saved=[saved])
        letters = plain.letters.letters[:-1]
        return _Course(its, _named(np.where(letters == O, np.uint8(X), letters), its), plain)

    def _follow(
        self, engine: Engine, scheduler: Scheduler, courses: list[_Course], parts: list[QueryChunk], held: HeldResults
    ) -> None:
        """Run iterations until every query is done. `parts` are the query chunks of the first."""
        first = parts[0].batch.first
        passes = 0
        while courses:
            if probes := [course.probe for course in courses if course.probe]:
                with engine.tally.timing("prepare"):
                    plan, scored, traced = profile_pass(self._plan, self._scorer, probes)
                ids = [course.alone.ids[0] for course in courses]
                titles = [course.alone.titles[0] for course in courses]
                batch = Batch(
                    plan,
                    first,
                    ids,
                    titles,
                    traced.karlin["length"],
                    known(traced),
                    [probe.plain.masked for probe in probes].__getitem__,
                    np.ones(len(ids), bool),
                    positions=parts[0].batch.positions,
                )
                parts = [QueryChunk(batch, scored, 0, (0,), 0, passes)]
            passes += len(parts)
            units = (
                functools.partial(self._advance, courses[query], found.only(query), held)
                for found in engine.search(parts, scheduler)
                for query in found.queries
            )
            for tally in scheduler.local.map(units):
                engine.tally.add(tally)
            courses = [course for course in courses if course.probe]

    def _advance(self, course: _Course, found: ResultBlock, held: HeldResults) -> SearchStatistics:
        """Take a query's round, and leave it a probe only if there is to be another."""
        psi = self._psi
        number = len(course.rounds) + 1
        used = course.probe
        tally = SearchStatistics()
        with held.room_for(found), tally.timing("prepare"):
            found = found.best(self._plan.targets) if self.forgets_unreported else found
            is_included = found.table["evalue"] < psi.inclusion_ethresh
            included = found.table["subject_number"][is_included]
            converged = number > 1 and len(found.table) > 0 and set(included.tolist()) <= set(course.included.tolist())
            gapped = used.gapped if used else self._scorer.standard
            is_bare = used and not used.pssm.frequencies.any()
            iteration = Iteration(number, converged, course.included, gapped.k, len(found.table), bool(is_bare))
            iteration = iteration._replace(pssm=used.pssm if used and self.keeps_whole_rounds else None)
            shown = found.best(len(found.table) if self.keeps_whole_rounds else self._plan.targets)
            course.rounds.append(held.add(_reported(shown, course, iteration)))
            course.included = included
            course.probe = None
            goes_on = not converged and number != psi.num_iterations
            if not len(found.table):
                course.saved += course.saved[-1:] * psi.save_pssm_after_last_round  # BLAST+ numbers it again
            elif goes_on or psi.save_pssm_after_last_round:
                self._remodel(course, _stacked(course.query, found, is_included), used, goes_on)
        return tally

    def _remodel(self, course: _Course, cells: Array, used: Probe | None, goes_on: bool) -> None:
        scorer = self._scorer
        plain = used.plain if used else course.plain
        if (pssm := build_pssm(scorer, course.query, cells, self._psi.pseudocount)) is None:
            course.why_stopped = "its hits give a PSSM with no statistics"
            return
        ungapped, gapped = (used.ungapped, used.gapped) if used else (own_karlin(plain), scorer.standard)
        course.saved = self._saver.wanted([*course.saved, Saved(pssm, (own_karlin(plain), gapped, ungapped, gapped))])
        if goes_on and self._psi.num_iterations == 0 and course.repeats(pssm):
            course.why_stopped = "its rounds repeat and would never converge"
        elif goes_on:
            course.probe = make_probe(self._plan, scorer, masked_again(self._plan, plain), pssm)


def _alone(batch: Batch, at: int, plain: Contexts) -> Batch:
    """Return one query of a batch as a batch of its own."""
    one = slice(at, at + 1)
    return dataclasses.replace(
        batch,
        first=batch.first + at,
        ids=batch.ids[one],
        titles=batch.titles[one],
        lengths=batch.lengths[one],
        contexts=known(plain),
        mask_of=[plain.masked].__getitem__,
        is_searched=batch.is_searched[one],
        whole_lengths=batch.whole_lengths and batch.whole_lengths[one],
        places=batch.places and batch.places[one],
        records=batch.records and batch.records.part(at, at + 1),
    )


def _named(letters: Array, batch: Batch) -> Query:
    """Return a batch's only query as its PSSMs name it."""
    return Query(f"Query_{batch.first + 1}", batch.titles[0].partition("\t")[0], letters)


def _reported(found: ResultBlock, course: _Course, iteration: Iteration) -> ResultBlock:
    """Make a round into a block of its query alone, which does not keep the iteration's large tables."""
    query = found.queries.start
    contexts = dataclasses.replace(course.plain, karlin=found.batch.queries.karlin[query : query + 1].copy())
    has_range = found.batch.whole_lengths or found.plan.query.query_loc
    whole_lengths = course.alone.whole_lengths if has_range else None
    batch = dataclasses.replace(course.alone, contexts=known(contexts), whole_lengths=whole_lengths)
    owners = np.zeros(len(found.owners), np.int64)
    return dataclasses.replace(
        found, plan=batch.plan, batch=batch, queries=range(1), owners=owners, iteration=iteration
    )


def _stacked(query: Query, found: ResultBlock, is_included: Array) -> Array:
    table = found.table[is_included]
    starts = found.columns[is_included]
    firsts = table["query_start"] - 1 - found.plan.query.offset
    places = starts_run(table, "subject_number").cumsum(), firsts, starts, starts + table["length"]
    return stack(query.letters, found.rows, np.column_stack(places))


def _first_pssm(options: Options, scorer: Scorer) -> Pssm | None:
    """Read the PSSM of the checkpoint or the alignment that the search starts from, if there is one."""
    psi = options.psi
    if psi.in_msa is not None and psi.in_pssm is not None:
        raise SettingError("give `in_msa` or `in_pssm`, not both")
    for name in ("msa_master_idx", "ignore_msa_master"):
        if getattr(psi, name) and psi.in_msa is None:
            raise SettingError(f"`{name}` needs `in_msa`")
    if psi.in_pssm is not None:
        saved = read_checkpoint(Path(psi.in_pssm), scorer)
        if options.scoring.comp_based_stats and not saved.frequencies.any():
            _log.warning(
                "%s has no frequencies, so composition-based statistics rescore with the plain matrix", psi.in_pssm
            )
        return saved
    if psi.in_msa is None:
        return None
    if psi.pseudocount:
        _log.warning("as in BLAST+, the alignment's PSSM has adaptive pseudocounts: yours apply to the later ones")
    query, cells = read_msa(Path(psi.in_msa), psi.msa_master_idx or 1)
    if (pssm := build_pssm(scorer, query, cells, 0, not psi.ignore_msa_master)) is None:
        raise InputError(f"{psi.in_msa}: the alignment gives a PSSM with no statistics")
    return pssm
