"""A batch's samples, which the sampled index is asked for, and against which its candidates are checked."""

import functools

import numpy as np

from gpublast.arrays import spread
from gpublast.kernels.cpu.qgram.sampling import HASH_BITS, WORD, Q, sample_words
from gpublast.kernels.layout import Array

_PLACE_BITS = 63 - HASH_BITS  # a batch has far fewer letters than these can count
_MOST_COMPARED = 16  # places in the batch, for one sample of a candidate
_SIEVE_BITS = 22
_FLANKS = np.array([range(-1, Q - WORD - 1, -1), range(Q, WORD)])  # outwards from a sample, on each side


class BatchSamples:
    def __init__(self, letters: Array) -> None:
        self.letters = letters.copy()
        hashes, places = sample_words(letters)
        ordered = np.sort(hashes << _PLACE_BITS | places)
        hashes = ordered >> _PLACE_BITS
        self._places = ordered & (1 << _PLACE_BITS) - 1
        self._firsts = np.flatnonzero(np.diff(hashes, prepend=-1, append=-1))
        self.distinct = hashes[self._firsts[:-1]]

    @functools.cached_property
    def _sieve(self) -> Array:
        """Whether any hash starts with these bits, which spares most others a binary search."""
        sieve = np.zeros(1 << _SIEVE_BITS, bool)
        sieve[self.distinct >> HASH_BITS - _SIEVE_BITS] = True
        return sieve

    def shared_with(self, letters: Array) -> Array:
        """Return a place in each word that these letters share with the batch, and perhaps a few other places.

        Equal words choose equal samples. So only the letters beside the samples that both have need be compared.
        A sample that they share on opposite strands is compared too, which does no harm.
        """
        hashes, places = sample_words(letters)
        rows = np.flatnonzero(self._sieve[hashes >> HASH_BITS - _SIEVE_BITS])
        numbers = self.distinct.searchsorted(hashes[rows]).clip(max=len(self.distinct) - 1)
        is_shared = self.distinct[numbers] == hashes[rows]
        places = places[rows[is_shared]]
        firsts, stops = (self._firsts[numbers[is_shared] + step] for step in (0, 1))
        is_common = stops - firsts > _MOST_COMPARED
        stops[is_common] = firsts[is_common]
        theirs = places.repeat(stops - firsts)
        ours = self._places[spread(firsts, stops)]
        flanks = letters.take(theirs[:, None, None] + _FLANKS, mode="clip")
        is_equal = flanks == self.letters.take(ours[:, None, None] + _FLANKS, mode="clip")
        matched = np.logical_and.accumulate(is_equal, axis=2).sum(axis=(1, 2))
        return np.append(theirs[Q + matched >= WORD], places[is_common])
