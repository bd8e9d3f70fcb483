"""Each stage's hits for one query and one subject: how a row that differs from BLAST+'s gets traced."""

from collections.abc import Callable

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.stages.query_setup import Batch, QueryChunk
from gpublast.db.store import Store
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.translation import FRAMES


class Explainer:
    def __init__(self, query_id: str, subject_id: str, store: Store, plan: Plan, say: Callable[[str], None]) -> None:
        self._query_id, self._strands, self._say, self._met_query = query_id, plan.strands, say, False
        self._program, self._frames = plan.program, plan.whole.subjects
        self._subjects = store.find([subject_id])[subject_id]
        if not self._subjects:
            raise InputError(f"the database has no sequence with the id {subject_id}")

    def start(self, chunk: QueryChunk) -> None:
        for query in np.flatnonzero((np.array(chunk.batch.ids, object) == self._query_id) & chunk.batch.is_searched):
            self._met_query, contexts, context = True, chunk.contexts, query * len(self._strands)
            self._say(
                f"prepare    query from {chunk.start + 1}: ungapped cutoff {contexts.ungapped_cutoffs[context]}, "
                f"X-drop {contexts.xdrops[context]}, gapped cutoff {contexts.cutoffs[context]}"
            )

    def show(self, stage: str, batch: Batch, hits: Array, chunk: QueryChunk | None = None) -> None:
        """Positions on the minus strand count along the query's reverse complement, and those in a frame along that."""
        for hit in hits[np.isin(hits["subject"] // self._frames, self._subjects)]:
            query, strand = divmod(hit["context"], len(self._strands))
            start, name = chunk.offsets[strand] if chunk else 0, "query" if self._strands[strand] > 0 else "minus"
            name = f"query frame {self._strands[strand]:+}" if self._program.translates_queries else name
            frame = f" frame {FRAMES[hit['subject'] % self._frames]:+}" * self._program.translates_subjects
            if batch.ids[query] == self._query_id:
                self._say(
                    f"{stage:10} {name} {start + hit['q_start'] + 1}-{start + hit['q_end']}, "
                    f"subject{frame} {hit['s_start'] + 1}-{hit['s_end']}, score {hit['score']}"
                    + (f", E-value {hit['evalue']:.3g}" if hit["evalue"] or stage in ("merge", "traceback") else "")
                )

    def finish(self) -> None:
        if not self._met_query:
            raise InputError(f"no query has the id {self._query_id}")
