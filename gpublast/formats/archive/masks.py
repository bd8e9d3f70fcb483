"""A query's masked runs as the Blast4-masks of an archive, and back."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpublast.arrays import runs_of
from gpublast.asn1.values import AsnWord, NotationError
from gpublast.blast.results import ResultBlock
from gpublast.formats.archive.parts import fields_of, member, seqid_in
from gpublast.formats.fields.masks import Masks, masks_of
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.long_records import MAX_SEQUENCE
from gpublast.seqio.seqids import SeqId

_FRAMES = {"notset": 0, "plus1": 1, "plus2": 2, "plus3": 3, "minus1": -1, "minus2": -2, "minus3": -3}
_NAMES = {frame: AsnWord(name) for name, frame in _FRAMES.items()}


def found_masks(block: ResultBlock, query: int, seqid: Any) -> Iterator[Any]:
    """Yield a mask for each frame that has any. DNA that is not translated has the frame plus1."""
    untranslated = int(block.plan.program.query_alphabet is DNA)
    for frame, runs in masks_of(block, query).items():
        yield _mask(runs if frame >= 0 else -runs[:, ::-1], frame or untranslated, seqid)


def given_masks(block: ResultBlock, query: int, seqid: Any, letters: bytes, with_dust: bool) -> Iterator[Any]:
    """Yield a request's masks for a query: its lower case on each strand. A search adds those that it finds."""
    plan = block.plan
    lower = np.frombuffer(letters, np.uint8) >= ord("a") if plan.query.lcase_masking else np.zeros(len(letters), bool)
    has_repeats = plan.query.filtering_db is not None
    strands = (1, -1) if lower.any() or has_repeats else plan.strands
    if with_dust and (plan.query.dust or has_repeats) and not block.batch.archived:
        searched = block.batch.mask_of(query * len(plan.strands))[:-1]
        lower[plan.query.offset : plan.query.offset + len(searched)] |= searched
    if not lower.any():
        return
    runs = runs_of(lower) - [0, 1]
    if plan.program.translates_queries:
        yield from (_mask(run, strand, seqid) for run in runs[:, None] for strand in (1, -1))
    elif plan.program.query_alphabet is DNA:
        yield _mask(runs[:: strands[0]].repeat(len(strands), axis=0), 1, seqid)  # in the first strand's order
    else:
        yield _mask(runs, 0, seqid)


def _mask(runs: Array, frame: int, seqid: Any) -> list[Any]:
    intervals = ([("from", first), ("to", last), ("id", seqid)] for first, last in runs.tolist())
    return [("locations", [("packed-int", intervals)]), ("frame", _NAMES[frame])]


def read_mask(value: Any, is_translated: bool) -> Iterator[tuple[SeqId, Masks]]:
    """Yield the query that a mask is of and its runs, unless it has none."""
    fields = fields_of(value, "a mask")
    name = member(fields, "frame", AsnWord)
    if name not in _FRAMES:
        raise NotationError(f"a mask has the frame {name[:30]}")
    frame = _FRAMES[name] if is_translated else 0
    locations = fields_of(fields.get("locations"), "a mask's list of locations")
    intervals = [fields_of(each, "a mask's interval") for each in member(locations, "packed-int", list, [])]
    runs = np.array([[member(each, "from", int), member(each, "to", int)] for each in intervals], np.int64)
    if not intervals:
        return
    if runs.min() < 0 or runs.max() > MAX_SEQUENCE:
        raise NotationError("a mask lies outside its query")
    runs = runs if frame >= 0 else -runs[:, ::-1]
    yield seqid_in(intervals[0].get("id")), {frame: runs[runs[:, 0].argsort(kind="stable")]}
