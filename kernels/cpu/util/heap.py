"""A heap of 64-bit keys with the greatest first. It never shrinks: a key that is popped becomes the least there is."""

from gpublast.kernels.jit import any_int, inline, step, uint64
from gpublast.kernels.layout import Array

_LEAST = -(2**63)


@step
def _sink(heap: Array, at: int, key: int) -> None:
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        child += heap[uint64(min(child + 1, len(heap) - 1))] > heap[uint64(child)]
        if heap[uint64(child)] <= key:
            break
        heap[uint64(at)] = heap[uint64(child)]
        at = child
    heap[uint64(at)] = key


@inline
def heapify(heap: Array) -> None:
    for at in range(len(heap) // 2 - 1, -1, -1):
        _sink(heap, at, heap[at])


@inline
def replace_top(heap: Array, key: int) -> None:
    _sink(heap, any_int(0), key)


@inline
def pop(heap: Array) -> None:
    replace_top(heap, any_int(_LEAST))
