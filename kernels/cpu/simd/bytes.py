"""Eight bytes at a time. Offsets need no alignment, and no bounds are checked."""

from typing import Any

import numpy as np

from gpublast.kernels.cpu.simd.vectors import I64, address, primitive


@primitive(np.uint64)
def load_eight(builder: Any, data: Any, offset: Any) -> Any:
    """The first byte is the lowest."""
    return builder.load(address(builder, data, offset, I64), align=1)


@primitive(None)
def store_eight(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, address(builder, data, offset, I64), align=1)


@primitive(np.uint64)
def swap_bytes(builder: Any, value: Any) -> Any:
    return builder.bswap(value)
