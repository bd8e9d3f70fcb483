"""The options that say where and with what a job runs. None of them changes a result."""

import os
from dataclasses import dataclass

from gpublast.errors import SettingError
from gpublast.options.settings import Settings, parsed_values
from gpublast.options.values import read_backend, read_devices


@dataclass(frozen=True)
class RuntimeOptions:
    """The threads, memory, devices and cluster that a job may use."""

    threads: int | None = None  # None stands for all the cores that this process may use
    max_memory: int | None = None  # in bytes; None stands for the usual share of what this process may use
    backend: str = "cpu"
    devices: tuple[int, ...] | None = None  # None stands for all that are visible
    demands_devices: bool = False  # the job must run on devices, and does not merely call them in when it is large
    scheduler: str | None = None
    shard: tuple[int, int] | None = None  # its number, counting from 1, and the number of shards
    use_index: str = "auto"


def runtime_options(settings: Settings) -> RuntimeOptions:
    """The defaults of `backend` and `devices` come from this process's environment, so a worker has its own."""
    given = parsed_values(settings)
    backend = given.get("backend") or read_backend("GPUBLAST_BACKEND", os.environ.get("GPUBLAST_BACKEND")) or "auto"
    devices = given.get("devices")
    if backend == "cpu" and devices:
        raise SettingError("`devices` names GPUs, which the cpu back end does not use")
    if backend != "cpu" and not devices and os.environ.get("GPUBLAST_DEVICES"):
        devices = read_devices("GPUBLAST_DEVICES", os.environ["GPUBLAST_DEVICES"])
    return RuntimeOptions(
        threads=given.get("threads"),
        max_memory=given.get("max_memory"),
        backend=backend,
        devices=devices,
        demands_devices="devices" in given or backend in ("cuda", "emulated"),
        scheduler=given.get("scheduler"),
        shard=given.get("shard"),
        use_index=given.get("use_index", "auto"),
    )
