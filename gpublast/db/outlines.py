"""Texts that are made of many sequences' deflines, with no Python step for each sequence.

Most headers differ only in their values, so they share a few *outlines*, which have a stand-in for each value. An
outline is decoded as any header is, and the usual code makes its text. That is the template for all that share it.
"""

import functools
from collections.abc import Callable, Sequence

from gpublast.db.ncbi import blast_headers
from gpublast.db.store import Store
from gpublast.kernels.cpu.util.outlines import LONGEST_OUTLINE, Outlines, as_template, fill_templates, find_outlines
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, as_stored, from_stored

# It may copy a value, put it in upper case, or ask whether it is empty or 0. It returns None if it would need more.
Spelling = Callable[[Sequence[Defline]], str | None]


def outlines_of(store: Store, numbers: Array) -> Outlines:
    return find_outlines(*store.header_bytes(numbers, LONGEST_OUTLINE), blast_headers.KEYWORDS)


def spell_outlines(store: Store, outlines: Outlines, spelling: Spelling) -> tuple[bytes, Array]:
    """Return the sequences' texts, and rows of each one's start and end. Those are -1 where deflines must be read."""
    templates = [
        _template(text, spelling, store.hides_deflines) if count > 1 else None
        for text, count in zip(outlines.texts, outlines.counts, strict=True)
    ]
    return fill_templates(outlines, templates)


@functools.lru_cache(1 << 10)
def _template(outline: bytes, spelling: Spelling, hides_deflines: bool) -> bytes | None:
    try:
        deflines = _own_deflines(outline) if outline.endswith(b"\n") else blast_headers.decode_any(outline)
    except blast_headers.MALFORMED:
        return None
    text = None if hides_deflines and len(deflines) > 1 else spelling(deflines)
    return None if text is None else as_template(text)


def _own_deflines(outline: bytes) -> list[Defline]:
    stored, header, _ = outline.decode().split("\n")
    deflines = from_stored(stored, header)
    if as_stored(deflines) != stored:
        raise ValueError("an id, such as a structure's, cannot hold a stand-in")
    return deflines
