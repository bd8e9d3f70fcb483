"""Each stage's hits for one query and one subject: how a row that differs from BLAST+'s gets traced."""

from collections.abc import Callable

import numpy as np

from gpublast.database.store import Store
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.pipeline.prepare import Batch


class Explainer:
    def __init__(self, query_id: str, subject_id: str, store: Store, say: Callable[[str], None]) -> None:
        self._query_id, self._say, self._met_query = query_id, say, False
        self._subjects = store.find([subject_id])[subject_id]
        if not self._subjects:
            raise InputError(f"the database has no sequence with the id {subject_id}")

    def start(self, batch: Batch) -> None:
        for piece, (query, start) in enumerate(batch.piece_origins.tolist()):
            if batch.ids[query] == self._query_id:
                self._met_query, contexts = True, batch.pieces
                self._say(
                    f"prepare    query from {start + 1}: ungapped cutoff {contexts.seeding.cutoffs[piece]}, "
                    f"X-drop {contexts.seeding.xdrops[piece]}, gapped cutoff {contexts.cutoffs[piece]}"
                )

    def show(self, stage: str, batch: Batch, hits: Array, in_pieces: bool = False) -> None:
        for hit in hits[np.isin(hits["subject"], self._subjects)]:
            query, start = batch.piece_origins[hit["context"]] if in_pieces else (hit["context"], 0)
            if batch.ids[query] == self._query_id:
                self._say(
                    f"{stage:10} query {start + hit['q_start'] + 1}-{start + hit['q_end']}, "
                    f"subject {hit['s_start'] + 1}-{hit['s_end']}, score {hit['score']}"
                    + (f", E-value {hit['evalue']:.3g}" if stage != "ungapped" else "")
                )

    def finish(self) -> None:
        if not self._met_query:
            raise InputError(f"no query has the id {self._query_id}")
