"""The lists of the sampled index: a hash table from a sample to the blocks of 256 positions that hold it.

Recurrence  With u blocks there are u buckets. A hash h falls in bucket (h u) >> 34. The fraction that is left over,
            times the number of tags r, gives its tag. Its entry for a block is tag * u + block.
Layout      Entries have `width` bits each, and lie in one stream of bits, bucket after bucket. A directory gives the
            number of each bucket's first entry. The build counts the entries of each bucket and then places them.
Range       Up to 2**24 blocks, 2**24 tags and 2**32 entries.
Result      A superset of the blocks that hold a sample, since other hashes share its bucket and tag.
"""

from typing import NamedTuple

from numpy import int64

from gpublast.kernels.cpu.qgram.sampling import HASH_BITS
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.util.bitstream import peek, put, top
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

BLOCK_BITS = 8
_MOST_TAGS = 1 << 24
_MOST_VOTES = 255
_AHEAD = 16


class Table(NamedTuple):
    blocks: int
    width: int
    tags: int

    @classmethod
    def of(cls, blocks: int, width: int) -> "Table":
        return cls(blocks, width, min((1 << width) // blocks, _MOST_TAGS))


@inline
def _first_entry(value: int, table: Table) -> int:
    """Return the entry that a sample with this hash has for block 0."""
    return ((value * table.blocks & (1 << HASH_BITS) - 1) * table.tags >> HASH_BITS) * table.blocks


@kernel
def add_samples(hashes: Array, places: Array, shift: int, table: Table, ends: Array, stream: Array) -> None:
    """Append each sample to its bucket, which `ends` has the end of so far. With an empty stream, only count.

    `shift` is added to the places. A sample that repeats the one before it in the same block is left out.
    Both arrays of samples are overwritten.
    """
    count = 0
    last_hash = last_block = -1
    for sample in range(len(hashes)):
        value = hashes[sample]
        block = places[sample] + shift >> BLOCK_BITS
        hashes[uint64(count)] = value * table.blocks >> HASH_BITS
        places[uint64(count)] = _first_entry(value, table) + block
        count += (value != last_hash) | (block != last_block)
        last_hash = value
        last_block = block
    for sample in range(count):
        prefetch(ends, hashes[uint64(min(sample + _AHEAD, count - 1))])
        bucket = uint64(hashes[sample])
        hashes[sample] = int64(ends[bucket]) * table.width
        ends[bucket] += 1
    for sample in range(count if len(stream) else 0):
        prefetch(stream, hashes[uint64(min(sample + _AHEAD, count - 1))] >> 3)
        put(stream, hashes[sample], places[sample], table.width)


@kernel
def vote(stream: Array, table: Table, hashes: Array, starts: Array, stops: Array, votes: Array) -> None:
    """Add one to each block's votes for each of these samples that it is listed for. Their buckets' bits are given."""
    for sample in range(len(hashes)):
        later = starts[uint64(min(sample + _AHEAD // 2, len(hashes) - 1))] >> 3
        prefetch(stream, later)
        prefetch(stream, later + 64)
        first = _first_entry(hashes[sample], table)
        for at in range(starts[sample], stops[sample], table.width):
            block = uint64(top(peek(stream, at), table.width) - first)
            if block < uint64(table.blocks):
                votes[block] += votes[block] < _MOST_VOTES
