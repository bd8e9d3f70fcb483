"""Encode sequences as NCBI's sequence files hold them. docs/file-format.md gives the layout."""

import itertools
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from gpublast.arrays import spread
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, Alphabet
from gpublast.seqio.records import Records

_END = b"\4"  # among bases, which are 0 to 3
_BASE_OF_CODE = bytes.maketrans(b"\0\1\2\4\x08", _END + b"\0\1\2\3")
_BASE_OF_MARKED = _END + bytes(marked >> 4 for marked in range(1, 256))
_PADDINGS = [bytes(3 - rest) + bytes([rest]) for rest in range(4)]  # the last byte's low bits count its bases
_LONGEST_RUN = 0xFFF
_LONGEST_NARROW_RUN = 0xF
_LONGEST_NARROW_SEQUENCE = 0xFFFFFF
_WIDE = 1 << 31
_ALWAYS_WITH_TABLE = 2  # BLAST+ gives a sequence of up to this length a table, even an empty one
_HASH_FACTOR = 1103515245
_HASH_TERM = 12345


class Letters(NamedTuple):
    """The numbers that a volume needs of each of some encoded sequences."""

    lengths: Array
    sizes: Array  # in the sequence file
    tails: Array  # the bytes of that size that follow the letters: a protein's zero, or DNA's table of ambiguities


def encode_letters(records: Records, alphabet: Alphabet, file: IO[bytes], is_tabled: Array | None = None) -> Letters:
    """Write the sequences end to end. A long one is never held whole.

    `is_tabled` says which DNA has a table of ambiguities even if that is empty, unless it is as for FASTA.
    """
    lengths = np.diff(records.starts) - 1
    if alphabet is DNA:
        tails = _write_dna(records, lengths, file, lengths <= _ALWAYS_WITH_TABLE if is_tabled is None else is_tabled)
        return Letters(lengths, lengths // 4 + 1 + tails, tails)
    for piece in records.pieces():
        file.write(alphabet.encode(piece).data)
    return Letters(lengths, lengths + 1, np.ones_like(lengths))


def hash_letters(records: Records, alphabet: Alphabet) -> Array:
    """Return each sequence's key in the hash index: a polynomial in its codes, modulo 2**32.

    Each code is first divided by the factor to the power of its position, so one running sum serves all sequences.
    """
    starts = records.starts
    sums = np.zeros(len(starts) - 1, np.uint32)
    first = 0
    for piece in records.pieces():
        weights = np.full(len(piece), pow(_HASH_FACTOR, -1, 2**32), np.uint32)
        weights[0] = pow(_HASH_FACTOR, -first, 2**32)
        terms = weights.cumprod(dtype=np.uint32) * (alphabet.encode(piece) + np.uint32(_HASH_TERM))
        terms[np.frombuffer(piece, np.uint8) == 0] = 0
        sums += np.add.reduceat(terms, starts[:-1], dtype=np.uint32)  # only a lone sequence has several pieces
        first += len(piece)
    lasts = starts[1:] - 2
    for bit in range(int(lasts[-1]).bit_length()):
        sums[lasts >> bit & 1 == 1] *= np.uint32(pow(_HASH_FACTOR, 1 << bit, 2**32))
    return sums


def _write_dna(records: Records, lengths: Array, file: IO[bytes], is_tabled: Array) -> Array:
    """Return the size of each sequence's table of ambiguities. All the sequences end in the last piece."""
    runs = []
    first = 0
    packed = b""
    ends = (lengths // 4 + 1).cumsum()
    for codes, bases in _codes_and_bases(records):
        file.write(packed)
        ends -= len(packed)
        packed = _packed(bases)
        runs.append(_ambiguous_runs(codes, first))
        first += len(codes)
    tables, sizes = _ambiguity_tables(_joined(np.concatenate(runs)), records.starts, is_tabled)
    having = np.flatnonzero(sizes)
    cuts = [0, *ends[having].tolist(), len(packed)]
    table_cuts = [0, *sizes[having].cumsum().tolist(), len(tables)]
    parts = zip(itertools.pairwise(cuts), itertools.pairwise(table_cuts), strict=True)
    file.write(b"".join(packed[start:stop] + tables[low:high] for (start, stop), (low, high) in parts))
    return sizes


def _codes_and_bases(records: Records) -> Iterator[tuple[Array, bytes]]:
    """Yield each piece as codes, and as bases with a drawn one for each ambiguity code."""
    if records.bases is not None:
        bases = records.bases.copy()
        bases[records.starts[1:] - 1] = ord(_END)
        yield DNA.encode(records.letters), bases.tobytes()
    elif len(records.letters) == records.starts[-1] and not records.letters.translate(None, b"ACGTacgt\0"):
        codes = DNA.encode(records.letters)
        yield codes, codes.tobytes().translate(_BASE_OF_CODE)
    else:
        from gpublast.kernels.cpu.util.twobit import with_bases  # here, because loading a kernel takes time

        for marked in with_bases(map(DNA.encode, records.pieces()), records.starts):
            yield marked & 0xF, marked.tobytes().translate(_BASE_OF_MARKED)


def _packed(bases: bytes) -> bytes:
    """Pack four bases in a byte, the first highest. A piece that ends inside a sequence fills whole bytes."""
    *ended, rest = bases.split(_END)
    padded = b"".join([*(each + _PADDINGS[len(each) & 3] for each in ended), rest])
    fours: Array = np.frombuffer(padded, "<u4") * np.uint32(0x40100401)  # which gathers the four in the top byte
    return (fours >> 24).astype(np.uint8).tobytes()


def _ambiguous_runs(codes: Array, first: int) -> Array:
    """Return a row of start, stop and code for each run of an ambiguity code. The codes start at position `first`."""
    odd = codes * (codes & (codes - 1)).astype(bool)
    edges = np.concatenate([[0], np.flatnonzero(odd[1:] != odd[:-1]) + 1, [len(odd)]])
    runs: Array = np.column_stack([first + edges[:-1], first + edges[1:], odd[edges[:-1]]])[odd[edges[:-1]] > 0]
    return runs


def _joined(runs: Array) -> Array:
    """Join the runs that the end of a piece has cut."""
    is_edge = np.ones(len(runs) + 1, bool)
    is_edge[1:-1] = (runs[1:, 0] != runs[:-1, 1]) | (runs[1:, 2] != runs[:-1, 2])
    joined: Array = runs[is_edge[:-1]]
    joined[:, 1] = runs[is_edge[1:], 1]
    return joined


def _ambiguity_tables(runs: Array, starts: Array, is_tabled: Array) -> tuple[bytes, Array]:
    """Return the sequences' tables end to end, and the size of each."""
    counts = -((runs[:, 0] - runs[:, 1]) // _LONGEST_RUN)
    firsts, stops, codes = runs.repeat(counts, axis=0).T
    firsts = firsts + _LONGEST_RUN * spread(0 * counts, counts)
    lengths = np.minimum(stops - firsts, _LONGEST_RUN)
    owners = starts.searchsorted(firsts, "right") - 1
    offsets = firsts - starts[owners]

    is_wide = np.diff(starts) - 1 > _LONGEST_NARROW_SEQUENCE
    is_wide[owners[lengths > _LONGEST_NARROW_RUN]] = True
    words = np.bincount(owners, minlength=len(is_wide)) << is_wide
    has_table = (words > 0) | is_tabled
    sizes = words + has_table
    heads = sizes.cumsum() - sizes

    tables = np.zeros(sizes.sum(), ">u4")
    tables[heads[has_table]] = (words + _WIDE * is_wide)[has_table]
    wide = is_wide[owners]
    places = heads[owners] + 1 + (np.arange(len(owners)) - owners.searchsorted(owners) << wide)
    tables[places] = codes << 28 | np.where(wide, lengths - 1 << 16, lengths - 1 << 24 | offsets)
    tables[places[wide] + 1] = offsets[wide]
    return tables.tobytes(), 4 * sizes
