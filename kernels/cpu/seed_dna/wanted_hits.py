"""Follow a word table's chains for only some pairs of a subject and a query. Exact.

Layout      Queries that are alike make long chains, of which a pruned search wants few links. So each chain is copied
            into a list, with the query beside each column. Passing over a link then costs two loads that do not wait.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.common.words import WordTable
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array, Profile

_EMPTY = _LOWER = 0xFFFFFFFF
_AHEAD = 8


class Chains(NamedTuple):
    firsts: Array  # int32: where each slot's list starts, and then where the last one ends
    columns: Array  # int32
    queries: Array  # int32


class Wanted(NamedTuple):
    pairs: Array  # bool [subject, query], or empty if all are wanted
    chains: Chains


ALL_PAIRS = Wanted(np.empty((0, 0), bool), Chains(*np.empty((3, 0), np.int32)))


def list_chains(table: WordTable, profile: Profile, strands: int) -> Chains:
    firsts = np.empty(len(table.heads) + 1, np.int32)
    columns = np.empty(table.links.size, np.int32)
    _list_chains(table, firsts, columns)
    columns = columns[: firsts[-1]]
    sizes = np.diff(profile.starts[::strands])
    return Chains(firsts, columns, np.arange(len(sizes), dtype=np.int32).repeat(sizes)[columns])


@kernel
def _list_chains(table: WordTable, firsts: Array, columns: Array) -> None:
    count = 0
    for slot in range(len(table.heads)):
        firsts[slot] = count
        links = table.links[slot * len(table.links) // len(table.heads)]
        link = table.heads[slot]
        while link != _EMPTY:
            columns[count] = link >> 1
            count += 1
            link = links[link >> 1]
    firsts[-1] = count


@inline
def take_wanted(
    wanted: Wanted, starts: Array, samples: Array, at: int, taken: int, hits: Array
) -> tuple[int, int, int]:
    """Turn samples, as position << 32 | slot, into the wanted hits, as position << 32 | column << 1.

    It goes on from sample `at`, of whose list `taken` links are done, until the samples end or `hits` is full.
    Returns those two numbers, and the count of the hits.
    """
    firsts, columns, queries = wanted.chains
    count = subject = start = end = 0
    while at < len(samples):
        prefetch(firsts, samples[uint64(min(at + 2 * _AHEAD, len(samples) - 1))] & _LOWER)
        prefetch(queries, firsts[uint64(samples[uint64(min(at + _AHEAD, len(samples) - 1))] & _LOWER)])
        sample = samples[uint64(at)]
        if not start <= sample >> 32 < end:
            subject = owner(starts, sample >> 32)
            start = starts[uint64(subject)]
            end = starts[uint64(subject + 1)]
        is_wanted = wanted.pairs[uint64(subject)]
        slot = sample & _LOWER
        first = firsts[uint64(slot)] + taken
        stop = min(firsts[uint64(slot + 1)], first + len(hits) - count)
        for link in range(first, stop):
            hits[uint64(count)] = sample & ~_LOWER | link
            count += is_wanted[uint64(queries[uint64(link)])]
        if stop < firsts[uint64(slot + 1)]:
            taken += stop - first
            break
        taken = 0
        at += 1
    for hit in range(count):
        hits[hit] = hits[hit] & ~_LOWER | columns[uint64(hits[hit] & _LOWER)] << 1
    return at, taken, count
