"""Read Seq-aligns back into a result block. They have no letters, so those come from the queries and the database."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpublast.arrays import spread
from gpublast.asn1.values import NotationError
from gpublast.blast.hsp_store import HspStore
from gpublast.blast.plan import Plan
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.ranking import block_of
from gpublast.blast.stages.traceback import ALIGNMENT, count_and_spell
from gpublast.blast.subjects import Subjects, merged, subjects_of
from gpublast.db.store import Store
from gpublast.formats.seqalign.writing import GAP
from gpublast.kernels.cpu.extend import gap_lists
from gpublast.kernels.layout import HSP, Array
from gpublast.options.values import given
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.translation import FRAMES

_LARGEST = 2**31 - 1
_HELD_BYTES = 1 << 25  # of a block's alignments, and of each row of its letters; more go to disk
_ADJUSTMENTS = 3
_MALFORMED = "a Seq-align has a value of the wrong kind, or a list of the wrong length"


class Side(NamedTuple):
    """What an HSP has of one sequence, in that sequence's own letters, from 0."""

    start: int
    stop: int
    is_minus: bool
    sizes: list[int]  # of each segment; 0 where this sequence has a gap


class Scores(NamedTuple):
    score: int
    evalue: float
    bit_score: float
    linked: int
    adjustment: int
    identities: int | None
    positives: int | None


class Alignment(NamedTuple):
    """An HSP. `query` and `subject` are Seq-ids as values."""

    query: Any
    subject: Any
    scores: Scores
    in_query: Side
    in_subject: Side


def read_alignment(value: Any) -> list[Alignment]:
    """Return the HSPs of a Seq-align. If BLAST cannot have made it, raise NotationError with the cause alone."""
    try:
        members = dict(value)
        kind, segments = members["segs"]
        if kind == "disc":
            return [hsp for part in segments for hsp in read_alignment(part)]
        if kind == "denseg":
            dense = dict(segments)
            return [_from_dense(dense, dense["lens"], members["score"])]
        if kind == "dendiag":
            return [_from_dense(each, [each["len"]], each["scores"]) for each in map(dict, segments)]
        if kind != "std":
            raise NotationError(f"a Seq-align has segments of the kind {kind!s:.20}, which BLAST does not make")
        if members["type"] == "diags":
            return [_from_standard([each], each["scores"]) for each in map(dict, segments)]
        return [_from_standard(list(map(dict, segments)), members["score"])]
    except NotationError:
        raise
    except KeyError as error:
        raise NotationError(f"a Seq-align lacks its {error.args[0]}") from None
    except (IndexError, TypeError, ValueError):
        raise NotationError(_MALFORMED) from None


def _from_dense(members: dict[str, Any], lengths: list[int], scores: Any) -> Alignment:
    query, subject = members["ids"]
    strands = members.get("strands") or ["unknown"] * 2
    sides = (side_of(members["starts"][side::2], lengths, strands[side] == "minus") for side in range(2))
    return Alignment(query, subject, _scores(scores), *sides)


def _from_standard(segments: list[dict[str, Any]], scores: Any) -> Alignment:
    ids = []
    sides = []
    for locations in zip(*(segment["loc"] for segment in segments), strict=True):
        intervals = [None if kind == "empty" else dict(location) for kind, location in locations]
        first = [each for each in intervals if each][0]  # noqa: RUF015
        starts = [each["from"] if each else GAP for each in intervals]
        sizes = [each["to"] - each["from"] + 1 if each else 1 for each in intervals]
        ids.append(first["id"])
        sides.append(side_of(starts, sizes, any(each.get("strand") == "minus" for each in intervals if each)))
    query, subject = segments[0].get("ids", ids)
    return Alignment(query, subject, _scores(scores), *sides)


def side_of(starts: list[int], lengths: list[int], is_minus: bool) -> Side:
    if len(starts) != len(lengths):
        raise NotationError(_MALFORMED)
    sizes = [0] * len(starts)
    first = end = GAP
    for number in range(len(starts))[:: -1 if is_minus else 1]:
        if (start := starts[number]) == GAP:
            continue
        stop = start + lengths[number]
        if not (type(stop) is int and 0 <= start < stop <= _LARGEST):
            raise NotationError("a Seq-align has a segment that is no range of letters")
        if end not in (GAP, start):
            raise NotationError("a Seq-align has segments that do not follow one another")
        first = start if end == GAP else first
        end = stop
        sizes[number] = stop - start
    if end == GAP:
        raise NotationError("a Seq-align has only gaps in one sequence")
    return Side(first, end, is_minus, sizes)


def _scores(listed: Any) -> Scores:
    values = {each["id"][1]: each["value"][1] for each in map(dict, listed) if "id" in each}
    scores = Scores(
        values["score"],
        values["sum_e" if "sum_e" in values else "e_value"],
        values["bit_score"],
        values.get("sum_n", 1),
        values.get("comp_adjustment_method", 0),
        values.get("num_ident"),
        values.get("num_positives"),
    )
    return checked(scores)


def checked(scores: Scores) -> Scores:
    counts = scores.score, scores.linked, given(scores.identities, 0), given(scores.positives, 0)
    if not (
        set(map(type, counts)) == {int}
        and 0 <= min(counts) <= max(counts) <= _LARGEST
        and scores.adjustment in range(_ADJUSTMENTS)
        and 0 <= scores.evalue < math.inf
        and abs(scores.bit_score) <= _LARGEST
    ):
        raise NotationError("a Seq-align has a score that is out of range")
    return scores


def result_block(
    plan: Plan, store: Store, batch: Batch, queries: range, alignments: Iterable[tuple[int, int, Alignment]]
) -> ResultBlock:
    """Make the block of these queries of the batch. Raise NotationError if an alignment does not fit its sequences.

    Each alignment comes after its query's place in the batch and its subject's number, and in the order of the report.
    """
    database = subjects_of(store, plan.subject_code)
    records = HspStore(ALIGNMENT, _HELD_BYTES)
    letters = [HspStore(np.uint8, _HELD_BYTES) for _ in ("query", "subject")]
    remaining = iter(alignments)
    while some := list(itertools.islice(remaining, ROWS_AS_OBJECTS)):
        spelled, rows = _spelled(plan, database, batch, some)
        for name in ("script_start", "script_end"):
            spelled[name] += len(letters[0])
        records.add(spelled)
        for held, row in zip(letters, rows, strict=True):
            held.extend(row.blocks())
    return block_of(batch, queries, store, records, records.blocks(), letters)


def _spelled(
    plan: Plan, database: Subjects, batch: Batch, some: list[tuple[int, int, Alignment]]
) -> tuple[Array, list[HspStore]]:
    """Return what the traceback would have made of these HSPs: their ALIGNMENT records, and their two rows."""
    owners, sequences, hsps = zip(*some, strict=True)
    numbers, which = np.unique(sequences, return_inverse=True)
    lengths = (np.diff(database.store.spans(numbers))[:, 0] - 1)[which]
    if plan.program.aligned_alphabet is DNA:
        hsps = tuple(map(_on_subjects_plus_strand, hsps))
    records = _placed(plan, batch, hsps, np.array(owners), np.array(sequences), lengths)
    gap_list = _gap_list(plan, hsps, records)
    numbers, which = np.unique(records["subject"], return_inverse=True)
    firsts = database.spans(numbers.astype(np.int64))[0][which, 0]
    windows, which = merged(firsts + records["s_start"], firsts + records["s_end"] + 1)
    moved = records[list(HSP.names or ())].astype(HSP)
    moved["subject"] = which
    for name in ("s_start", "s_end"):
        moved[name] += firsts - windows[which, 0]
    rows = count_and_spell(plan, batch.queries, moved, gap_list, database.read(windows), records, keeps_letters=True)
    for name, stated in zip(Scores._fields, zip(*(hsp.scores for hsp in hsps), strict=True), strict=True):
        if name in ("identities", "positives"):
            records[f"scored_{name}"] = list(map(given, stated, records[name].tolist()))
        else:
            records[name] = stated
    return records, rows


def _on_subjects_plus_strand(hsp: Alignment) -> Alignment:
    if not hsp.in_subject.is_minus:
        return hsp
    query, subject = (Side(*side[:2], not side.is_minus, side.sizes[::-1]) for side in (hsp.in_query, hsp.in_subject))
    return hsp._replace(in_query=query, in_subject=subject)


def _placed(
    plan: Plan, batch: Batch, hsps: Sequence[Alignment], owners: Array, sequences: Array, lengths: Array
) -> Array:
    """Start a record for each HSP, with its positions in its context and in its subject."""
    program = plan.program
    records = np.zeros(len(hsps), ALIGNMENT)
    sides = [hsp.in_query for hsp in hsps]
    contexts, records["q_start"], records["q_end"] = _in_frames(
        "query", sides, batch.lengths[owners], plan.query.offset, program.query_codon, plan.strands
    )
    frames = FRAMES[: plan.whole.subjects]
    sides = [hsp.in_subject for hsp in hsps]
    subjects, records["s_start"], records["s_end"] = _in_frames(
        "subject", sides, lengths, plan.options.subjects.offset, program.subject_codon, frames
    )
    records["context"] = owners * len(plan.strands) + contexts
    records["subject"] = sequences * len(frames) + subjects
    records["subject_length"] = lengths
    return records


def _in_frames(
    name: str, sides: list[Side], lengths: Array, offset: int, codon: int, frames: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """Return which of the strands or frames each side is in, and its start and its end there."""
    starts, stops, is_minus = np.array(list(zip(*sides, strict=True))[:3]) - np.array([[offset], [offset], [0]])
    if (starts < 0).any() or (stops > lengths).any():
        raise NotationError(f"an alignment reaches past the end of its {name}")
    along = np.where(is_minus, lengths - stops, starts)
    is_in = (np.where(is_minus, -1, 1) * (along % codon + 1))[:, None] == frames
    if not is_in.any(axis=1).all():
        raise NotationError(f"an alignment is on a strand of its {name} that was not searched")
    return is_in.argmax(axis=1), along // codon, (along + stops - starts) // codon


def _gap_list(plan: Plan, hsps: Sequence[Alignment], records: Array) -> Array:
    """Return the gap list of all the HSPs, and make their records point to it."""
    sizes = [[size for hsp in hsps for size in getattr(hsp, side).sizes] for side in ("in_query", "in_subject")]
    (in_query, in_subject), odd = np.divmod(sizes, [[plan.program.query_codon], [plan.program.subject_codon]])
    is_gap = (in_query == 0) != (in_subject == 0)
    if odd.any() or not (is_gap | (in_query == in_subject)).all():
        raise NotationError(f"an alignment has segments of lengths that {plan.program.name} cannot give")
    counts = np.array([len(hsp.in_query.sizes) for hsp in hsps])
    firsts = counts.cumsum() - counts
    before = in_query.cumsum() - in_query
    places = before + (records["q_start"] - before[firsts]).repeat(counts)
    columns = np.where(is_gap, in_query + in_subject, 0)
    records["script_end"] = np.add.reduceat(columns, firsts).cumsum()
    records["script_start"] = np.append(0, records["script_end"][:-1])
    is_in_subject = (in_subject == 0).repeat(columns)
    entries = np.where(is_in_subject, spread(places, places + columns), places.repeat(columns)) << 1 | is_in_subject
    return np.asarray(entries, gap_lists.GAP)
