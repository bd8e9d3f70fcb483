"""One search with the PSSM of a checkpoint, as tblastn makes it."""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpublast.blast.duplicates.originals import ReadAhead
from gpublast.blast.engine import Engine
from gpublast.blast.plan import Plan
from gpublast.blast.pssm.checkpoint import read_checkpoint
from gpublast.blast.pssm.probes import make_probe, profile_pass
from gpublast.blast.pssm.pssm import KarlinParameters, Scorer
from gpublast.blast.results import ResultBlock
from gpublast.blast.stages.query_setup import QueryChunk, known
from gpublast.execution.scheduler import Scheduler
from gpublast.seqio.records import Records, id_of
from gpublast.stats.statistics import GappedStatistics


class SingleSearch:
    def __init__(self, plan: Plan) -> None:
        assert isinstance(plan.statistics, GappedStatistics)
        assert plan.options.psi.in_pssm is not None
        self._scorer = Scorer(plan.statistics.matrix, plan.statistics.gap_costs)
        self._pssm = read_checkpoint(Path(plan.options.psi.in_pssm), self._scorer)

    def result_blocks(
        self, engine: Engine, _: Iterable[Records], read_ahead: ReadAhead | None
    ) -> Iterator[ResultBlock]:
        records = [self._pssm.query.records()][engine.checkpoint.first :]
        return engine.result_blocks(records, read_ahead, self._search)

    def _search(self, engine: Engine, prepared: Iterable[QueryChunk], scheduler: Scheduler) -> Iterator[ResultBlock]:
        """A PSSM is searched whole, however long it is."""
        for plain in (chunk.batch for chunk in prepared if chunk.is_last):
            probe = make_probe(plain.plan, self._scorer, plain.queries, self._pssm)
            plan, scored, traced = profile_pass(plain.plan, self._scorer, [probe])
            for name in KarlinParameters._fields:  # reports show the ungapped parameters of the query alone
                traced.karlin[name] = plain.queries.karlin[name]
            query = self._pssm.query
            ids = [id_of(plain.titles[0]) or query.id]
            batch = dataclasses.replace(plain, plan=plan, ids=ids, defline=query.defline, contexts=known(traced))
            yield from engine.search([QueryChunk(batch, scored, 0, (0,), 0)], scheduler)
