"""Seeding on a CUDA device, real or emulated. Both run the same kernels through the same host code."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from gpublast.errors import GpublastError
from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.common.twohit import replay_diagonal
from gpublast.kernels.common.word_replay import SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu.word_table import Word, make_rule, make_table
from gpublast.kernels.cuda.emulate import emulated
from gpublast.kernels.cuda.gapless import scan_diagonal
from gpublast.kernels.cuda.word_scan import scan_sample
from gpublast.kernels.layout import Array, Packed, Profile, Samples, Seeding, packed_words

_INSTALL = "install gpublast's cuda12 or cuda13 extra, whichever matches the driver"
_FIRST_CAPACITY = 1 << 18


class Device(Protocol):
    def in_use(self) -> contextlib.AbstractContextManager[Any]: ...

    def upload(self, array: Array) -> Any: ...

    def empty(self, rows: int, columns: int) -> Any: ...

    def download(self, array: Any) -> Array: ...

    def launch(self, body: Any, threads: int, arguments: tuple[Any, ...]) -> None: ...


class NoGpu(Exception):
    def __init__(self, reason: str, is_fault: bool = False) -> None:
        super().__init__(reason)
        self.is_fault = is_fault  # there is a GPU, and it does not work


class EmulatedDevice:
    """Its memory is separate from the host's, and new memory holds rubbish, as a device's may."""

    def in_use(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def upload(self, array: Array) -> Any:
        return array.copy()

    def empty(self, rows: int, columns: int) -> Any:
        return np.full((rows, columns), -0x55555555, np.int32)

    def download(self, array: Any) -> Array:
        return np.array(array)

    def launch(self, body: Any, threads: int, arguments: tuple[Any, ...]) -> None:
        emulated(body)(threads, arguments)


class _Gpu:
    """The first visible device. CuPy owns its memory, and one thread at a time feeds it."""

    def __init__(self, cupy: Any, launch: Callable[[Any, int, tuple[Any, ...]], None]) -> None:
        self._cupy, self._launch, self._lock = cupy, launch, threading.Lock()

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except Exception as error:  # CuPy, the driver and the compiler each have errors of their own
            raise GpublastError(f"the GPU failed ({_first_line(error)}); the cpu back end needs none") from error

    def upload(self, array: Array) -> Any:
        return self._cupy.asarray(array)

    def empty(self, rows: int, columns: int) -> Any:
        return self._cupy.empty((rows, columns), np.int32)

    def download(self, array: Any) -> Array:
        return np.asarray(self._cupy.asnumpy(array))

    def launch(self, body: Any, threads: int, arguments: tuple[Any, ...]) -> None:
        self._launch(body, threads, arguments)


class DeviceSeeder:
    def __init__(self, device: Device, profile: Profile, seeding: Seeding) -> None:
        self._device, self._seeding = device, seeding
        self._contexts, self._longest = len(seeding.cutoffs), int(np.diff(profile.starts).max())
        with device.in_use():
            arrays = map(device.upload, (*profile, seeding.words, seeding.cutoffs.clip(1)))
            self._rows, self._starts, self._scores, self._words, self._cutoffs = arrays

    def scan(self, letters: Array) -> Array:
        with self._device.in_use():
            arguments = (
                self._rows,
                self._starts,
                self._scores,
                self._cutoffs,
                self._device.upload(letters),
                self._longest,
            )
            return self._collect(scan_diagonal, self._contexts * (len(letters) + self._longest), arguments, 2)

    def replay(self, diagonals: Array, letters: Array) -> Array:
        if not len(diagonals):
            return np.empty((0, 4), np.int32)
        with self._device.in_use():
            arrays = self._device.upload(diagonals), self._rows, self._scores, self._words, self._device.upload(letters)
            rules = self._seeding.word_size, self._seeding.threshold, self._seeding.window
            return self._collect(replay_diagonal, len(diagonals), (*arrays, *rules), 4)

    def _collect(self, body: Any, threads: int, arguments: tuple[Any, ...], columns: int) -> Array:
        def run(capacity: int) -> tuple[Any, int]:
            output, count = self._device.empty(capacity, columns), self._device.upload(np.zeros(1, np.int64))
            self._device.launch(body, threads, (*arguments, output, count))
            return output, int(self._device.download(count)[0])

        return self._device.download(until_it_fits(run, _FIRST_CAPACITY))


class DeviceWordSeeder:
    def __init__(
        self, device: Device, table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array
    ) -> None:
        self._device, self._rule = device, rule
        with device.in_use():
            self._table = self._upload(table)
            self._contexts = self._upload(profile), device.upload(cutoffs), device.upload(xdrops)

    def scan(self, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
        with self._device.in_use():
            arguments = self._table, self._rule, self._upload(subjects), self._upload(samples)
            cells = self._device.empty(most, 2).view(np.int64).reshape(most)
            return self._run(scan_sample, int(samples.before[-1]), arguments, cells)

    def replay(self, diagonals: Array, cells: Array, subjects: Packed) -> Array:
        with self._device.in_use():
            places = self._device.upload(diagonals), self._device.upload(cells)
            arguments = *places, self._table, self._rule, *self._contexts, self._upload(subjects)
            seeds = self._device.empty(len(cells), SEED_COLUMNS)
            return self._run(replay_words, len(diagonals) - 1, arguments, seeds)[0]

    def _upload(self, arrays: Any) -> Any:
        return type(arrays)(*map(self._device.upload, arrays))

    def _run(self, body: Any, threads: int, arguments: tuple[Any, ...], output: Any) -> tuple[Array, int]:
        count = self._device.upload(np.zeros(1, np.int64))
        if threads:
            self._device.launch(body, threads, (*arguments, output, count))
        rows = int(self._device.download(count)[0])
        return self._device.download(output[:rows]), rows


@functools.cache
def open_gpu() -> Device:
    """The GPU, once every kernel has given the known answer on it."""
    try:
        import cupy
    except ImportError as error:
        raise NoGpu(f"CuPy does not load ({_first_line(error)}): {_INSTALL}") from None
    if not _has_device(cupy):
        raise NoGpu("there is no CUDA device, or no NVIDIA driver for this CuPy")
    try:
        from gpublast.kernels.cuda.launch import launch
    except ImportError:
        raise NoGpu(f"numba-cuda is missing: {_INSTALL}", is_fault=True) from None
    gpu = _Gpu(cupy, launch)
    try:
        if not gives_known_answer(gpu):
            raise NoGpu("the GPU gave a wrong answer to a known case", is_fault=True)
    except GpublastError as error:
        raise NoGpu(str(error), is_fault=True) from None
    return gpu


def _has_device(cupy: Any) -> bool:
    try:
        return bool(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError:
        return False


def gives_known_answer(device: Device) -> bool:
    return _seeds_protein(device) and _seeds_dna(device)


def _seeds_protein(device: Device) -> bool:
    """Twelve different letters against themselves, at +5 for a match: one diagonal, and one hit of 60."""
    letters = np.array([*range(1, 13), 0], np.uint8)
    scores = np.where(np.eye(32), 5, -4).astype(np.int16)
    profile = Profile(letters.astype(np.int32), np.array([0, 13]), scores)
    words = (16 * scores - (scores < 0)).astype(np.int32)
    seeder = DeviceSeeder(
        device, profile, Seeding(words, np.array([60], np.int32), np.array([16], np.int32), 3, 11, 40)
    )
    hits = seeder.replay(np.array([[0, 0, 12, 60, 16]], np.int32), letters)
    return bool(seeder.scan(letters).tolist() == [[11, 11]] and hits.tolist() == [[0, 0, 12, 60]])


def _seeds_dna(device: Device) -> bool:
    """32 bases against a copy whose 4th and 29th differ, at +1 and -2: one word hit, and one ungapped hit of 26."""
    query, subject = "01233210013202311302203102133120", "01203210013202311302203102130120"
    letters = np.array([*(1 << int(base) for base in query), 0], np.uint8)
    subjects = Packed(packed_words(33), np.array([0, 33]))
    subjects.words[1] = int(subject, 4)
    profile = Profile(letters, subjects.starts, np.where(np.eye(32), 1, -2).astype(np.int16))
    word, cutoffs, xdrops = Word(16, (), 0, 1, -2), np.array([20], np.int32), np.array([10], np.int32)
    rule = make_rule(word, 1, len(letters), cutoffs, xdrops)
    seeder = DeviceWordSeeder(device, make_table(word, rule, letters), rule, profile, cutoffs, xdrops)
    cells, _ = seeder.scan(subjects, Samples(np.array([0]), np.array([0, 32 // rule.stride])), 4)
    seeds = seeder.replay(np.array([0, 1]), np.array([4]), subjects)
    return bool(cells.tolist() == [4] and seeds.tolist() == [[0, 0, 26, 4, 4, 4, 28]])


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), type(error).__name__)
