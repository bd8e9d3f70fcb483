"""A model of what a join costs and returns, from a sample of a batch's words and the largest chunk's directory."""

import math

import numpy as np

from gpublast.db.index.files import Part
from gpublast.db.index.qgram.layout import OVERLAP
from gpublast.db.index.qgram.part import QgramPart
from gpublast.db.index.qgram.words import grams_of
from gpublast.db.index.stored import totals
from gpublast.kernels.cpu.qgram.qgrams import Grams
from gpublast.kernels.layout import Array

_SLICES = 64  # a large batch is judged by this many samples
_SLICE = 256  # letters in each sample
_GROUPS = 128  # that are looked up, or one in 32 if that is more
_USUAL = 3  # a bucket up to this many times the mean is taken for even; the rest is put down to the wanted q-gram
_REPEATS = 0.3  # the share of that rest, in a group's smallest bucket, that holds the whole word

# Seconds on one core, for each of these.
_CHUNK = 200e-6
_SORTED = 40e-9  # q-gram of the batch
_BUCKET = 3e-6
_POSTING = (3e-9, 4e-9, 5e-9, 3e-9)  # under each codec
_INTERSECTION = 500e-9
_TAIL = 10e-9  # place in a tail
_CANDIDATE = 60e-9


def estimate(parts: list[Part], part: QgramPart, grams: Grams, letters: Array, word_size: int) -> tuple[float, float]:
    """Judge all the parts by the largest, which is given open."""
    groups, count = _sample(letters, grams, word_size)
    if not count:
        return _CHUNK * len(parts), 0.0
    codec, universe, shift = part.coding
    q = grams.q
    bits = grams.bits
    radix = 4 if bits == 2 else 20
    missing = max(q - word_size, 0)
    scale = sum(each.positions for each in parts) / max(each.positions for each in parts)
    postings = totals(parts)["postings"] / scale
    in_bucket = radix ** (shift / bits)
    buckets = radix ** (q - shift / bits)

    starts, stops = part.bounds((groups.astype(np.int64) << missing * bits >> shift).ravel())
    sizes = (stops - starts).reshape(groups.shape) * (postings / part.bits)
    excess = np.maximum(sizes - _USUAL * postings / buckets, 0)
    lengths = (sizes - excess) / in_bucket * radix**missing + excess / min(in_bucket, 2)
    if word_size <= q:
        hits = lengths[:, 0]
    else:
        core = min(word_size - q, OVERLAP)
        chance = (lengths[:, 0] * lengths[:, -1] / universe).clip(max=0.5 if core > 1 else None)
        # The groups that a repeat in the sample stands for largely find the same blocks.
        repeats = _REPEATS * math.sqrt(len(groups) / count) * excess.min(axis=1)
        hits = chance + lengths.mean(axis=1) * radix**-core + repeats
    share = -math.expm1(-count * float(hits.mean()) / universe)

    # A group brings from one list of its own to two, and a large batch asks for many lists more than once.
    words = _distinct(count * (1 if word_size <= q + 1 else 1.5), radix ** (q - missing))
    seconds = (
        _distinct(words * max(radix**missing / in_bucket, 1), buckets) * _BUCKET
        + _distinct(words * float(lengths.mean()), postings) * _POSTING[codec]
        + (word_size > q) * count * _INTERSECTION
        + universe * (missing * _TAIL + share * _CANDIDATE)
    )
    return count * groups.shape[1] * _SORTED + _CHUNK * len(parts) + scale * seconds, share


def _distinct(draws: float, among: float) -> float:
    return -among * math.expm1(-draws / among) if among else 0.0


def _sample(letters: Array, grams: Grams, word_size: int) -> tuple[Array, float]:
    """Some of the batch's groups of q-grams, and about how many it has."""
    scale = 1.0
    if len(letters) > 2 * _SLICES * _SLICE:
        word_size = min(word_size, grams.q + OVERLAP)
        slices = np.zeros((_SLICES, _SLICE + 1), np.uint8)
        step = len(letters) // _SLICES
        slices[:, :-1] = letters[: step * _SLICES].reshape(_SLICES, step)[:, :_SLICE]
        letters = slices.ravel()
        scale = step / (_SLICE - word_size + 1)
    groups = grams_of(letters, grams, word_size)
    count = scale * len(groups)
    return groups[:: int(len(groups) / max(_GROUPS, count / 32)) + 1], count
