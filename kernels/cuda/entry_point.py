"""What compiling a device kernel and launching it must agree on: its name, its block size and the toolkit."""

import importlib.metadata
from typing import Any

from gpublast.kernels.cuda.lanes import WARP
from gpublast.kernels.cuda.warp import WarpKernel

ENTRY = "gpublast_kernel"
_THREADS = 128


def block_size(kernel: Any) -> int:
    return kernel.warps * WARP if isinstance(kernel, WarpKernel) else _THREADS


def installed_packages(*prefixes: str) -> list[importlib.metadata.Distribution]:
    """Those whose names start so. What is left of a removed package may have no metadata, and so no name."""
    whole = (each for each in importlib.metadata.distributions() if each.read_text("METADATA"))
    return [each for each in whole if each.name.startswith(prefixes)]
