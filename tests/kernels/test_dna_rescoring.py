import random

import numpy as np
import pytest

from gpublast.kernels.cpu.extend.dna_rescoring import cut, mark_ambiguities, rescore
from gpublast.kernels.cpu.extend.gap_lists import with_gap_list
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, DnaRules, Gaps
from gpublast.stats.bases import base_scores
from oracles.inputs import (
    AMBIGUOUS,
    BASES,
    box,
    boxes,
    columns_of,
    dna,
    dna_codes,
    dna_profile,
    hits,
    sequences,
    sprinkled,
)
from oracles.rescoring import best_part, edges

FLANK = 5


def alignments(count):
    """Two sequences, and the columns that align all but their flanks."""
    rng = random.Random(count)
    for _ in range(count):
        columns = [MATCH]
        for _ in range(rng.randint(1, 4)):
            columns += [rng.choice([QUERY_GAP, SUBJECT_GAP])] * rng.randrange(4) + [MATCH] * rng.randint(1, 18)
        flanked = [MATCH] * FLANK + columns + [MATCH] * FLANK
        top = sprinkled(rng, dna(rng, len(flanked)), 0.05)
        bottom = sprinkled(rng, sprinkled(rng, top, rng.choice([0, 0.1, 0.5]), BASES), 0.05)
        query, subject = (
            [code for code, kind in zip(row, flanked, strict=True) if kind != gap]
            for row, gap in ((top, QUERY_GAP), (bottom, SUBJECT_GAP))
        )
        yield query, subject, columns


def laid_out(query, subject, columns, flank=FLANK):
    ends = flank, len(query) - flank, flank, len(subject) - flank
    hsps = hits(box(1, *ends, script_start=2, script_end=2 + len(columns)))
    return with_gap_list(hsps, np.array([9, 9, *columns], np.uint8))


def rescored(query, subject, columns, rules, gaps, cutoff, flank=FLANK):
    profile = dna_profile([query], base_scores(rules.reward, rules.penalty).scores)
    inputs = profile, sequences([query]), mark_ambiguities(sequences([subject])), rules, gaps
    hsps, gap_list = laid_out(query, subject, columns, flank)
    found = rescore(hsps, gap_list, *inputs, np.array([cutoff], np.int32))
    return [(boxes(hit), columns_of(hit, gap_list)) for hit in found]


def test_only_ambiguity_codes_are_marked():
    marked = mark_ambiguities(sequences([BASES + AMBIGUOUS]))
    assert marked.letters.tolist() == [*BASES, *(code + 16 for code in AMBIGUOUS), 0]


@pytest.mark.parametrize(("reward", "penalty", "costs"), [(1, -2, (0, 0)), (2, -3, (5, 2)), (1, -3, (2, 2))], ids=str)
def test_the_best_part_is_kept_and_takes_in_the_matches_beside_it(reward, penalty, costs):
    rules, scores = DnaRules(reward, penalty, True, 6, 0.0), base_scores(reward, penalty).scores.tolist()
    for query, subject, columns in alignments(120):
        opening, extension = costs[0], costs[1] or reward / 2 - penalty
        score, (q, s, start), (q_end, s_end, end) = best_part(
            query, subject, columns, FLANK, FLANK, scores, opening, extension
        )
        part = columns[start:end]
        while score >= 1 and min(q, s) and query[q - 1] == subject[s - 1] in BASES:
            score, q, s, part = score + reward, q - 1, s - 1, [MATCH, *part]
        while score >= 1 and q_end < len(query) and s_end < len(subject) and query[q_end] == subject[s_end] in BASES:
            score, q_end, s_end, part = score + reward, q_end + 1, s_end + 1, [*part, MATCH]
        expected = [((int(score), q, q_end, s, s_end), part)] if score >= 1 else []
        assert rescored(query, subject, columns, rules, Gaps(*costs, 100), 1) == expected


@pytest.mark.parametrize(("cutoff", "identity", "is_kept"), [(7, 90.0, True), (8, 0.0, False), (7, 90.1, False)])
def test_an_ungapped_hit_never_grows_and_needs_the_cutoff_and_the_identity(cutoff, identity, is_kept):
    query, subject = dna_codes("AAGATTCAGGCTAA"), dna_codes("AAGATTGAGGCTAA")
    found = rescored(query, subject, [MATCH] * 10, DnaRules(1, -2, False, 0, identity), None, cutoff, flank=2)
    assert found == [((7, 2, 12, 2, 12), [MATCH] * 10)] * is_kept


@pytest.mark.parametrize(("cutoff", "score"), [(12, 12), (13, 14)])
def test_a_part_under_the_cutoff_gives_way_to_a_later_one_that_grows(cutoff, score):
    query, subject = dna_codes("CCGATTCAAAAAGGCTGTT"), dna_codes("GGGATTCACCCCGGCTGTT")
    found = rescored(query, subject, [MATCH] * 15, DnaRules(2, -4, True, 6, 0.0), Gaps(0, 0, 9), cutoff, flank=2)
    assert [hit[0] for hit, _ in found] == [score]


@pytest.mark.parametrize("keeps_end", [True, False])
def test_a_hit_is_cut_where_it_has_passed_its_rival_in_both_sequences(keeps_end):
    rng = random.Random(1)
    for query, subject, columns in alignments(150):
        first, *places = edges(columns, FLANK, FLANK)
        q, s = (rng.randint(FLANK, end) for end in places[-1][:2])
        place = next(place for place in places if place[0] >= q and place[1] >= s)
        found, gap_list = laid_out(query, subject, columns)
        cut(found, hits(box(0, 0, q, 0, s) if keeps_end else box(0, q, 999, s, 999)), gap_list, keeps_end)
        start, end = (place, places[-1]) if keeps_end else (first, place)
        assert boxes(found) == [(1, start[0], end[0], start[1], end[1])]
        assert columns_of(found[0], gap_list) == columns[start[2] : end[2]]
