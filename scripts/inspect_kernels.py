#!/usr/bin/env python3
"""Compile every CUDA kernel through ptxas, and print what it takes of a card. It needs the ptx extra, and no GPU.

Exits with 1 if a kernel spills registers, or a warp kernel's inner loop has to allow for lanes that diverge.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from gpublast.kernels.cuda.compile import to_cubin, to_ptx, tool
from gpublast.kernels.cuda.launch import block_size, type_of
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.runtime.gpu.kernel_list import launches_for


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
}


class Facts(NamedTuple):
    name: str
    card: int
    registers: int
    spilled_bytes: int
    shared_bytes: int
    occupancy: float
    loop: list[str]  # a warp kernel's inner loop
    cells: int  # that a lane works out in one turn of it

    @property
    def problem(self) -> str | None:
        if self.spilled_bytes:
            return "spills"
        return (
            "allows for diverging lanes" if any(re.search(r"BRA\.DIV|WARPSYNC", line) for line in self.loop) else None
        )


def occupancy(card: Multiprocessor, threads: int, registers: int, shared_bytes: int) -> float:
    """The share of a multiprocessor's warps that can be resident. Its four quarters give out registers in eights."""
    warps, shared_kb = threads // 32, shared_bytes / 1024 + card.reserved_kb
    by_registers = 16384 // (32 * -(-registers // 8) * 8) * 4 // warps
    by_memory = int(card.shared_kb // shared_kb) if shared_kb else card.blocks
    return min(card.blocks, card.warps // warps, by_registers, by_memory) * warps / card.warps


def inner_loop(listing: str) -> list[str]:
    """All the instructions of the smallest loop around the first wide load from shared memory."""
    lines = [match[1] or match[2] for match in re.finditer(r"(?m)^(\.L_x_\d+):|/\*[0-9a-f]{4,}\*/\s+(.*?) ?;", listing)]
    load = next(number for number, line in enumerate(lines) if re.search(r"LDS(\.U)?\.128", line))
    for end in range(load, len(lines)):
        if (branch := re.search(r"BRA.*`\((.*)\)", lines[end])) and (start := lines.index(branch[1])) < load:
            return [line for line in lines[start : end + 1] if not line.startswith(".L_x_")]
    raise ValueError("the load from shared memory is in no loop")


def _disassembled(cubin: bytes) -> str:
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        return subprocess.check_output([tool("nvdisasm"), "--print-code", file.name], text=True)


def inspect(kernel: Any, ptx: str, card: int) -> Facts:
    cubin, report = to_cubin(ptx, divmod(card, 10))
    registers, spilled, shared = (
        sum(map(int, re.findall(rf"(\d+) {what}", report)))
        for what in ("registers", "bytes spill stores", "bytes smem")
    )
    loop = inner_loop(_disassembled(cubin)) if isinstance(kernel, WarpKernel) else []
    # Every cell takes one score from shared memory, and a load brings four words of them.
    cells = sum("LDS" in line for line in loop) * (8 if kernel.__name__.endswith("packed") else 4)
    share = occupancy(CARDS[card], block_size(kernel), registers, shared)
    return Facts(kernel.__name__, card, registers, spilled, shared, share, loop, cells)


def all_facts(cards: list[int]) -> Iterator[Facts]:
    for card in cards:
        for kernel, arguments in launches_for(divmod(card, 10)).items():
            yield inspect(kernel, to_ptx(kernel, type_of(arguments), divmod(card, 10)), card)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cards", nargs="+", type=int, choices=CARDS, default=list(CARDS), help="80 is sm_80")
    parser.add_argument("--loops", action="store_true", help="print the inner loops' instructions too")
    options, failed = parser.parse_args(words), False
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
