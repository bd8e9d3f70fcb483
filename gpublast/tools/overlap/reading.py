"""Pack the reads of one input, on all the threads."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.map.map_layout import Reads
from gpublast.kernels.cpu.overlap.overlap_layout import LONGEST, PackedReads
from gpublast.seqio.blocks import ReadBlock
from gpublast.seqio.sources import Source
from gpublast.tools.map.reads import ReadFile, encoded, has_plain_names, name_at

_BLOCK = 1 << 20  # bytes, so that its arrays stay in the processor's cache

_Pack = Callable[[Reads], PackedReads]


def packed_blocks(source: Source, pack: _Pack, scheduler: Scheduler) -> Iterator[PackedReads]:
    """Yield the reads in order, in blocks that are not empty."""
    file = ReadFile(source)
    units = (functools.partial(_pack_if_plain, block, pack) for block in file.blocks(_BLOCK))
    for block, reads, packed in scheduler.map(units):
        before = file.count
        reads = file.accept(block, reads)
        if not packed and (lengths := np.diff(reads.starts)).max() > LONGEST:
            number = int(lengths.argmax())
            place = f"{file.name}, record {before + number + 1:,} ({name_at(reads, number)[:60]})"
            raise InputError(f"{place}: its {lengths[number]:,} letters are past the limit of {LONGEST:,}")
        yield packed or pack(reads)
    file.warn_if_empty()


def _pack_if_plain(block: ReadBlock, pack: _Pack) -> tuple[ReadBlock, Reads | None, PackedReads | None]:
    """Pack the block, unless it needs a closer look, which is taken in the file's order."""
    reads = encoded(block)
    return block, reads, pack(reads) if reads and has_plain_names(reads) and len(reads.codes) <= LONGEST else None
