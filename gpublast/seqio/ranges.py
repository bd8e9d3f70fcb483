"""Searching only the same range of each sequence."""

import logging
from collections.abc import Iterable, Iterator

from gpublast.seqio.records import Records, decode_title, id_of

_log = logging.getLogger("gpublast")


def within(blocks: Iterable[Records], letters: range) -> Iterator[Records]:
    """Sequences that end before the range are left out, with a warning for the first."""
    has_warned = False
    before = 0
    for block in blocks:
        wholes = block.letters.split(b"\0")[:-1]
        kept = [number for number, whole in enumerate(wholes) if len(whole) > letters.start]
        if len(kept) < len(wholes) and not has_warned:
            has_warned = True
            short = block.titles[min(set(range(len(wholes))) - set(kept))]
            message = "%s: sequences that end before letter %d are skipped, such as %s"
            _log.warning(message, block.source, letters.start + 1, id_of(decode_title(short)))
        if kept:
            yield Records(
                block.source,
                [block.titles[number] for number in kept],
                b"".join(wholes[number][letters.start : letters.stop] + b"\0" for number in kept),
                lengths=[len(wholes[number]) for number in kept],
                places=[before + number for number in kept],
            )
        before += len(wholes)
