"""Searching only the same range of each sequence."""

import logging
from collections.abc import Iterable, Iterator

from gpublast.sequences.records import Records, decode_title, id_of

_log = logging.getLogger("gpublast")


def within(blocks: Iterable[Records], letters: range) -> Iterator[Records]:
    """Sequences that end before the range are left out, with a warning for the first."""
    has_warned = False
    for block in blocks:
        sequences = list(zip(block.titles, block.letters.split(b"\0"), strict=False))
        kept = [(title, whole) for title, whole in sequences if len(whole) > letters.start]
        if len(kept) < len(sequences) and not has_warned:
            has_warned, short = True, next(title for title, whole in sequences if len(whole) <= letters.start)
            message = "%s: sequences that end before letter %d are skipped, such as %s"
            _log.warning(message, block.source, letters.start + 1, id_of(decode_title(short)))
        if kept:
            parts = b"".join(whole[letters.start : letters.stop] + b"\0" for _, whole in kept)
            yield Records(block.source, [title for title, _ in kept], parts, lengths=[len(whole) for _, whole in kept])
