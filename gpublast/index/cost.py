"""A model of what a join costs and returns, from a sample of a batch's words and the first chunk's directory."""

import math

import numpy as np

from gpublast.database.store import Store
from gpublast.index.layout import OVERLAP
from gpublast.index.part import Part
from gpublast.index.words import grams_of
from gpublast.kernels.cpu.qgrams import Grams
from gpublast.kernels.layout import Array

_SLICES, _SLICE = 64, 512  # what is read of a large batch
_GROUPS = 256
_USUAL = 3  # a bucket up to this many times the mean is taken for even; the rest is put down to the wanted q-gram
_REPEATS = 0.05  # the share of that rest, in a group's smallest bucket, that holds the whole word

# Seconds on one core.
_CHUNK, _GROUP, _LIST, _BLOCK = 200e-6, 60e-9, 2.5e-6, 15e-9
_POSTING = (2e-9, 4e-9, 5e-9, 2.5e-9)  # for each codec


def estimate(store: Store, part: Part, grams: Grams, letters: Array, word_size: int) -> tuple[float, float]:
    groups, count = _sample(letters, grams, word_size)
    if not count:
        return _CHUNK * store.chunks, 0.0
    (codec, universe, shift), q, bits = part.coding, grams.q, grams.bits
    radix, missing = 4 if bits == 2 else 20, max(q - word_size, 0)
    scale = store.first_positions[-1] / store.first_positions[1]  # from the first chunk to them all
    postings = store.manifest.indexes["qgram"]["postings"] / scale
    in_bucket, buckets = radix ** (shift / bits), radix ** (q - shift / bits)

    starts, stops = part.bounds((groups.astype(np.int64) << missing * bits >> shift).ravel())
    sizes = (stops - starts).reshape(groups.shape) * (postings / part.bits)
    excess = np.maximum(sizes - _USUAL * postings / buckets, 0)
    lengths = (sizes - excess) / in_bucket * radix**missing + excess / min(in_bucket, 2)
    if word_size <= q:
        hits = lengths[:, 0]
    else:
        core = min(word_size - q, OVERLAP)
        chance = (lengths[:, 0] * lengths[:, -1] / universe).clip(max=0.5 if core > 1 else None)
        hits = chance + lengths.mean(axis=1) * radix**-core + _REPEATS * excess.min(axis=1)
    share = -math.expm1(-count * float(hits.mean()) / universe)

    # Neighbouring groups share lists, and a large batch asks for many more than once.
    asked = count * (1 if word_size <= q + 1 else 1.5) * radix**missing
    lists, read = _distinct(asked, radix**q), _distinct(asked / radix**missing, radix**q / radix**missing)
    decoded = _distinct(read * float(lengths.mean()), postings)
    fetched = _distinct(lists / min(radix**missing, in_bucket), buckets)
    seconds = fetched * _LIST + decoded * _POSTING[codec] + share * universe * _BLOCK
    return count * _GROUP * groups.shape[1] + _CHUNK * store.chunks + scale * seconds, share


def _distinct(draws: float, among: float) -> float:
    return -among * math.expm1(-draws / among) if among else 0.0


def _sample(letters: Array, grams: Grams, word_size: int) -> tuple[Array, float]:
    """Some of the batch's groups of q-grams, and about how many it has."""
    scale = 1.0
    if len(letters) > 2 * _SLICES * _SLICE:
        word_size = min(word_size, grams.q + OVERLAP)
        slices, step = np.zeros((_SLICES, _SLICE + 1), np.uint8), len(letters) // _SLICES
        slices[:, :-1] = letters[: step * _SLICES].reshape(_SLICES, step)[:, :_SLICE]
        letters, scale = slices.ravel(), step / (_SLICE - word_size + 1)
    groups = grams_of(letters, grams, word_size)
    return groups[:: len(groups) // _GROUPS + 1], scale * len(groups)
