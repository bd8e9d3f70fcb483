"""Searching only the same range of each sequence."""

import dataclasses
import itertools
import logging
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.seqio.records import Records, decode_title, id_of

_log = logging.getLogger("gpublast")


def within(blocks: Iterable[Records], letters: range, keeps_wholes: bool = False) -> Iterator[Records]:
    """Sequences that end before the range are left out, with a warning for the first."""
    has_warned = False
    before = 0
    for block in blocks:
        lengths = np.diff(block.starts) - 1
        is_kept = lengths > letters.start
        if not (is_kept.all() or has_warned):
            has_warned = True
            message = "%s: sequences that end before letter %d are skipped, such as %s"
            _log.warning(message, block.source, letters.start + 1, id_of(decode_title(block.titles[is_kept.argmin()])))
        if is_kept.any():
            if not is_kept.all():
                kept = itertools.compress(block.letters.split(b"\0"), is_kept)
                block = Records(block.source, list(itertools.compress(block.titles, is_kept)), b"\0".join([*kept, b""]))
            places = (before + np.flatnonzero(is_kept)).tolist()
            wholes = block.letters.split(b"\0")[:-1] if keeps_wholes else None
            part = block.cut_to(letters)
            yield dataclasses.replace(part, lengths=lengths[is_kept].tolist(), places=places, wholes=wholes)
        before += len(lengths)
