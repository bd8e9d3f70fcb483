"""From a text of symbols to the arrays of one part."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.db.index.fm.part import assemble
from gpublast.db.index.fm.tree import no_tree, shape_tree
from gpublast.kernels.common.fm_ranks import LINE_ROWS
from gpublast.kernels.common.fm_search import BASES, RRR, Layout
from gpublast.kernels.cpu.fm import fm_bits
from gpublast.kernels.cpu.fm.fm_transform import fill_bases, fill_bits, table_kernel, transform
from gpublast.kernels.layout import Array

# One position in so many is sampled, and the table of k-mers has at most one entry for so many.
_PLAIN_RATES = (20, 64)
_COMPACT_RATES = (64, 4096)


class Text(NamedTuple):
    symbols: Array  # uint8, or big-endian uint16; 0 is what matches nothing, and ends every record
    symbol_of: Array  # for each letter code; they rise from 1 with the codes
    first: int  # its position in the database


def encode_part(read: Callable[[], Text], sort: Callable[[Array], Array], layout: Layout) -> dict[str, Array]:
    """`sort` gives the int32 suffix array of some bytes. The text is read here so that it can be freed early."""
    symbols, symbol_of, first = read()
    rate, table_rate = _COMPACT_RATES if layout is RRR else _PLAIN_RATES
    positions = len(symbols)
    radix = max(int(symbol_of.max()), 2)
    counts = np.zeros(radix + 1, np.int64)
    gaps = positions - int(np.count_nonzero(symbols))
    samples = np.empty(positions // rate + min(gaps, positions // 2) + 2, np.uint32)
    rows = sort(symbols.view(np.uint8))
    length, sampled = transform(symbols.view(np.uint8), symbols.itemsize - 1, rows, rate, counts, samples)
    del symbols

    tree = no_tree(len(counts)) if layout is BASES else shape_tree(counts.tolist())
    words = fm_bits.zeroed_words(tree.bits + length)
    fill_bits(rows[:length], tree.paths, tree.moves & 0xFFFF, tree.places.copy(), tree.bits, words)
    bases = np.empty(0, np.int64)
    paths = np.append(0, tree.paths[1:])
    if layout is BASES:
        bases = np.empty(8 * (length // LINE_ROWS + 1), np.int64)
        paths = np.array([0, 4, 5, 6, 7])
        fill_bases(rows[:length], counts.cumsum()[:4], bases)
    del rows

    k = 0
    while radix ** (k + 1) * table_rate <= positions:
        k += 1
    bits, offsets = fm_bits.encode(words, tree.bits + length, layout is RRR)
    arrays = {
        "bases": bases,
        "bits": bits,
        "offsets": offsets,
        "moves": tree.moves,
        "paths": paths[symbol_of],
        "digits": symbol_of.astype(np.int64) - 1,
        "table": np.empty(2 * radix**k, np.uint32),
        "samples": samples[:sampled],
        "facts": np.array([length, first, tree.bits, tree.ones, radix, k]),
    }
    table_kernel(layout)(assemble(arrays.__getitem__), paths[1:], arrays["table"])
    return arrays
