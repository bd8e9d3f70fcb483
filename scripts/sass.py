"""Read a CUDA kernel's machine code, as nvdisasm lists it."""

import functools
import re
import subprocess
import tempfile
from typing import Any

import numpy as np

from gpublast.kernels.cuda.compile import tool
from gpublast.kernels.cuda.warp import EVENTS

_LINE = re.compile(r"(?m)^([.$]\S+):|/\*[0-9a-f]{4,}\*/\s+(.*?) ?;")
_TARGET = re.compile(r"`\((.*)\)")


def disassemble(cubin: bytes) -> str:
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        return subprocess.check_output([tool("nvdisasm"), "--print-code", file.name], text=True)


class Listing:
    def __init__(self, text: str) -> None:
        self.instructions: list[str] = []
        self._labels: dict[str, int] = {}
        for label, instruction in _LINE.findall(text):
            if label:
                self._labels[label] = len(self.instructions)
            else:
                self.instructions.append(instruction)

    @property
    def allows_for_divergence(self) -> bool:
        """Whether the compiler could not see that all lanes reach each vote and shuffle together."""
        return any(re.search(r"BRA\.DIV|WARPSYNC(?!\.ALL)", line) for line in self.instructions)

    def inner_loop(self) -> list[str]:
        """The smallest loop around the first wide load from shared memory."""
        load = next(place for place, line in enumerate(self.instructions) if re.search(r"LDS(\.U)?\.128", line))
        for end in range(load, len(self.instructions)):
            if (start := self._target(end)) is not None and start <= load:
                return self.instructions[start : end + 1]
        raise ValueError("the load from shared memory is in no loop")

    def distances(self) -> Any:
        """The most instructions that a warp can run from each counted turn up to each other, or -1 if it cannot.

        The end of the kernel leads to its start, as one warp follows another in the emulator. A branch that only some
        lanes take skips forward, so it is covered too.
        """
        events = {place: event for place in range(len(self.instructions)) if (event := self._event(place)) is not None}

        @functools.cache
        def ahead(place: int) -> dict[int, int]:
            """From this instruction, and counting it."""
            paths: dict[int, int] = {}
            for following in self._successors(place):
                for event, length in ({events[following]: 0} if following in events else ahead(following)).items():
                    paths[event] = max(paths.get(event, 0), length + 1)
            return paths

        distances = np.full((EVENTS, EVENTS), -1)
        try:
            for place in events:
                for event, length in ahead(place).items():
                    distances[events[place], event] = max(distances[events[place], event], length)
        except RecursionError:
            raise ValueError("the kernel has a loop that counts no turn") from None
        return distances

    def _event(self, place: int) -> int | None:
        mask = re.search(r"PMTRIG (0x\w+)", self.instructions[place])
        return int(mask[1], 0).bit_length() - 1 if mask else None

    def _target(self, place: int) -> int | None:
        line = self.instructions[place]
        label = _TARGET.search(line) if re.search(r"\bBRA\b", line) else None
        return self._labels[label[1]] if label else None

    def _successors(self, place: int) -> list[int]:
        line = self.instructions[place]
        target = self._target(place)
        if re.search(r"\b(CALL|RET|BRX|JMP)\b", line):
            raise ValueError(f"the way on from {line} is not known")
        if target is None and "EXIT" not in line:
            return [place + 1]
        destination = 0 if target is None else target
        is_conditional = re.search(r"\bU?P\d", line)
        return [destination, place + 1] if is_conditional else [destination]
