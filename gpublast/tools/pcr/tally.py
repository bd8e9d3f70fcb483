"""Count each pair's products and sites, and say which pairs have no product."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending
from gpublast.output import as_cell
from gpublast.tools.pcr.pairing import Amplifier, Round
from gpublast.tools.pcr.templates import Templates

_NAMED_WARNINGS = 20
_log = logging.getLogger("gpublast")


class PairSummary(NamedTuple):
    pair: str
    products: int
    subjects: int  # that have a product
    forward_sites: int  # on both strands, whether they give a product or not
    reverse_sites: int


class PairTally:
    def __init__(self, amplifier: Amplifier) -> None:
        self._amplifier = amplifier
        self._products, self._subjects = np.zeros((2, len(amplifier.pairs)), np.int64)
        self._sites = np.zeros((len(amplifier.pairs), 2), np.int64)
        self._last_subjects = np.full(len(amplifier.pairs), -1)

    def add(self, templates: Templates, found: Round) -> None:
        """Rounds come in the database's order, and a subject may have several."""
        count = len(self._products)
        self._sites += found.sites.reshape(-1, 2)
        np.add.at(self._products, found.lefts >> 1, found.stops - found.firsts)
        keys = ascending(templates.subjects[templates.at(found.starts)] * count + (found.lefts >> 1))
        subjects, pairs = np.divmod(keys, count)
        self._subjects += np.bincount(pairs[subjects > self._last_subjects[pairs]], minlength=count)
        np.maximum.at(self._last_subjects, pairs, subjects)

    def summaries(self) -> list[PairSummary]:
        rows = np.column_stack([self._products, self._subjects, self._sites]).tolist()
        return [PairSummary(pair.name, *row) for pair, row in zip(self._amplifier.pairs, rows, strict=True)]

    def lines(self) -> Iterator[str]:
        yield "#" + "\t".join(PairSummary._fields) + "\n"
        for name, *counts in self.summaries():
            yield "\t".join([as_cell(name), *map(str, counts)]) + "\n"

    def warn_of_failures(self) -> None:
        failed = np.flatnonzero(self._products == 0).tolist()
        for number in failed[:_NAMED_WARNINGS]:
            _log.warning("%s has no product: %s", self._amplifier.pairs[number].name, self._cause(number))
        if len(failed) > _NAMED_WARNINGS:
            _log.warning("%d pairs in all have no product; the summary format lists them", len(failed))

    def _cause(self, number: int) -> str:
        rules = self._amplifier.rules
        primers = self._amplifier.pairs[number][1:]
        if absent := [primer.name for primer, sites in zip(primers, self._sites[number], strict=True) if not sites]:
            within = f"with up to {rules.mismatches} mismatch{'es' * (rules.mismatches != 1)}"
            return f"no site of {' or '.join(absent)} {within}{' and an exact end' * (rules.exact_end > 0)}"
        return (
            f"both primers have sites, but none face each other at {rules.min_length:,} to {rules.max_length:,} bases"
        )
