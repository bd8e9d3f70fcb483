"""What one search keeps on one device between units: batches' tables, and the slices that fit."""

import threading
import weakref
from collections.abc import Hashable
from typing import Any

from gpublast.runtime.devices import Device, OnDevice
from gpublast.runtime.units import Unit


class Tables:
    """A batch's arrays, in nested tuples. Each device holds one copy for as long as this object lasts."""

    def __init__(self, *arrays: Any) -> None:
        self.arrays = arrays


class Residents:
    def __init__(self, device: Device) -> None:
        self.tables: weakref.WeakKeyDictionary[Tables, tuple[Any, ...]] = weakref.WeakKeyDictionary()
        self.uploading = threading.Lock()  # of tables
        self._device, self._lock, self._bytes, self._most = device, threading.Lock(), 0, device.memory
        self._slices: dict[Hashable, tuple[int, dict[Hashable, OnDevice]]] = {}  # with the pass that last used each

    def __contains__(self, unit: Unit) -> bool:
        return unit.key in self._slices

    def letters_of(self, unit: Unit) -> dict[Hashable, OnDevice]:
        with self._lock:
            return dict(self._slices.get(unit.key, (0, {}))[1])

    def offer(self, unit: Unit) -> None:
        """Keep a unit's letters, whose upload must be complete, if that leaves as much memory free as slices take.

        Passes go round in the same order, so dropping the oldest slice for the newest would never save an upload.
        Only those that the last pass did not use here make way.
        """
        if unit.key is None or not unit.uploads:
            return
        with self._lock:
            size = _size(unit.uploads)
            if self._drop(unit.key) < size and not self._has_room(size):
                for key in [key for key, (used, _) in self._slices.items() if used < unit.pass_number - 1]:
                    self._drop(key)
                if not self._has_room(size):
                    return
            self._slices[unit.key], self._bytes = (unit.pass_number, dict(unit.uploads)), self._bytes + size

    def evict(self, for_good: bool = False) -> bool:
        """Drop every slice, and keep only half as much from now on. Returns whether there was one."""
        with self._lock:
            held, self._bytes = self._bytes, 0
            self._slices.clear()
            if held or for_good:
                self._most = 0 if for_good else held // 2
        return held > 0

    def _has_room(self, size: int) -> bool:
        return self._bytes + size <= self._most and self._bytes + size <= self._device.free_bytes()

    def _drop(self, key: Hashable) -> int:
        size = _size(self._slices.pop(key, (0, {}))[1])
        self._bytes -= size
        return size


def _size(arrays: dict[Hashable, OnDevice]) -> int:
    return sum(array.nbytes for array in arrays.values())
