"""Copy many ranges of bytes at once."""

import numpy as np

from gpublast.kernels.layout import Array


def copy_spans(target: Array, places: Array, source: Array, starts: Array, sizes: Array) -> None:
    """`target[place : place + size] = source[start : start + size]` for each span.

    A span's first and last 2**k bytes cover it, for the largest k that fits. So the spans with one k are two indexed
    copies of items of that size, and nothing is done for each byte.
    """
    _, bits = np.frexp(sizes)
    for length in np.flatnonzero(np.bincount(bits)[1:]).tolist():
        chosen = np.flatnonzero(bits == length + 1)
        width = 1 << length
        into, out_of = (np.ndarray(len(text) - width + 1, f"V{width}", text, strides=1) for text in (target, source))
        place = places[chosen]
        start = starts[chosen]
        rest = sizes[chosen] - width
        into[place] = out_of[start]
        into[place + rest] = out_of[start + rest]


def joined(source: Array, starts: Array, sizes: Array) -> tuple[Array, Array]:
    """The spans end to end, and where each starts and the last ends."""
    bounds = np.append(0, sizes.cumsum())
    copy_spans(text := np.empty(bounds[-1], np.uint8), bounds[:-1], source, starts, sizes)
    return text, bounds
