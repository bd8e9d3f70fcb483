"""Order the alignments of whole queries, cut them to the limits, and make their results."""

from collections.abc import Callable, Iterator

import numpy as np

from gpublast.arrays import batches, joined_records
from gpublast.blast.hsp import SMALLEST_EVALUE, joined, leaders, only, subject_ranks
from gpublast.blast.hsp_store import SpillFile, in_order, mapped, release
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.results import TABLE, ResultBlock
from gpublast.blast.stages.hit_limits import covers_enough, judges_singly, report_keys, reported
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.traceback import ALIGNMENT, TracebackResult
from gpublast.db.store import Store
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import CODON, Array
from gpublast.options.values import location
from gpublast.seqio.translation import FRAMES

_NOTES = ["context", "adjustment", "linked", "q_start"]
_FOR_A_ROW = 5 * ALIGNMENT.itemsize  # with its copies, its keys and its row of the table
_COPIED_COLUMNS = 1 << 21


class Ranking:
    """Takes a round's alignments unit by unit. If they outgrow their room, they are ranked through temporary files."""

    def __init__(self, plan: Plan, store: Store, batch: Batch, queries: range, budget: Budget) -> None:
        self._plan, self._batch, self._round = plan, batch, (plan, store, batch, queries)
        self._room, self._size, self._columns = budget.for_ranking, 0, 0
        self._alignments, self._rows = [np.empty(0, ALIGNMENT)], [np.empty((2, 0), np.uint8)]
        self._piles: tuple[SpillFile, SpillFile] | None = None  # of alignments, and of their columns' two letters
        self._leaders: list[Array] = []  # of those in the pile
        self._covering_leaders: list[Array] = []  # of those that cover enough of their query

    def add(self, unit: TracebackResult) -> None:
        for name in ("script_start", "script_end"):
            unit.alignments[name] += self._columns
        self._alignments.append(unit.alignments)
        self._rows.append(unit.rows)
        self._columns += unit.rows.shape[1]
        self._size += _FOR_A_ROW * len(unit.alignments) + 2 * unit.rows.size
        if self._size > self._room and judges_singly(self._plan):
            self._piles = self._piles or (SpillFile(ALIGNMENT), SpillFile(np.uint16))
            for alignments, rows in zip(self._alignments, self._rows, strict=True):
                covering = only(alignments, covers_enough(self._plan, self._batch.queries, alignments))
                self._leaders.append(leaders(alignments))
                self._covering_leaders.append(leaders(covering))
                self._piles[0].add(alignments)
                self._piles[1].add(np.column_stack(tuple(rows)).view(np.uint16))
            self._alignments, self._rows = [], []

    def finish(self) -> ResultBlock:
        if self._piles:
            return self._from_piles(*self._piles)
        rows, self._rows = np.concatenate(self._rows, axis=1), []
        a, self._alignments = joined_records(self._alignments), []
        a = reported(self._plan, self._batch.queries, a)
        owners = a["context"] // len(self._plan.strands)
        table = _table(a, owners, self._batch, self._plan)
        return ResultBlock(*self._round, owners, table, rows, a["script_start"], a[_NOTES])

    def _from_piles(self, pile: SpillFile, letters: SpillFile) -> ResultBlock:
        """The round's arrays are mapped files, with the letters in the order of the rows."""
        kinds = np.int64, TABLE, np.int64, [(name, ALIGNMENT[name]) for name in _NOTES]
        arrays, rows = [mapped(pile.count, kind) for kind in kinds], mapped(2 * letters.count, np.uint8).reshape(2, -1)
        count = column = 0
        for block in self._reported(pile):
            before = np.append(0, (block["script_end"] - block["script_start"]).cumsum()) + column
            for span in batches(before, _COPIED_COLUMNS):
                a, owners = block[span], block["context"][span] // len(self._plan.strands)
                values = owners, _table(a, owners, self._batch, self._plan), before[span], a[_NOTES]
                for array, value in zip(arrays, values, strict=True):
                    array[count : count + len(a)] = value
                if letters.count:
                    pairs = letters.read(a["script_start"], a["script_end"]).view(np.uint8).reshape(-1, 2)
                    rows[:, column : column + len(pairs)] = pairs.T
                count, column = count + len(a), int(before[span.stop])
                release()
        owners, table, columns, notes = (array[:count] for array in arrays)
        return ResultBlock(*self._round, owners, table, rows, columns, notes)

    def _reported(self, pile: SpillFile) -> Iterator[Array]:
        """What `reported` would give, in blocks."""
        plan, most = self._plan, self._room // _FOR_A_ROW + 1
        first_ranks = _rank_finder(plan, self._leaders)
        last_ranks = _rank_finder(plan, self._covering_leaders)

        def keys(a: Array) -> tuple[Array, ...]:
            return report_keys(a, joined(a["context"] // len(plan.strands), last_ranks(a)))

        kept = (
            only(a, (first_ranks(a) < plan.targets) & covers_enough(plan, self._batch.queries, a))
            for a in pile.blocks(most)
        )
        return in_order(kept, keys, most)


def _rank_finder(plan: Plan, leaders: list[Array]) -> Callable[[Array], Array]:
    """From alignments to the ranks that their subjects have among these."""

    def sequences(a: Array) -> Array:
        return joined(a["context"] // len(plan.strands), a["subject"] // plan.whole.subjects)

    best = np.concatenate(leaders, dtype=ALIGNMENT)
    firsts, _ = distinct(sequences(best))
    known = sequences(best)[firsts]
    ranks = subject_ranks(best, plan.whole)[firsts]
    return lambda a: ranks.take(known.searchsorted(sequences(a)))


def _table(a: Array, owners: Array, batch: Batch, plan: Plan) -> Array:
    program, strands = plan.program, plan.strands_of(a["context"])
    sequences, places = np.divmod(a["subject"], plan.whole.subjects)
    query = _positions(a["q_start"], a["q_end"], batch.lengths[owners], strands, program.frame_group.contexts)
    subject = _positions(
        a["s_start"], a["s_end"], a["subject_length"], np.take(FRAMES, places), program.frame_group.subjects
    )
    if not program.translates_queries:  # an HSP of the query's minus strand is reported as one of the subject's
        query, subject = (np.where(strands < 0, ends[::-1], ends) for ends in (query, subject))
    query, subject = (
        query + location(plan.settings, "query_loc").start,
        subject + location(plan.settings, "subject_loc").start,
    )
    lengths = a["subject_length"] if plan.subject_lengths is None else plan.subject_lengths[sequences]
    query_lengths = np.take(batch.whole_lengths or batch.lengths, owners)
    derived = {
        "subject_length": lengths,
        "subject_number": sequences,
        "evalue": np.where(a["evalue"] < SMALLEST_EVALUE, 0, a["evalue"]),
        "length": a["script_end"] - a["script_start"],
        **dict(zip(("query_start", "query_end", "subject_start", "subject_end"), (*query, *subject), strict=True)),
        "query_frame": _frames(query, query_lengths) if program.translates_queries else 0,
        "subject_frame": _frames(subject, lengths) if program.translates_subjects else 0,
    }
    table = np.empty(len(a), TABLE)
    for name in TABLE.names or ():
        table[name] = derived[name] if name in derived else a[name]
    return table


def _positions(starts: Array, ends: Array, lengths: Array, frames: Array, codon: int) -> Array:
    """The first and last letters of these ranges of strands or frames, counting from 1 along the sequences."""
    along: Array = np.stack([starts * codon, ends * codon - 1]) + abs(frames)
    return np.where(frames > 0, along, lengths + 1 - along)


def _frames(ends: Array, lengths: Array) -> Array:
    firsts, lasts = ends
    frames: Array = np.where(firsts < lasts, (firsts - 1) % CODON + 1, -((lengths - firsts) % CODON + 1))
    return frames
