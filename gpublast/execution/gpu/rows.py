"""Rows that stay on a device from one stage to the next, and their sorting there."""

from dataclasses import dataclass

from gpublast.execution.gpu.cards import Seat
from gpublast.execution.gpu.devices import OnDevice
from gpublast.execution.gpu.streams import Stream
from gpublast.kernels.cuda.sort import WAYS, merge_runs
from gpublast.kernels.layout import Array, Sequences


@dataclass(frozen=True)
class DeviceRows:
    seat: Seat
    rows: OnDevice
    subjects: Sequences  # on the device too

    def __len__(self) -> int:
        return len(self.rows)

    def fetch(self) -> Array:
        with self.seat.stream() as stream:
            return stream.download(self.rows)


def sort_rows(stream: Stream, rows: OnDevice, keys: OnDevice) -> OnDevice:
    """By keys as kernels.cuda.sort takes them. The rows that are given stay as they are."""
    run = 1
    spares = [stream.empty(rows.shape, rows.dtype) for _ in range(2)]
    while run < len(rows):
        stream.launch(merge_runs, len(rows), (rows, keys, run, spares[0]))
        rows = spares[0]
        run = run * WAYS
        spares.reverse()
    return rows
