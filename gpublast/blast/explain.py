"""Show each stage's HSPs for one query and one subject, which is how a row that differs from BLAST+'s gets traced."""

from collections.abc import Callable, Iterable

import numpy as np

from gpublast.blast.hsp import by_score
from gpublast.blast.hsp_store import HspStore
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.preliminary import PreliminaryResult
from gpublast.blast.stages.query_setup import Batch, QueryChunk
from gpublast.blast.stages.traceback import TracebackResult
from gpublast.blast.watcher import Watcher
from gpublast.db.store import Store
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.translation import FRAMES


class Explainer(Watcher):
    def __init__(self, query_id: str, subject_id: str, store: Store, plan: Plan, say: Callable[[str], None]) -> None:
        from gpublast.db.finding.first_words import find_records

        self.sequences = np.array(find_records(store, [subject_id])[subject_id])  # those that have the id
        if not len(self.sequences):
            raise InputError(f"the database has no sequence with the id {subject_id}")
        self.query_id = query_id
        self._plan = plan
        self._say = say
        self._met_query = False

    def pass_started(self, hit_list: PreliminaryHitList) -> None:
        chunk = hit_list.chunk
        contexts = chunk.contexts
        for query in np.flatnonzero((np.array(chunk.batch.ids, object) == self.query_id) & chunk.batch.is_searched):
            self._met_query = True
            context = query * len(self._plan.strands)
            self._say(
                f"prepare    query from {chunk.start + 1}: ungapped cutoff {contexts.ungapped_cutoffs[context]}, "
                f"X-drop {contexts.xdrops[context]}, gapped cutoff {contexts.cutoffs[context]}"
            )

    def range_searched(self, hit_list: PreliminaryHitList, result: PreliminaryResult) -> None:
        chunk = hit_list.chunk
        self._show("ungapped", chunk.batch, result.seeds.blocks(), chunk)
        self._show("gapped", chunk.batch, result.hsps.blocks(), chunk)

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        if hit_list.chunk.is_last:
            self._show("merge", hit_list.chunk.batch, map(by_score, hsps.blocks()))

    def traced(self, batch: Batch, result: TracebackResult) -> None:
        self._show("traceback", batch, [result.alignments])

    def search_ended(self) -> None:
        if not self._met_query:
            raise InputError(f"no query has the id {self.query_id}")

    def _show(self, stage: str, batch: Batch, blocks: Iterable[Array], chunk: QueryChunk | None = None) -> None:
        for hsps in blocks:
            for hsp in hsps[np.isin(hsps["subject"] // self._plan.whole.subjects, self.sequences)]:
                query, context = divmod(hsp["context"], len(self._plan.strands))
                if batch.ids[query] == self.query_id:
                    self._say(self._line(stage, hsp, context, chunk.offsets[context] if chunk else 0))

    def _line(self, stage: str, hsp: np.void, context: int, offset: int) -> str:
        """Positions on the minus strand count along the query's reverse complement, and those in a frame along that."""
        program = self._plan.program
        strand = self._plan.strands[context]
        query = "query" if strand > 0 else "minus"
        if program.translates_queries:
            query = f"query frame {strand:+}"
        subject = "subject"
        if program.translates_subjects:
            subject = f"subject frame {FRAMES[hsp['subject'] % len(FRAMES)]:+}"
        evalue = f", E-value {hsp['evalue']:.3g}" if hsp["evalue"] or stage in ("merge", "traceback") else ""
        return (
            f"{stage:10} {query} {offset + hsp['q_start'] + 1}-{offset + hsp['q_end']}, "
            f"{subject} {hsp['s_start'] + 1}-{hsp['s_end']}, score {hsp['score']}{evalue}"
        )
