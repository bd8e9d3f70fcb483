"""The orders that `sorthits` and `sorthsps` give to a query's subjects and to each subject's HSPs."""

import logging

import numpy as np

from gpublast.blast.memory import Budget
from gpublast.blast.results import ResultBlock
from gpublast.formats.fields.coverage import covered_letters
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import Array

_BIT_SCORE, _TOTAL_SCORE, _IDENTITY, _COVERAGE = 1, 2, 3, 4  # of `sorthits`
_QUERY_START, _SUBJECT_START = 2, 4  # of `sorthsps`, whose 1 and 3 are the same as those
_FOR_AN_HSP = 450  # bytes
_log = logging.getLogger("gpublast")


def obeyed(heading: Heading, setting: str) -> int | None:
    """Return the value of `sorthits` or `sorthsps`, unless this is a search that BLAST+ does not sort for."""
    plan = heading.plan
    way: int | None = getattr(plan.options.report, setting)
    if way is not None and not (plan.program.sorts_reports or heading.is_archived):
        _log.warning("%s changes nothing in %s, as in BLAST+", setting, plan.program.name)
        return None
    return way


def sorted_block(block: ResultBlock, sorthits: int | None, sorthsps: int | None, budget: Budget) -> ResultBlock:
    """Return the block in the order that is asked for. The number 0 keeps the search's order, which is by E-value."""
    if not (len(block.table) and (sorthits or sorthsps)):
        return block
    budget.require(_FOR_AN_HSP * len(block.table), f"sorting {len(block.table):,} HSPs for the report")
    table = block.table.copy()
    table["identities"] = block.notes["scored_identities"]
    starts = block.list_starts
    owners = block.owners[starts[:-1]]
    lists = np.arange(len(owners)).repeat(np.diff(starts))
    rows = np.arange(len(table))
    if sorthits in (_BIT_SCORE, _IDENTITY):
        # BLAST+ sorts the HSPs of two subjects in order to compare them, so those of a lone subject stay as they are.
        is_compared = (np.bincount(owners)[owners] > 1)[lists]
        rows = _order(lists, *(key * is_compared for key in _hsp_keys(table, sorthits)))
    if sorthits:
        ranks = _order(owners, *_subject_keys(table[rows], starts, lists, sorthits)).argsort()
        lists = ranks[lists]
    keys = _hsp_keys(table[rows], sorthsps) if sorthsps else ()
    return block.part(block.queries, rows[_order(lists, *keys)])


def _order(*keys: Array) -> Array:
    """Sort by the first key, and break ties by each of the others in turn. What still ties keeps its order."""
    order: Array = np.lexsort(keys[::-1])
    return order


def _hsp_keys(table: Array, way: int) -> tuple[Array, ...]:
    if way == _BIT_SCORE:
        return (-table["bit_score"],)
    if way == _QUERY_START:
        return np.minimum(table["query_start"], table["query_end"]), table["evalue"]
    if way == _SUBJECT_START:
        return np.minimum(table["subject_start"], table["subject_end"]), table["evalue"]
    return -table["identities"] / table["length"], table["evalue"]


def _subject_keys(table: Array, starts: Array, lists: Array, way: int) -> tuple[Array, ...]:
    firsts = starts[:-1]
    if way == _TOTAL_SCORE:
        return -np.bincount(lists, table["bit_score"]), -firsts  # BLAST+ reverses the subjects that tie
    if way == _COVERAGE:
        return -covered_letters(table, starts), table["evalue"][firsts]
    best = table[_order(lists, -table["bit_score"])[firsts]]
    return _hsp_keys(best, way)[:1]
