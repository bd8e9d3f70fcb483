"""The database as the stages see it: its own sequences, or the six frames of each as six subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from gpublast.arrays import ascending, spread
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import CODON, DNA_LETTERS, Array, Sequences, X
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.translation import FRAMES, as_scored, first_bases, frame_lengths

if TYPE_CHECKING:
    from gpublast.db.masks.chosen import SubjectMasking, SubjectMasks

_MASKED_BASE = DNA_LETTERS.index("B")  # BLAST+ takes N's code from another of its alphabets
_MOST_SUBJECTS = 2**31 - 1
_LISTED_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False, repr=False)
class Subjects:
    """Numbers, positions and spans are as in `Store`."""

    frames: ClassVar[int] = 1  # subjects for each sequence; they are neighbours
    bytes_for_a_letter: ClassVar[int] = 32  # while a unit is searched
    store: Store
    masks: "SubjectMasks | None" = field(default=None, kw_only=True)

    @property
    def letters(self) -> int:
        return self.store.chosen_letters

    def listed(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield every chosen subject's number, span and sequence's length, some whole sequences at a time."""
        if self.store.selection or self.store.has_gaps or self.frames > 1:
            for sequences in self.store.chosen(_LISTED_AT_ONCE):
                numbers = (sequences[:, None] * self.frames + np.arange(self.frames)).ravel()
                yield numbers, *self.spans(numbers)
            return
        for chunk, first in enumerate(self.store.first_sequences[:-1]):
            whole = self.store.offsets(chunk)
            for start in range(0, len(whole) - 1, 4 * _LISTED_AT_ONCE):
                offsets = whole[start : start + 4 * _LISTED_AT_ONCE + 1]
                numbers = np.arange(first + start, first + start + len(offsets) - 1)
                yield numbers, np.column_stack([offsets[:-1], offsets[1:]]), np.diff(offsets) - 1

    def evenly_spaced(self, count: int) -> Array:
        """Return the numbers of so many of the chosen sequences."""
        places = (2 * np.arange(count) + 1) * self.store.chosen_sequences // (2 * count)
        return self.store.selection.subset.at(places) if self.store.selection else places

    def spans(self, numbers: Array) -> tuple[Array, Array]:
        """Return these subjects' spans, and their sequences' lengths."""
        spans = self.store.spans(numbers)
        return spans, spans[:, 1] - spans[:, 0] - 1

    def read(self, spans: Array) -> Sequences:
        return self.store.read(spans)

    def read_for_seeding(self, spans: Array) -> Sequences:
        return self.read(spans)

    def as_scored(self, sequences: Sequences, spans: Array) -> Sequences:
        """Return the letters that were read from these spans, as alignments score them. Reports show the true ones."""
        return self._hard_masked(sequences, spans)

    def _hard_masked(self, sequences: Sequences, spans: Array) -> Sequences:
        """The spans are the store's. Each lies within one sequence."""
        if not (self.masks and self.masks.is_hard):
            return sequences
        numbers = ascending(self.store.subjects_at(spans[:, 0]))
        owners, masks = self.masks.masked(numbers)
        masks = masks + self.store.spans(numbers)[owners, :1]
        firsts = np.maximum.accumulate(masks[:, 1]).searchsorted(spans[:, 0], "right")
        stops = np.maximum(masks[:, 0].searchsorted(spans[:, 1] - 1), firsts)
        rows = np.arange(len(spans)).repeat(stops - firsts)
        met = masks[spread(firsts, stops)].clip(spans[rows, :1], spans[rows, 1:] - 1)
        met += (sequences.starts[:-1] - spans[:, 0])[rows, None]
        letters = sequences.letters.copy()
        for start, stop in met.tolist():
            letters[start:stop] = _MASKED_BASE if self.store.alphabet is DNA else X
        letters.flags.writeable = False
        return Sequences(letters, sequences.starts)


@dataclass(frozen=True, eq=False, repr=False)
class TranslatedSubjects(Subjects):
    """A sequence at positions p to q has its frames at 6p, 6p + (q - p), and so on. Positions between are unused."""

    frames: ClassVar[int] = len(FRAMES)
    code: Array

    def __post_init__(self) -> None:
        if self.store.manifest.sequences > (most := _MOST_SUBJECTS // self.frames):
            raise DatabaseError(f"a translated search takes a database of at most {most:,} sequences")

    @property
    def letters(self) -> int:
        return self.store.chosen_letters * self.frames // CODON

    def spans(self, numbers: Array) -> tuple[Array, Array]:
        sequences, places = np.divmod(numbers, self.frames)
        firsts, lengths = self._whereabouts(sequences)
        starts = firsts * self.frames + places * (lengths + 1)
        return np.column_stack([starts, starts + frame_lengths(lengths, np.take(FRAMES, places)) + 1]), lengths

    def read(self, spans: Array) -> Sequences:
        return self._translated(spans, is_drawn=False)

    def read_for_seeding(self, spans: Array) -> Sequences:
        """As in BLAST+, seeding sees each ambiguity code as the base that was drawn at random for it."""
        return self._translated(spans, is_drawn=True)

    def as_scored(self, sequences: Sequences, spans: Array) -> Sequences:
        if self.masks and self.masks.is_hard:
            sequences = self._translated(spans, is_drawn=False, is_masked=True)
        return Sequences(as_scored(sequences.letters), sequences.starts)

    def _whereabouts(self, sequences: Array) -> tuple[Array, Array]:
        is_new = np.diff(sequences, prepend=-1) != 0
        firsts, stops = self.store.spans(sequences[is_new])[is_new.cumsum() - 1].T
        return firsts, stops - firsts - 1

    def _translated(self, spans: Array, is_drawn: bool, is_masked: bool = False) -> Sequences:
        from gpublast.kernels.cpu.util.translate import translate
        from gpublast.kernels.cpu.util.twobit import unpack

        firsts, lengths = self._whereabouts(self.store.subjects_at(spans[:, 0] // self.frames))
        places, codons = np.divmod(spans[:, 0] - firsts * self.frames, lengths + 1)
        frames = np.take(FRAMES, places)
        counts = spans[:, 1] - spans[:, 0] - 1
        heads = firsts + first_bases(lengths, frames, codons).clip(0, (lengths - 1).clip(0))
        lows = np.where((frames > 0) | (counts == 0), heads, heads + 1 - CODON * counts)
        wanted, which = merged(lows, lows + CODON * counts + 1)
        if is_drawn:
            bases = unpack(self.store.read_packed(wanted), np.ones(len(wanted), bool))
        else:
            bases = self.store.read(wanted)
        if is_masked:
            bases = self._hard_masked(bases, wanted)
        return translate(bases.letters, self.code, heads - wanted[which, 0] + bases.starts[which], counts, frames < 0)


def subjects_of(store: Store, code: Array | None, masking: "SubjectMasking | None" = None) -> Subjects:
    masks = masking.masks_in(store) if masking else None
    return Subjects(store, masks=masks) if code is None else TranslatedSubjects(store, code, masks=masks)


def merged(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Join the spans that overlap. Return the joined spans in order, and which of them each given span went into."""
    order = order_by(starts)
    starts = starts[order]
    stops = np.maximum.accumulate(stops[order])
    is_new = np.append(True, starts[1:] >= stops[:-1])
    which = np.empty(len(order), np.int64)
    which[order] = is_new.cumsum() - 1
    return np.column_stack([starts[is_new], stops[np.append(is_new[1:], True)]]), which
