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
from gpublast.blast.engine import Engine
from gpublast.blast.hsp import starts_run
from gpublast.blast.plan import Plan
from gpublast.blast.pssm.build import build_pssm
from gpublast.blast.pssm.checkpoint import read_checkpoint
from gpublast.blast.pssm.held_results import HeldResults
from gpublast.blast.pssm.msa import read_msa
from gpublast.blast.pssm.probes import Probe, alone, make_probe, masked_again, own_karlin, profile_pass
from gpublast.blast.pssm.pssm import KarlinParameters, Pssm, Query, Scorer
from gpublast.blast.pssm.saving import Saved, Saver
from gpublast.blast.results import Iteration, ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.query_setup import Batch, QueryChunk
from gpublast.errors import InputError, SettingError
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.pssm.profile_weights import stack
from gpublast.kernels.layout import Array, O, X
from gpublast.options.groups import Options
from gpublast.seqio.alphabets import PROTEIN
from gpublast.seqio.records import Records, id_of
from gpublast.stats.matrices import background
from gpublast.stats.statistics import GappedStatistics

_log = logging.getLogger("gpublast")


@dataclass
class _Course:
    """One query's way through the rounds."""

    number: int  # in the file, from 0
    id: str
    title: str
    query: Query
    plain: Contexts  # the query alone, as the first round masks it
    probe: Probe | None = None  # for the next round
    included: Array = field(default_factory=lambda: np.empty(0, np.int32))  # the last round's subjects
    rounds: list[Callable[[], ResultBlock]] = field(default_factory=list)  # each reads the results back
    saved: list[Saved] = field(default_factory=list)
    digests: set[bytes] = field(default_factory=set)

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
        matrix = plan.statistics.matrix
        usual = KarlinParameters(*matrix.ungapped_parameters(background()[None])[0].tolist())
        self._scorer = Scorer(matrix, plan.statistics.gap_costs, usual)
        alignments = [Path(plan.options.psi.in_msa)] if plan.options.psi.in_msa else []
        self._saver = Saver(plan.options.psi, self._scorer, inputs + alignments)
        self.forgets_unreported = False  # whether subjects past the limit on targets stay out of the next PSSM
        self._start = _first_pssm(plan.options, self._scorer)

    def result_blocks(self, engine: Engine, blocks: Iterable[Records]) -> Iterator[ResultBlock]:
        if self._start:
            _, title, letters = self._start.query
            blocks = [Records("the PSSM", [title.encode()], PROTEIN.decode(letters).encode() + b"\0")]
        self._saver.count = engine.checkpoint.pssms
        yield from engine.result_blocks(blocks, self._batches)
        self._saver.finish()

    def _batches(self, engine: Engine, prepared: Iterable[QueryChunk], scheduler: Scheduler) -> Iterator[ResultBlock]:
        parts = []
        for chunk in prepared:
            parts.append(chunk)
            if chunk.is_last:
                courses = [self._course(chunk.batch, at) for at in range(len(chunk.batch.ids))]
                self._follow(engine, scheduler, courses, parts, HeldResults(engine.budget))
                self._saver.save([saved for course in courses for saved in course.saved])
                parts = []
                engine.checkpoint.pssms = self._saver.count
                while courses:
                    *earlier, last = courses.pop(0).rounds
                    yield from (read() for read in earlier)
                    block = last()
                    assert block.iteration
                    yield dataclasses.replace(block, iteration=block.iteration._replace(is_last=True))

    def _course(self, batch: Batch, at: int) -> _Course:
        number = batch.first + at
        title = batch.titles[at]
        plain = alone(batch.queries, at)
        if pssm := self._start:
            probe = make_probe(self._plan, self._scorer, plain, pssm)
            saved = Saved(pssm, (None, None, pssm.ungapped, probe.gapped))
            return _Course(number, id_of(title) or pssm.query.id, title, pssm.query, plain, probe, saved=[saved])
        letters = plain.letters.letters[:-1]
        query = Query(f"Query_{number + 1}", title.partition("\t")[0], np.where(letters == O, np.uint8(X), letters))
        return _Course(number, batch.ids[at], title, query, plain)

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
                ids = [course.id for course in courses]
                titles = [course.title for course in courses]
                batch = Batch(
                    plan,
                    first,
                    ids,
                    titles,
                    traced.karlin["length"],
                    traced,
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
            iteration = Iteration(
                number, converged, course.included, gapped.k, len(found.table), bool(is_bare), course.number
            )
            batch = dataclasses.replace(found.batch, plan=self._plan)  # an iteration's own plan holds large tables
            best = found.best(self._plan.targets)
            course.rounds.append(held.add(dataclasses.replace(best, plan=self._plan, batch=batch, iteration=iteration)))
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
        stop = "%s: stopped after round %d, since %s"
        if (pssm := build_pssm(scorer, course.query, cells, self._psi.pseudocount)) is None:
            _log.warning(stop, course.id, len(course.rounds), "its hits give a PSSM with no statistics")
            return
        ungapped, gapped = (used.ungapped, used.gapped) if used else (own_karlin(plain), scorer.standard)
        course.saved = self._saver.wanted([*course.saved, Saved(pssm, (own_karlin(plain), gapped, ungapped, gapped))])
        if goes_on and self._psi.num_iterations == 0 and course.repeats(pssm):
            _log.warning(stop, course.id, len(course.rounds), "its rounds repeat and would never converge")
        elif goes_on:
            course.probe = make_probe(self._plan, scorer, masked_again(self._plan, plain), pssm)


def _stacked(query: Query, found: ResultBlock, is_included: Array) -> Array:
    table = found.table[is_included]
    starts = found.columns[is_included]
    places = starts_run(table, "subject_number").cumsum(), table["query_start"] - 1, starts, starts + table["length"]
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
