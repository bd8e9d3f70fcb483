"""Tell the qualities of old Illumina files, which count from 64, from today's, which count from 33."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.records import Records

LOWEST_MARK = {33: ord("!"), 64: ord(";")}  # for each base; Solexa's qualities start at -5
_TOP_IN_PHRED_64 = range(ord("["), ord("j") + 1)  # 27 to 42. In Phred+33 that is 58 to 73, and far less comes with it
_log = logging.getLogger("gpublast")


def quality_base(lowest: int, highest: int, name: str) -> int:
    """Judge by the least and the greatest byte among the first reads' qualities."""
    if lowest < LOWEST_MARK[64] or highest not in _TOP_IN_PHRED_64:
        return 33
    _log.info("%s: its qualities are read as Phred+64", name)
    return 64


class QualityScale:
    """That of one file, which its first block decides."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._base: int | None = None

    def as_phred_33(self, marks: Array) -> Array:
        if self._base is None and len(marks):
            self._base = quality_base(int(marks.min()), int(marks.max()), self._name)
        if self._base != 64 or not len(marks):
            return marks
        if marks.min() < LOWEST_MARK[64]:
            raise InputError(f"{self._name}: its qualities start as Phred+64 and go on as Phred+33; split it there")
        converted: Array = np.maximum(marks, 64) - np.uint8(64 - 33)
        return converted


def in_phred_33(blocks: Iterable[Records]) -> Iterator[Records]:
    scales: dict[str, QualityScale] = {}
    for block in blocks:
        scale = scales.setdefault(block.source, QualityScale(block.source))
        marks = scale.as_phred_33(np.frombuffer(block.qualities or b"", np.uint8))
        yield dataclasses.replace(block, qualities=marks.tobytes())
