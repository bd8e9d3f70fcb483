"""Which queries and subjects share a word of a given length.

Recurrence  A word's hash is a polynomial of its letters, which rolls on by one letter at a time.
Layout      The table is open-addressed. A slot is tag << 32 | 1 + where the word first occurs in the queries, or 0 if
            empty. From there, `links` leads through one place of the word in each other query that has it.
Range       Hashes wrap at 64 bits. Queries hold under 2^31 letters. It stops, and says so, if the pairs do not fit.
Result      Exact: hashes only propose, and letters decide.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.qgram.qgrams import NO_DIGIT
from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import Array, Sequences

_BASE = 0x9E3779B97F4A7C15 - 2**64  # hashes are polynomials in this, modulo 2**64
_PLACE = 2**32 - 1


class SharedWordTable(NamedTuple):
    letters: Array
    owners: Array  # int32: each letter's query. One whose letters are not together may be linked twice
    digits: Array  # NO_DIGIT for each code that is in no word
    word_size: int
    leaving: int  # what a letter that leaves the word is multiplied by
    present: Array  # uint8: a bit for each hash, 8 for each slot, which spares most subjects' words the table
    slots: Array
    links: Array


def tabulate(letters: Array, owners: Array, digits: Array, word_size: int) -> SharedWordTable:
    size = 2 << len(letters).bit_length()
    leaving = (pow(_BASE, word_size + 1, 2**64) + 2**63) % 2**64 - 2**63
    links = np.full(len(letters), -1, np.int32)
    table = SharedWordTable(
        letters, owners, digits, word_size, leaving, np.zeros(size, np.uint8), np.zeros(size, np.int64), links
    )
    _fill(table)
    return table


@inline
def _roll(table: SharedWordTable, letters: Array, at: int, run: int, value: int) -> tuple[int, int]:
    """The run of definite letters that ends here, and the hash of its last word."""
    if table.digits[letters[np.uint64(at)]] == NO_DIGIT:
        return 0, 0
    change = letters[np.uint64(at)] * _BASE
    if run >= table.word_size:
        change -= letters[np.uint64(at - table.word_size)] * table.leaving
    return run + 1, value * _BASE + change


@inline
def _bit(table: SharedWordTable, value: int) -> int:
    return (value >> 32 & _PLACE) * len(table.slots) >> 29


@inline
def _find(table: SharedWordTable, value: int, letters: Array, start: int, before: int) -> tuple[int, int]:
    """A word's slot, and its place in the queries or -1. `before` is the place of the word one letter earlier."""
    slot = _bit(table, value) >> 3
    while table.slots[slot]:
        if table.slots[slot] >> 32 == value << 16 >> 32:
            place = (table.slots[slot] & _PLACE) - 1
            same = table.word_size - 1 if before >= 0 and place == before + 1 else 0
            while same < table.word_size and table.letters[place + same] == letters[start + same]:
                same += 1
            if same == table.word_size:
                return slot, place
        slot = slot + 1 & len(table.slots) - 1
    return slot, -1


@kernel
def _fill(table: SharedWordTable) -> None:
    run = value = 0
    first = -1
    for at in range(len(table.letters)):
        run, value = _roll(table, table.letters, at, run, value)
        if run < table.word_size:
            first = -1
            continue
        start = at + 1 - table.word_size
        bit = _bit(table, value)
        slot, first = _find(table, value, table.letters, start, first)
        if first < 0:
            table.slots[slot] = value << 16 >> 32 << 32 | start + 1
            table.present[bit >> 3] |= 1 << (bit & 7)
        elif table.owners[start] != table.owners[max(first, table.links[first])]:
            table.links[start] = table.links[first]
            table.links[first] = start


@kernel
def find_shared(table: SharedWordTable, subjects: Sequences, word_seen: Array, query_seen: Array, pairs: Array) -> int:
    """List each query << 32 | subject once, and return how many, or one more than fit.

    `word_seen` and `query_seen` are zeros, one for each letter of the queries and one for each query.
    """
    letters = subjects.letters
    count = 0
    for subject in range(len(subjects.starts) - 1):
        run = value = 0
        first = -1
        for at in range(subjects.starts[subject], subjects.starts[subject + 1] - 1):
            run, value = _roll(table, letters, at, run, value)
            bit = _bit(table, value)
            if run < table.word_size or not table.present[np.uint64(bit >> 3)] >> (bit & 7) & 1:
                first = -1
                continue
            _, first = _find(table, value, letters, at + 1 - table.word_size, first)
            if first < 0 or word_seen[first] > subject:
                continue
            word_seen[first] = subject + 1
            place = first
            while place >= 0:
                query = table.owners[place]
                place = table.links[place]
                if query_seen[query] <= subject:
                    if count == len(pairs):
                        return count + 1
                    query_seen[query], pairs[count], count = subject + 1, np.int64(query) << 32 | subject, count + 1
    return count
