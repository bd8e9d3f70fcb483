"""The host's side of Smith-Waterman on a device."""

import functools

import numpy as np

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.devices import HAS_DPX, OnDevice
from gpublast.execution.gpu.streams import Tables
from gpublast.execution.shared import Shared
from gpublast.kernels.cuda import smith_waterman
from gpublast.kernels.cuda.cells import DPX, PACKED, PORTABLE, Cells
from gpublast.kernels.layout import Array, Profile, Sequences

_MOST_PAIRS = 1 << 21  # that are laid out at once
_MOST_CARRY_WORDS = 1 << 26
_CARRY_SHARE = 64  # a launch's carry has at most one word for so many bytes of the device


def tuned_cells(capability: tuple[int, int]) -> Cells:
    return DPX if capability[0] in HAS_DPX else PACKED


class DevicePairScorer:
    def __init__(self, profile: Profile, opening: int, extension: int) -> None:
        def tiles(cells: Cells) -> tuple[Tables, Array]:
            scores, firsts = smith_waterman.make_tiles(cells, profile)
            return Tables(scores), firsts

        self._tiles = {cells: Shared(functools.partial(tiles, cells)) for cells in (DPX, PACKED, PORTABLE)}
        self._contexts = len(profile.starts) - 1
        self._costs = (opening + extension, extension)

    def all_pairs(self, seat: Seat, subjects: Sequences) -> Array:
        with seat.stream() as stream:
            letters = stream.upload(subjects.letters)
        cells = PORTABLE if seat.device.portable else tuned_cells(seat.device.capability)
        spans = np.column_stack([subjects.starts[:-1], np.diff(subjects.starts) - 1])
        scores = np.empty(self._contexts * len(spans), np.int32)
        for first in range(0, len(scores), _MOST_PAIRS):
            contexts, numbers = divmod(np.arange(first, min(first + _MOST_PAIRS, len(scores))), len(spans))
            found = self._scores(seat, cells, letters, contexts, spans[numbers])
            doubtful = found >= cells.exact_below
            found[doubtful] = self._scores(seat, PORTABLE, letters, contexts[doubtful], spans[numbers[doubtful]])
            scores[first : first + _MOST_PAIRS] = found
        return scores.reshape(self._contexts, len(spans))

    def _scores(self, seat: Seat, cells: Cells, letters: OnDevice, contexts: Array, spans: Array) -> Array:
        scores = np.empty(len(contexts), np.int32)
        if not len(contexts):
            return scores
        tiles, firsts = self._tiles[cells].get()
        costs = [cells.word(-cost) for cost in self._costs]
        room = min(seat.device.memory // _CARRY_SHARE + 1, _MOST_CARRY_WORDS)
        for launch in smith_waterman.share_out(cells, firsts, contexts, spans, room):
            found = self._run(seat, cells, tiles, launch, (letters, *costs))
            is_pair = launch.pairs >= 0
            scores[launch.pairs[is_pair]] = found.view(cells.dtype)[is_pair].clip(max=cells.exact_below)
        return scores

    def _run(
        self, seat: Seat, cells: Cells, tiles: Tables, launch: smith_waterman.Launch, others: tuple[object, ...]
    ) -> Array:
        with seat.stream() as stream:
            (scores,) = stream.tables(tiles)
            blocks, *layout = stream.upload(launch[:3])
            carry = stream.empty(launch.carry_words, np.uint32)
            output = stream.empty(len(launch.slots) // cells.width, np.uint32)
            for part in launch.parts:
                arguments = scores, blocks, part, *layout, *others, carry, output
                stream.launch(smith_waterman.score_kernel(cells), len(blocks), arguments)
            return stream.download(output)
