"""The host's side of score-only gapped extension on a device. kernels/cuda/gapped.py describes the rounds."""

import numpy as np

from gpublast.errors import GpublastError
from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.devices import OnDevice
from gpublast.execution.gpu.rows import DeviceRows, sort_rows
from gpublast.execution.gpu.streams import Stream, Tables
from gpublast.kernels.common.containment import COVER, STATE
from gpublast.kernels.common.gapped import EXTENSION, FRAME_GROUP, GappedRules
from gpublast.kernels.common.twohit import UNGAPPED_COLUMNS
from gpublast.kernels.cuda import xdrop
from gpublast.kernels.cuda.gapped import BOX, GAPPED_COLUMNS, GappedBuffers, aim_seeds, judge_families, seed_order
from gpublast.kernels.layout import Array, Profile, Sequences, as_hsps, as_rows

_FIRST_RING = 256  # cells; under the usual settings a row has about 40
_RING_GROWTH = 8
_SPARE_ROUNDS = 10
# A round takes a millisecond however little it does. So the fewer seeds the last one wanted, the more the next risks.
_FULL_ROUND = 100_000  # seeds
_LEAST_EAGERNESS = 4
_MOST_EAGERNESS = 64
_SEEDS_FOR_A_WARP = 8  # in one launch, so that many long extensions do not make one long launch


class DeviceGappedScorer:
    def __init__(self, profile: Profile, rules: GappedRules) -> None:
        self._tables = Tables(profile, rules, seed_order(rules.frames))

    def score(self, seat: Seat, seeds: DeviceRows | Array, subjects: Sequences) -> tuple[Array, int]:
        if not len(seeds):
            return as_hsps(np.empty((0, GAPPED_COLUMNS), np.int32)), 0
        if not isinstance(seeds, DeviceRows):
            rows = np.ascontiguousarray(as_rows(seeds)[:, :UNGAPPED_COLUMNS])
            with seat.stream() as stream:
                seeds = DeviceRows(seat, *stream.upload((rows, subjects)))
        with seat.stream() as stream:
            hsps, extensions = self._in_rounds(stream, seeds)
        return as_hsps(hsps), extensions

    def _in_rounds(self, stream: Stream, seeds: DeviceRows) -> tuple[Array, int]:
        profile, rules, order = stream.tables(self._tables)
        count = len(seeds)
        room = _make_room(stream, count)
        ring = _FIRST_RING
        stream.launch(aim_seeds, count, (sort_rows(stream, seeds.rows, order), profile, seeds.subjects, room))
        wanted = stream.empty(count, np.int32)
        hsps = stream.empty((count, GAPPED_COLUMNS), np.int32)
        totals = stream.counters(2)
        counts = stream.counters(2)
        eagerness = 1
        for number in range(2 * count + _SPARE_ROUNDS):  # a round judges a seed, in one of two modes, or grows the ring
            stream.launch(judge_families, count, (room, rules, number == 0, eagerness, wanted, counts, hsps, totals))
            asked, outgrown = stream.read_counters(counts)
            if not asked:
                kept, extensions = stream.read_counters(totals)
                return stream.download(hsps[:kept]), extensions
            eagerness = min(max(_FULL_ROUND // asked, _LEAST_EAGERNESS), _MOST_EAGERNESS)
            ring = max(ring, _RING_GROWTH * outgrown)
            counts = stream.counters(2)
            arguments = room.halves, profile, seeds.subjects.letters, rules.gaps
            _extend(stream, wanted[:asked], arguments, ring, counts[1:])
        raise GpublastError("its gapped extensions do not end")


def _make_room(stream: Stream, seeds: int) -> GappedBuffers:
    return GappedBuffers(
        stream.empty(seeds, BOX),
        stream.empty((seeds, 2), EXTENSION),
        stream.empty(seeds, FRAME_GROUP),
        stream.empty(seeds, BOX),
        stream.empty(seeds, COVER),
        stream.empty(2 * seeds, np.int32),
        stream.empty((seeds, STATE), np.int64),
    )


def _extend(stream: Stream, wanted: OnDevice, arguments: tuple[object, ...], ring: int, outgrown: OnDevice) -> None:
    """Larger rings go with fewer warps, so that together they take no more memory."""
    blocks = max(2 * stream.device.resident_blocks(xdrop.EXTEND) * _FIRST_RING // ring, 1)
    blocks = min(blocks, -(-2 * len(wanted) // xdrop.WARPS))
    rings = xdrop.Rings(stream.empty((blocks * xdrop.WARPS, 2, ring), np.uint32), np.int32(ring), outgrown)
    at_once = blocks * xdrop.WARPS * _SEEDS_FOR_A_WARP
    for first in range(0, len(wanted), at_once):
        stream.launch(xdrop.EXTEND, blocks, (wanted[first : first + at_once], *arguments, rings))
