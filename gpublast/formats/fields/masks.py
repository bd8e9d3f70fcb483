"""The masked runs of a sequence, as BLAST+'s reports hold them: by frame, in the whole sequence's letters from 0."""

import dataclasses
import functools

import numpy as np

from gpublast.arrays import runs_of
from gpublast.blast.results import Hit, ResultBlock
from gpublast.formats.writer import Heading
from gpublast.kernels.layout import CODON, Array
from gpublast.seqio.alphabets import DNA

# Each frame has rows of a run's first and last letter. These are negated in a minus frame, so that they always ascend.
Masks = dict[int, Array]


def masks_of(block: ResultBlock, query: int) -> Masks:
    """Return a query's masked runs, for the frames that have any. A query that is not translated has frame 0."""
    plan = block.plan
    if block.batch.archived:
        return block.batch.archived.masks.get(query, {})
    has_pssms = plan.iterates or plan.options.psi.in_pssm is not None  # such a search shows no masks
    if has_pssms or not (plan.masking.find or plan.query.lcase_masking):
        return {}
    start = plan.query.offset
    length = int(block.batch.lengths[query])
    frames = plan.strands if plan.program.translates_queries else (0,)
    codon = plan.program.query_codon
    masks = {}
    for context, frame in enumerate(frames, query * len(plan.strands)):
        flags = block.batch.mask_of(context)[:-1]
        if not flags.any() or (frame == 0 and flags.all()):
            continue
        runs = codon * (runs_of(flags) - [0, 1])
        if frame >= 0:
            masks[frame] = runs + (start + max(frame - 1, 0))
        elif len(runs := runs[runs[:, 1] > runs[:, 0]]):  # BLAST+ loses the last codon of each
            masks[frame] = runs - [frame, frame + 1] - (start + length)
    return masks


def may_have_masks(block: ResultBlock) -> list[bool]:
    """Say for each query whether it is worth asking for its masks. Most reads have none."""
    plan = block.plan
    if block.batch.archived or plan.query.lcase_masking or plan.iterates or plan.options.psi.in_pssm is not None:
        return [True] * len(block.queries)
    if not plan.masking.find:
        return [False] * len(block.queries)
    contexts = np.array(block.queries)[:, None] * len(plan.strands) + range(len(plan.strands))
    contexts = contexts if plan.program.translates_queries else contexts[:, :1]
    counts = list(map(np.count_nonzero, map(block.batch.mask_of, contexts.ravel().tolist())))
    return list(np.reshape(counts, contexts.shape).sum(axis=1) > 0)


def aligned_runs(masks: Masks, frame: int, start: int, end: int) -> list[tuple[int, int]]:
    """Return the runs that meet an HSP with these query positions, each as a start and a stop among its letters."""
    if (runs := masks.get(frame)) is None:
        return []
    codon = CODON if frame else 1
    first, last = (start - 1, end - 1) if frame >= 0 else (1 - start, 1 - end)
    met = runs[runs[:, 1].searchsorted(first) : runs[:, 0].searchsorted(last, "right")].tolist()
    return [((low - first) // codon, (min(high, last) - first) // codon + 1) for low, high in met]


class ShownSubjectMasks:
    """The pairwise text shows a subject's masked letters in lower case, unless it is translated."""

    def __init__(self, heading: Heading) -> None:
        masking = heading.plan.subject_masking
        is_shown = masking and not (heading.plan.program.translates_subjects or heading.is_archived)
        self._masks = masking.masks_in(heading.store) if masking and is_shown else None
        self._offset = heading.plan.options.subjects.offset
        self._runs_of = functools.lru_cache(1)(self._read)

    def aligned_runs(self, hit: Hit) -> list[tuple[int, int]]:
        """Return the runs that meet an HSP, each as a start and a stop among its subject's letters."""
        if self._masks is None:
            return []
        low, high = sorted([hit.subject_start, hit.subject_end])
        runs = aligned_runs({0: self._runs_of(hit.subject_number)}, 0, low, high)
        size = high - low + 1
        return runs if low == hit.subject_start else [(size - stop, size - start) for start, stop in runs]

    def runs(self, number: int) -> Array:
        """Return rows of the first and last letter of each of a subject's runs."""
        return np.empty((0, 2), np.int64) if self._masks is None else self._runs_of(number)

    def _read(self, number: int) -> Array:
        assert self._masks
        runs = self._masks.masked(np.array([number]))[1] + self._offset
        return np.column_stack([runs[:, 0], np.maximum.accumulate(runs[:, 1]) - 1])


def without_masked_matches(block: ResultBlock) -> ResultBlock:
    """Count a hard-masked base as a mismatch, as BLAST+ does in the reports for which it reads no letters."""
    masking = block.plan.subject_masking
    if not (masking and masking.is_hard and block.plan.program.aligned_alphabet is DNA):
        return block
    table = block.table.copy()
    table["identities"] = block.notes["scored_identities"]
    return dataclasses.replace(block, table=table)


def hidden(aligned: str, runs: list[tuple[int, int]], mask: int | None = None) -> str:
    """Replace the letters of these runs by `mask`, or else put them in lower case."""
    if not runs:
        return aligned
    letters = np.frombuffer(aligned.encode(), np.uint8).copy()
    columns = np.flatnonzero(letters != ord("-"))
    for start, stop in runs:
        chosen = columns[max(start, 0) : stop]
        letters[chosen] = mask or letters[chosen] | (ord("a") - ord("A"))
    return letters.tobytes().decode()
