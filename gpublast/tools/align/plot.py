"""`dotplot`: draw the words that two sides share as an SVG, with A across and B down."""

import itertools
import numbers
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import SENTINEL, Array
from gpublast.seqio.alphabets import DNA, Alphabet
from gpublast.seqio.sources import Source
from gpublast.tools.align.dots import LONGEST_WORD, shared_cells, usual_word_size
from gpublast.tools.align.inputs import Side, choose_alphabet, read_sides

# The plot's sides and its four margins are in pixels.
_LONG_SIDE = 720
_SHORT_SIDE = 240
_LEFT = 110
_TOP = 64
_RIGHT = 50
_BOTTOM = 48
_MOST_RUNS = 30_000  # of cells, on each strand
_MOST_BORDERS = 100
_TICK_SPACE = 90
_TITLE_LETTERS = 24
_STRANDS = (("forward", "#0b5cad"), ("reverse", "#d55e00"))


class _Axis(NamedTuple):
    title: str
    codes: Array  # the sequences end to end, with a sentinel between them
    pixels: int

    def ticks(self) -> Iterator[tuple[float, str]]:
        steps = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
        step = next(step for step in steps if step * self.pixels >= _TICK_SPACE * len(self.codes))
        for place in range(step, len(self.codes) + 1, step):
            yield self._pixel(place), f"{place:,}"

    def borders(self) -> list[float]:
        places = np.flatnonzero(self.codes == SENTINEL)
        return [self._pixel(place + 1) for place in places.tolist()] if len(places) <= _MOST_BORDERS else []

    def _pixel(self, place: int) -> float:
        return round((place - 0.5) * self.pixels / len(self.codes), 1)


def dotplot(a: Source, b: Source, *, type: str = "auto", word_size: int | None = None) -> str:
    """An SVG of the words that A and B share, on both strands if they are DNA. Several records lie end to end."""
    sides = read_sides(a, b)
    return draw(sides, choose_alphabet(sides, type), word_size)


def draw(sides: tuple[Side, Side], alphabet: Alphabet, word_size: int | None) -> str:
    longest = LONGEST_WORD[alphabet]
    if word_size is not None and not (isinstance(word_size, numbers.Integral) and 1 <= word_size <= longest):
        raise SettingError(f"`word_size` must be a whole number from 1 to {longest} for {alphabet}, not {word_size!r}")
    a, b = (_axis(side, alphabet, max(len(each.letters) for each in sides) - 1) for side in sides)
    size = int(word_size or usual_word_size(len(a.codes), len(b.codes), alphabet))
    shape = min(len(a.codes), a.pixels), min(len(b.codes), b.pixels)
    grids = shared_cells(a.codes, b.codes, alphabet, size, shape)
    width = _LEFT + max(a.pixels, 2 * _SHORT_SIDE) + _RIGHT
    height = _TOP + b.pixels + _BOTTOM
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        'font-family="sans-serif" font-size="12">',
        f"<title>Dot plot of {a.title} and {b.title}</title>",
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        f'<g transform="translate({_LEFT} {_TOP})">',
        *_frame(a, b),
        *reversed([_dots(grid, a, b, *strand) for grid, strand in zip(grids, _STRANDS, strict=False)]),
        *_legend(size, alphabet, b.pixels + 28),
        "</g>\n</svg>\n",
    ]
    return "\n".join(parts)


def _axis(side: Side, alphabet: Alphabet, longest: int) -> _Axis:
    codes = alphabet.encode(side.letters[:-1])
    name = "".join(letter if letter.isprintable() else "?" for letter in side.ids[0])
    name = re.sub(f"(?<=.{{{_TITLE_LETTERS}}}).+", "\u2026", name)
    title = escape(name) + f" and {len(side.ids) - 1:,} more" * (len(side.ids) > 1)
    return _Axis(title, codes, max(_LONG_SIDE * len(codes) // longest, _SHORT_SIDE))


def _frame(a: _Axis, b: _Axis) -> Iterator[str]:
    borders = [*(f"M{x} 0v{b.pixels}" for x in a.borders()), *(f"M0 {y}h{a.pixels}" for y in b.borders())]
    if borders:
        yield f'<path d="{"".join(borders)}" stroke="#ddd" fill="none"/>'
    ticks = [*(f"M{x} 0v-5" for x, _ in a.ticks()), *(f"M0 {y}h-5" for y, _ in b.ticks())]
    yield f'<path d="M0 0h{a.pixels}v{b.pixels}H0z{"".join(ticks)}" stroke="#555" fill="none"/>'
    yield from (f'<text x="{x}" y="-10" text-anchor="middle">{text}</text>' for x, text in a.ticks())
    yield from (f'<text x="-8" y="{y + 4:g}" text-anchor="end">{text}</text>' for y, text in b.ticks())
    bold = 'text-anchor="middle" font-size="14" font-weight="bold"'
    yield f'<text x="{a.pixels // 2}" y="-36" {bold}>{a.title}</text>'
    yield f'<text transform="translate(-86 {b.pixels // 2}) rotate(-90)" {bold}>{b.title}</text>'


def _dots(grid: Array, a: _Axis, b: _Axis, strand: str, colour: str) -> str:
    """One path with a stroke for each run of cells. The grid is made coarser until they are few enough."""
    cells = grid.T
    across = a.pixels / grid.shape[0]
    down = b.pixels / grid.shape[1]
    while len(changes := np.argwhere(np.diff(cells, axis=1, prepend=False, append=False))) > 2 * _MOST_RUNS:
        for axis in (0, 1):
            cells = np.logical_or.reduceat(cells, np.arange(0, cells.shape[axis], 2), axis=axis)
        across = a.pixels / cells.shape[1]
        down = b.pixels / cells.shape[0]
    runs = "".join(f"M{start} {y}h{end - start}" for y, start, _, end in changes.reshape(-1, 4).tolist())
    return (
        f'<path class="{strand}" transform="scale({across:.6g} {down:.6g}) translate(0 .5)" stroke="{colour}" '
        f'stroke-width="{max(1, 1.6 / down):.3g}" fill="none" d="{runs}"/>'
    )


def _legend(size: int, alphabet: Alphabet, y: int) -> Iterator[str]:
    yield f'<text y="{y}">Shared words of {size} letter{"s" * (size > 1)}</text>'
    if alphabet is DNA:
        for x, (strand, colour) in zip((200, 330), _STRANDS, strict=True):
            yield f'<rect x="{x}" y="{y - 10}" width="11" height="11" fill="{colour}"/>'
            yield f'<text x="{x + 16}" y="{y}">{strand} strand</text>'
