"""What the masks of subjects leave of a subject range for the preliminary search, as in BLAST+.

A soft mask only keeps words out, and extensions run through it. Hard masks cut a subject into pieces, each of which
is searched as a subject of its own until its HSPs are linked.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpublast.arrays import spread
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.kernels.layout import CODON, Array, Packed, Samples
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.translation import FRAMES

_BASES_IN_A_BYTE = 4  # a piece of DNA starts with its first base's byte, so it may be extended a little into a mask


@dataclass(frozen=True, eq=False, repr=False)
class Unmasked:
    searched: SubjectRange
    owners: Array | None = None  # if its subjects are pieces: each one's subject, and where it starts in that
    offsets: Array | None = None

    def in_subjects(self, hsps: Array) -> Array:
        """Change the HSPs to count in the subjects of the original range, and return them."""
        if self.owners is not None and self.offsets is not None:
            for name in ("s_start", "s_end", "s_seed"):
                hsps[name] += self.offsets[hsps["subject"]]
            hsps["subject"] = self.owners[hsps["subject"]]
        return hsps


def unmasked(database: Subjects, part: SubjectRange) -> Unmasked:
    if database.masks is None:
        return Unmasked(part)
    sizes = part.spans[:, 1] - part.spans[:, 0] - 1
    owners, ranges = _ranges(database, part)
    ranges = (ranges - part.offset).clip(0, sizes[owners, None])
    is_kept = ranges[:, 0] < ranges[:, 1]
    owners = owners[is_kept]
    ranges = ranges[is_kept]
    if not database.masks.is_hard:
        firsts = np.append(0, (sizes + 1).cumsum())
        return Unmasked(dataclasses.replace(part, unmasked=ranges + firsts[owners, None]))
    if not len(owners):  # one empty piece
        owners = np.zeros(1, np.int64)
        ranges = np.zeros((1, 2), np.int64)
    is_packed = database.store.alphabet is DNA and database.frames == 1
    offsets = ranges[:, 0] - ranges[:, 0] % (_BASES_IN_A_BYTE if is_packed else 1)
    spans = np.column_stack([offsets, ranges[:, 1] + 1]) + part.spans[owners, :1]
    firsts = np.append(0, (spans[:, 1] - spans[:, 0]).cumsum())[:-1]
    within = ranges + (firsts - offsets)[:, None] if is_packed else None
    pieces = SubjectRange(part.numbers[owners], spans, part.lengths[owners], 1, None, unmasked=within)
    return Unmasked(pieces, owners, offsets)


def _ranges(database: Subjects, part: SubjectRange) -> tuple[Array, Array]:
    """Return each unmasked range's subject and its row, in order. A strand's three frames have the same ranges."""
    assert database.masks
    if database.frames == 1 and part.is_subject_chunk:
        ranges = database.masks.unmasked_of_one(int(part.numbers[0]), int(part.lengths[0]))
        met = ranges[ranges[:, 1].searchsorted(part.offset) : ranges[:, 0].searchsorted(part.offset + part.letters)]
        return np.zeros(len(met), np.int64), met
    if database.frames == 1:
        return database.masks.unmasked(part.numbers, part.lengths)
    sequences, places = np.divmod(part.numbers, database.frames)
    is_new = np.diff(sequences, prepend=-1) != 0
    of_sequences, ranges = database.masks.unmasked(sequences[is_new], part.lengths[is_new])
    firsts, stops = (of_sequences.searchsorted(is_new.cumsum() - 1, side) for side in ("left", "right"))
    owners = np.arange(len(sequences)).repeat(stops - firsts)
    rows = spread(firsts, stops)
    is_minus = np.take(FRAMES, places)[owners] < 0
    codons = ranges[np.where(is_minus, (firsts + stops - 1)[owners] - rows, rows)] // CODON
    return owners, np.where(is_minus[:, None], part.lengths[owners, None] // CODON - codons[:, ::-1], codons)


def outside(ranges: Array, positions: int, word_size: int = 1) -> Array:
    """Flag the positions from which a word of this size does not lie within one of the ranges."""
    ranges = ranges[ranges[:, 1] - ranges[:, 0] >= word_size]
    edges = np.concatenate([[0], (ranges - [0, word_size - 1]).ravel(), [positions]])
    flags: Array = (np.arange(len(edges) - 1) % 2 == 0).repeat(np.diff(edges))
    return flags


def scan_within(
    ranges: Array,
    stride: int,
    scan: Callable[[Packed, Samples, int], tuple[Array, int]],
    subjects: Packed,
    samples: Samples,
    most: int,
) -> tuple[Array, int]:
    """Scan only for the words that lie within a range, by telling the kernel that each range is a subject.

    A subject needs a position for its sentinel, and two ranges may touch. So every other range is scanned at a time.
    """
    found = [np.empty(0, np.int64)]
    count = 0
    for some in (ranges[::2], ranges[1::2]):
        within = _samples_within(samples, some, stride)
        if within.before[-1]:
            starts = np.concatenate([[0], (some + np.array([0, 1])).ravel(), subjects.starts[-1:]])
            cells, more = scan(Packed(subjects.words, starts), within, most)
            found.append(cells)
            count += more
    return np.concatenate(found)[:most], count


def _samples_within(samples: Samples, ranges: Array, stride: int) -> Samples:
    ends = samples.firsts + stride * np.diff(samples.before)
    firsts = ranges[:, 1].searchsorted(samples.firsts, "right")
    stops = np.maximum(ranges[:, 0].searchsorted(ends), firsts)
    runs = np.arange(len(ends)).repeat(stops - firsts)
    met = ranges[spread(firsts, stops)].clip(samples.firsts[runs, None], ends[runs, None])
    steps = -((samples.firsts[runs, None] - met) // stride)  # to the first sample at or after each of the two ends
    counts = steps[:, 1] - steps[:, 0]
    return Samples((samples.firsts[runs] + stride * steps[:, 0])[counts > 0], np.append(0, counts[counts > 0].cumsum()))
