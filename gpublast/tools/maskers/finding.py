"""Find the ranges that BLAST+'s maskers report: rows of a sequence, a start and a stop, by ascending sequence."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.arrays import gather, runs_of
from gpublast.kernels.layout import DNA_LETTERS, Array, Sequences
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet

_N = DNA_LETTERS.index("N")


@dataclass(frozen=True)
class Dust:
    """As in dustmasker, a value outside its range is taken for the default."""

    alphabet: ClassVar[Alphabet] = DNA
    program: ClassVar[str] = "dust"
    number: ClassVar[int] = 2  # in a maskinfo file
    window: int = 64
    level: int = 20
    linker: int = 1

    @property
    def options(self) -> str:
        return f"window={self.window}; level={self.level}; linker={self.linker}"

    def find(self, sequences: Sequences) -> Array:
        """Runs of N that are longer than the window or at an end are masks, and the parts between them are dusted."""
        letters, starts = sequences
        gaps = runs_of(letters == _N)
        is_at_an_end = np.isin(gaps[:, 0], starts) | np.isin(gaps[:, 1] + 1, starts)
        gaps = gaps[is_at_an_end | (gaps[:, 1] - gaps[:, 0] > self.window % 2**32)]
        ranges = np.concatenate([gaps, self._dust_between(sequences, gaps)])
        order = ranges[:, 0].argsort()
        ranges = ranges[order]
        owners = starts.searchsorted(ranges[:, 0], "right") - 1
        # A run of N joins a dusted neighbour only at exactly the linker's distance.
        is_joined = (ranges[1:, 0] - ranges[:-1, 1] + 1 == self.linker) & np.diff(order < len(gaps))
        is_first = np.ones(len(ranges), bool)
        is_first[1:] = ~is_joined | (np.diff(owners) != 0)
        joined = np.column_stack([ranges[is_first, 0], ranges[np.roll(is_first, -1), 1]])
        return np.column_stack([owners[is_first], joined - starts[owners[is_first], None]])

    def _dust_between(self, sequences: Sequences, gaps: Array) -> Array:
        """Each part is given to the kernel as a sequence, and the first N after it stands in for the sentinel."""
        from gpublast.kernels.cpu.masking.dust import mask_dust

        firsts = np.sort(np.append(sequences.starts[:-1], gaps[:, 1]))
        stops = np.sort(np.append(sequences.starts[1:], gaps[:, 0] + 1))
        letters = gather(sequences.letters, firsts, stops) if len(gaps) else sequences.letters
        letters.flags.writeable = False
        parts = Sequences(letters, np.append(0, (stops - firsts).cumsum()))
        masked = np.zeros(len(letters), bool)
        level = self.level if 2 <= self.level <= 64 else Dust.level
        window = self.window if 8 <= self.window <= 64 else Dust.window
        linker = self.linker if 1 <= self.linker <= 32 else Dust.linker
        mask_dust(level, window, linker, parts, masked, ~np.isin(firsts, sequences.starts))
        runs = runs_of(masked)
        owners = parts.starts.searchsorted(runs[:, 0], "right") - 1
        placed: Array = runs + (firsts - parts.starts[:-1])[owners, None]
        return placed


@dataclass(frozen=True)
class Seg:
    """As in segmasker, a window under 1 is taken for the default, and a cutoff under 0 for 0."""

    alphabet: ClassVar[Alphabet] = PROTEIN
    program: ClassVar[str] = "seg"
    number: ClassVar[int] = 1
    window: int = 12
    locut: float = 2.2
    hicut: float = 2.5

    @property
    def options(self) -> str:
        return f"window={self.window}; locut={self.locut:g}; hicut={self.hicut:g}"

    def find(self, sequences: Sequences) -> Array:
        from gpublast.kernels.cpu.masking.seg import list_stretches, make_seg

        longest = int(np.diff(sequences.starts).max())
        window = min(self.window if self.window > 0 else Seg.window, longest)
        return list_stretches(make_seg(window, max(self.locut, 0), self.hicut, longest), sequences)
