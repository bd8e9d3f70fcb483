"""What `doctor` does: describe this machine, compile and check every kernel, and measure the scan."""

import importlib.metadata
import platform
import tempfile
from collections.abc import Iterable
from pathlib import Path

import gpublast
from gpublast.cli.doctor_steps.answers import Rehearsal
from gpublast.cli.doctor_steps.rates import device_rates, scan_rates
from gpublast.errors import GpublastError
from gpublast.execution.gpu.compiling import compile_missing
from gpublast.execution.gpu.cupy_device import cuda_versions, open_gpus
from gpublast.execution.gpu.devices import INSTALL, Device, NoGpu, first_line
from gpublast.execution.gpu.emulated_device import open_emulated
from gpublast.execution.gpu.first_use import check_once
from gpublast.execution.limits import allowed_cores, compiling_processes
from gpublast.kernels.ahead.side_by_side import compile_all
from gpublast.kernels.cache import SHIPPED, cache_folder, folder_name
from gpublast.kernels.cpu.simd.vectors import REGISTER_BYTES
from gpublast.kernels.instruction_sets import instruction_set
from gpublast.options.runtime import RuntimeOptions

_PACKAGES = ("numpy", "numba", "llvmlite", "h5py", "cupy", "cupy-cuda12x", "cupy-cuda13x", "numba-cuda")


def examine(runtime: RuntimeOptions, cards: list[tuple[int, int]]) -> None:
    """Print each finding as it comes, and raise an error at the end if any is a problem."""
    with tempfile.TemporaryDirectory(prefix="gpublast-") as folder:
        doctor = _Doctor()
        doctor.describe()
        compile_all(compiling_processes())
        rehearsal = Rehearsal(Path(folder))
        doctor.check_cpu(rehearsal)
        for capability in cards:
            doctor.compile_for(capability)
        name = "emulated" if runtime.backend == "emulated" else "cuda"
        for device in doctor.find_devices(runtime):
            doctor.check_device(device, name, rehearsal)
    if doctor.problems:
        raise GpublastError(f"found {doctor.problems} problem{'s' * (doctor.problems > 1)}")
    doctor.say("result", "no problems")


class _Doctor:
    problems = 0

    def say(self, topic: str, finding: str, is_problem: bool = False) -> None:
        self.problems += is_problem
        print(f"{topic + ':':16}{'PROBLEM: ' * is_problem}{finding}", flush=True)

    def describe(self) -> None:
        self.say("gpublast", f"{gpublast.__version__}, on Python {platform.python_version()}")
        found = (each for name in _PACKAGES for each in list(importlib.metadata.distributions(name=name))[:1])
        self.say("packages", ", ".join(f"{each.name} {each.version}" for each in found))
        kernels = f"{8 * REGISTER_BYTES}-bit vectors, {instruction_set().name} kernels"
        self.say("cpu", f"{platform.machine()}, {allowed_cores()} cores, {kernels}")

    def check_cpu(self, rehearsal: Rehearsal) -> None:
        wrong = [*rehearsal.wrong_searches(backend="cpu"), *rehearsal.wrong_screens(), *rehearsal.wrong_look_ups()]
        wrong += [*rehearsal.wrong_pruning(), *rehearsal.wrong_alignments(), *rehearsal.wrong_overlaps()]
        wrong += [*rehearsal.wrong_masks(), *rehearsal.wrong_products()]
        wrong += [*rehearsal.wrong_repeats(), *rehearsal.wrong_names()]
        if self._are_right(wrong):
            self.say("  scan", f"{scan_rates()}, on one core")
        is_shipped = (SHIPPED / folder_name(instruction_set())).is_dir()
        if SHIPPED.is_dir():
            self.say("wheel", "has the kernels" if is_shipped else "has none for this processor, numba and Python")
        is_empty = not is_shipped and not any(cache_folder().glob("*.kernel"))
        self.say("cache", str(cache_folder()) + " cannot be written; set GPUBLAST_CACHE" * is_empty, is_empty)

    def compile_for(self, capability: tuple[int, int]) -> None:
        card = "sm_{}{}".format(*capability)
        try:
            self.say(card, f"{compile_missing(capability)} kernels compiled")
        except ImportError as error:
            self.say(card, f"{first_line(error)}: {INSTALL}", is_problem=True)
        except Exception as error:  # the compiler and the assembler each have errors of their own
            self.say(card, first_line(error), is_problem=True)

    def find_devices(self, runtime: RuntimeOptions) -> list[Device]:
        name = runtime.backend
        numbers = list(runtime.devices) if runtime.devices else None
        if name in ("cpu", "emulated"):
            return open_emulated(numbers) if name == "emulated" else []
        try:
            devices = open_gpus(numbers)
        except NoGpu as reason:
            self.say("cuda", str(reason), reason.is_fault or runtime.demands_devices)
            return []
        self.say("cuda", cuda_versions())
        return devices

    def check_device(self, device: Device, backend: str, rehearsal: Rehearsal) -> None:
        major, minor = device.capability
        was_portable = device.portable
        self.say(f"device {device.number}", f"{device.name}, sm_{major}{minor}, {device.memory / 2**30:.1f} GiB")
        try:
            check_once(device)
        except Exception as error:  # CuPy, the driver and the compiler each have errors of their own
            self.say("  kernels", first_line(error), is_problem=True)
            return
        fell_back = device.portable and not was_portable
        kernels = "portable" if device.portable else "tuned"
        self.say("  kernels", kernels + ", since the tuned ones failed" * fell_back, fell_back)
        if self._are_right(rehearsal.wrong_searches(backend=backend, devices=device.number)) and backend == "cuda":
            rates = device_rates(device)
            self.say("  scan", rates or "it could not run here", not rates)

    def _are_right(self, wrong: Iterable[str]) -> bool:
        names = ", ".join(wrong)
        self.say("  answers", f"failed {names}" if names else "right", bool(names))
        return not names
