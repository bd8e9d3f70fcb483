"""From a stack of aligned rows to a PSSM (Altschul et al., 1997), with the pseudocounts of Altschul et al. (2009)."""

import dataclasses
import math

import numpy as np

from gpublast.blast.pssm.pssm import Evidence, Pssm, Query, Scorer
from gpublast.kernels.cpu.pssm.profile_columns import RARE
from gpublast.kernels.cpu.pssm.profile_weights import ABSENT, purge, weigh
from gpublast.kernels.layout import MASKED, SENTINEL, STANDARD, Array, X
from gpublast.stats.matrices import background

_MOST_OBSERVATIONS = 400
_FIRST_PSEUDOCOUNTS = 5.5  # for estimating a column's relative entropy, which then sets its own
_MULTIPLIER = 500.0
_NUMERATOR = 0.0457
_EXPONENT = 0.8
_ENDLESS = 1_000_000  # from so many pseudocounts, the observations do not count
_FOR_NO_OBSERVATIONS = 30.0


def build_pssm(scorer: Scorer, query: Query, cells: Array, pseudocount: int, with_query: bool = True) -> Pssm | None:
    """`cells` is a stack as profile_weights.py has it, and is purged in place. A `pseudocount` of 0 adapts."""
    purge(cells)
    if not with_query:
        cells[0] = ABSENT
    columns = weigh(cells, 1 + with_query)
    is_known = cells[0] % ABSENT != X
    weights = columns["weights"].copy()
    shares = background()
    matrix_shares = scorer.matrix.joint.sum(axis=1)
    weights[is_known] += weights[is_known, SENTINEL, None] * shares
    weights[is_known, SENTINEL] = 0
    observations = _observations(columns, matrix_shares)
    pseudocounts = np.full(len(columns), float(pseudocount))
    if not pseudocount:
        pseudocounts = _pseudocounts(weights[:, STANDARD], observations, matrix_shares)
    is_endless = pseudocounts >= _ENDLESS
    observations[is_endless] = 0
    pseudocounts[is_endless] = _FOR_NO_OBSERVATIONS

    frequencies = _mixed(weights, observations[:, None], pseudocounts[:, None], scorer.ratios)
    frequencies[~is_known] = 0
    sizes = _block_sizes(columns, query.letters == X)
    support = columns["gapless"] / pseudocounts * (columns["kinds"] / sizes - 1)
    support[(columns["rows"] <= 1) | ~is_known] = 0
    evidence = Evidence(
        weights, _information(frequencies), support, columns["kinds"].copy(), sizes, columns["rows"].copy()
    )
    pssm = scorer.pssm(query, frequencies)
    return pssm and dataclasses.replace(pssm, evidence=evidence, pseudocount=pseudocount)


def _observations(columns: Array, shares: Array) -> Array:
    """How many independent sequences would show as many kinds of letter as the column's block does, less one."""
    counts = np.arange(_MOST_OBSERVATIONS)
    expected = len(shares) - _sums(np.exp(counts[:, None] * np.log(1 - shares)))
    above = expected.searchsorted(columns["variety"], "right")
    at = above.clip(1, _MOST_OBSERVATIONS - 1)
    between = at - (expected[at] - columns["variety"]) / (expected[at] - expected[at - 1])
    independent = np.minimum(np.where(above == _MOST_OBSERVATIONS, above, between), columns["rows"])
    return np.asarray(np.maximum(independent - 1, 0))


def _pseudocounts(weights: Array, observations: Array, shares: Array) -> Array:
    """Give a column more pseudocounts the lower its relative entropy is."""
    smoothed = weights * observations[:, None] + shares * _FIRST_PSEUDOCOUNTS
    smoothed /= _sums(smoothed)[:, None]
    entropy = _sums(np.where(smoothed > RARE, smoothed * np.log(smoothed / shares), 0)).clip(RARE)
    alpha = _NUMERATOR / entropy**_EXPONENT
    return np.where(alpha < 1 - RARE, _MULTIPLIER * alpha / (1 - alpha).clip(RARE), _ENDLESS)


def _mixed(weights: Array, observations: Array, pseudocounts: Array, ratios: Array) -> Array:
    """The observed frequencies, mixed with those that the matrix expects of their relatives."""
    shares = background()[STANDARD]
    frequencies = np.zeros_like(weights)
    expected = np.zeros((len(weights), len(STANDARD)))
    for letter in range(1, MASKED):  # a product of matrices would sum in an order that depends on the processor
        expected += weights[:, letter, None] * ratios[STANDARD, letter]
    odds = observations * weights[:, STANDARD] / shares + expected * pseudocounts
    frequencies[:, STANDARD] = odds / (observations + pseudocounts) * shares
    return frequencies


def _information(frequencies: Array) -> Array:
    odds = np.divide(frequencies, background(), out=np.ones_like(frequencies), where=background() > 0)
    return _sums(frequencies * np.log(np.where(odds > RARE, odds, 1)) / math.log(2))


def _block_sizes(columns: Array, is_unknown: Array) -> Array:
    """Count each block's columns, apart from the query's Xs. If the query is alone, BLAST+ omits only later Xs."""
    before = np.append(0, is_unknown.cumsum())
    first = columns["first"]
    last = columns["last"]
    unknown = before[(last + 1).clip(max=len(columns))] - np.where(first < 0, before[:-1], before[first])
    return np.asarray(last - first + 1 - unknown * ~is_unknown)


def _sums(values: Array) -> Array:
    """Sum each row from left to right."""
    return values.cumsum(axis=1)[:, -1]
