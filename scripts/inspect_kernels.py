#!/usr/bin/env python3
"""Compile every CUDA kernel through ptxas, and print what it takes of a card. It needs the ptx extra, and no GPU.

Exits with 1 if a kernel spills registers or does not fit, or a warp kernel has to allow for lanes that diverge.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from gpublast.execution.gpu.kernel_list import launches_for
from gpublast.kernels.cache import add_kernel
from gpublast.kernels.cuda.compile import ptx_target, to_cubin, to_ptx
from gpublast.kernels.cuda.entry_point import block_size
from gpublast.kernels.cuda.launch import cache_path, type_of
from gpublast.kernels.cuda.warp import WarpKernel
from sass import Listing, disassemble


class Multiprocessor(NamedTuple):
    """From the table of compute capabilities in NVIDIA's CUDA programming guide. Each has 65,536 registers."""

    warps: int
    blocks: int
    shared_kb: int
    reserved_kb: int  # of shared memory, for each block


CARDS = {
    75: Multiprocessor(32, 16, 64, 0),
    80: Multiprocessor(64, 32, 164, 1),
    89: Multiprocessor(48, 24, 100, 1),
    90: Multiprocessor(64, 32, 228, 1),
    100: Multiprocessor(64, 32, 228, 1),
    120: Multiprocessor(48, 24, 100, 1),
}
_BY_CELLS = ("gapless", "smith_waterman")  # the kernels whose inner loop works out a fixed number of cells


class Facts(NamedTuple):
    name: str
    card: int
    registers: int
    spilled_bytes: int  # with any other use of the stack
    shared_bytes: int
    blocks: int  # that a multiprocessor holds
    occupancy: float
    listing: Listing | None  # of a warp kernel

    @property
    def loop(self) -> list[str]:
        return self.listing.inner_loop() if self.listing and self.name.startswith(_BY_CELLS) else []

    @property
    def cells(self) -> int:
        """That a lane works out in a turn of the loop. Each takes a score from a load of four words."""
        return sum("LDS" in line for line in self.loop) * (4 if self.name.endswith("portable") else 8)

    @property
    def problem(self) -> str | None:
        if self.spilled_bytes:
            return "spills"
        if not self.blocks:
            return "does not fit"
        return "allows for diverging lanes" if self.listing and self.listing.allows_for_divergence else None


def resident_blocks(card: Multiprocessor, warps: int, registers: int, shared_bytes: int) -> int:
    """A multiprocessor's four quarters give out registers in eights."""
    shared_kb = shared_bytes / 1024 + card.reserved_kb
    by_registers = 16384 // (32 * -(-registers // 8) * 8) * 4 // warps
    by_memory = int(card.shared_kb // shared_kb) if shared_kb else card.blocks
    return min(card.blocks, card.warps // warps, by_registers, by_memory)


def inspect(kernel: Any, ptx: str, card: int) -> Facts:
    cubin, report = to_cubin(ptx, divmod(card, 10))
    registers, spilled, stack = (
        sum(map(int, re.findall(rf"(\d+) {what}", report)))
        for what in ("registers", "bytes spill stores", "bytes stack frame")
    )
    is_warps = isinstance(kernel, WarpKernel)
    warps = block_size(kernel) // 32
    shared = kernel.shared_bytes if is_warps else 0
    blocks = resident_blocks(CARDS[card], warps, registers, shared)
    occupancy = blocks * warps / CARDS[card].warps
    listing = Listing(disassemble(cubin)) if is_warps else None
    return Facts(kernel.__name__, card, registers, max(spilled, stack), shared, blocks, occupancy, listing)


def ptx_of(kernel: Any, arguments: tuple[Any, ...], capability: tuple[int, int]) -> str:
    """Return a kernel's PTX. It is cached, since several cards, the model and the tests all need the same."""
    name = cache_path(kernel, arguments, ptx_target(capability)).with_suffix(".ptx").name
    return add_kernel(name, lambda: to_ptx(kernel, type_of(arguments), capability).encode()).decode()


def all_facts(cards: list[int]) -> Iterator[Facts]:
    for card in cards:
        for kernel, arguments in launches_for(divmod(card, 10)).items():
            yield inspect(kernel, ptx_of(kernel, arguments, divmod(card, 10)), card)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cards", nargs="+", type=int, choices=CARDS, default=list(CARDS), help="80 is sm_80")
    parser.add_argument("--loops", action="store_true", help="print the inner loops' instructions too")
    options = parser.parse_args(words)
    failed = False
    print("| Kernel | Card | Registers | Spills (bytes) | Shared (bytes) | Occupancy | Instructions a cell |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for facts in all_facts(options.cards):
        rate = f"{len(facts.loop) / facts.cells:.2f}" if facts.loop else ""
        numbers = f"{facts.registers} | {facts.spilled_bytes} | {facts.shared_bytes:,} | {facts.occupancy:.0%}"
        print(f"| `{facts.name}` | sm_{facts.card} | {numbers} | {rate} |", *facts.loop * options.loops, sep="\n    ")
        if facts.problem:
            failed = True
            print(f"{facts.name} {facts.problem} on sm_{facts.card}", file=sys.stderr)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
