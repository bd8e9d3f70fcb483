"""Gapped extension of DNA, greedy and by rows, for scores alone and with traceback."""

import random

import numpy as np
import pytest

from gpublast.kernels.cpu.extend import dna_gapped, dna_traceback, known_sides, xdrop_lanes
from gpublast.kernels.cpu.extend.dna_rescoring import mark_ambiguities
from gpublast.kernels.cpu.extend.dna_traceback import trace_dna
from gpublast.kernels.layout import MATCH, MOST_GAPS, DnaRules, Gaps, Profile, Sequences
from gpublast.stats.bases import base_scores
from oracles.alignment import best_extension, score_of, xdrop_extension
from oracles.greedy import greedy_extension, linear_extension
from oracles.inputs import (
    BASES,
    box,
    boxes,
    columns_of,
    dna,
    dna_codes,
    dna_profile,
    hits,
    relative,
    sequences,
    sprinkled,
)

MEGABLAST, BLASTN = (DnaRules(1, -2, True, 6, 0.0), Gaps(0, 0, 13)), (DnaRules(2, -3, False, 50, 0.0), Gaps(5, 2, 33))
GREEDY = {
    "megablast": MEGABLAST,
    "even reward": (DnaRules(2, -3, True, 6, 0.0), Gaps(0, 0, 11)),
    "affine": (DnaRules(1, -2, True, 6, 0.0), Gaps(2, 2, 12)),
    "affine, cheap gaps": (DnaRules(2, -3, True, 6, 0.0), Gaps(2, 2, 15)),
}
BY_ROWS = {
    "blastn": BLASTN,
    "least xdrop": (DnaRules(1, -3, False, 50, 0.0), Gaps(5, 2, 7)),
    "cheap gaps": (DnaRules(1, -2, False, 50, 0.0), Gaps(1, 1, 14)),
}
greedy_schemes = pytest.mark.parametrize(("rules", "gaps"), GREEDY.values(), ids=GREEDY)
row_schemes = pytest.mark.parametrize(("rules", "gaps"), BY_ROWS.values(), ids=BY_ROWS)
both_ways = pytest.mark.parametrize(("rules", "gaps"), [MEGABLAST, BLASTN], ids=["greedy", "by rows"])


def pairs(count, longest=70, core=12, ambiguous=0.0):
    """Sequences that share a core, and the cell of its first letter. Their flanks are related, random or missing."""
    rng = random.Random(count)
    for number in range(count):
        alphabet = BASES[: 4 if number % 4 else 2]  # few letters make many ties
        sides = [dna(rng, rng.choice([0, 1, *[rng.randrange(longest)] * 6]), alphabet) for _ in range(2)]
        others = [relative(rng, side, rng.choice([0.05, 0.2, 0.3, 1]), alphabet=alphabet) for side in sides]
        others = [side + dna(rng, rng.choice([0, 0, rng.randrange(30)]), alphabet) for side in others]
        sides, shared = [sprinkled(rng, side, ambiguous) for side in sides], dna(rng, core)
        query, subject = ([*left[::-1], *shared, *right] for left, right in (sides, others))
        yield query, subject, len(sides[0]), len(others[0])


def scores_of(rules):
    return base_scores(rules.reward, rules.penalty).scores


def real_costs(rules, gaps):
    return gaps._replace(extend=gaps.extend or rules.reward / 2 - rules.penalty)


def halves(query, subject, q, s):
    return (query[:q][::-1], subject[:s][::-1]), (query[q:], subject[s:])


def joined(left, right, q, s):
    return int(left[0] + right[0]), q - left[1], q + right[1], s - left[2], s + right[2]


def greedy_box(query, subject, q, s, rules, gaps):
    sides = (greedy_extension(*half, rules.reward, rules.penalty, gaps) for half in halves(query, subject, q, s))
    return joined(*sides, q, s)


def sides_by_rows(query, subject, q, s, rules, gaps):
    """Score, query letters and subject letters of each side, with the subject as rows."""
    sides = (xdrop_extension(*half[::-1], scores_of(rules).tolist(), gaps) for half in halves(query, subject, q, s))
    return [[score, width, height] for score, height, width, _ in sides]


def seed(score, q, s, length=12, **others):
    return box(score, q, q + length, s, s + length, q_seed=q, s_seed=s, **others)


def batch(cases, rules, score, length=12):
    """Each case as a pair of its own, with one seed."""
    seeds = hits(*(seed(score, q, s, length, context=at, subject=at) for at, (_, _, q, s) in enumerate(cases)))
    return seeds, dna_profile([case[0] for case in cases], scores_of(rules)), sequences([case[1] for case in cases])


def scored(seeds, profile, subjects, rules, gaps, cutoff=0):
    cutoffs = np.full(len(profile.starts) - 1, cutoff, np.int32)
    return dna_gapped.score_dna(seeds, profile, subjects, rules, gaps, cutoffs)


def traced(query, subject, seeds, rules, gaps, is_long=False):
    inputs = dna_profile([query], scores_of(rules)), sequences([query]), mark_ambiguities(sequences([subject]))
    found, gap_list = trace_dna(hits(*seeds), *inputs, np.array([is_long]), rules, gaps)
    return [(boxes(hit), columns_of(hit, gap_list)) for hit in found]


@greedy_schemes
def test_greedy_score_and_ends(rules, gaps):
    cases = list(pairs(60, ambiguous=0.01))
    found, _ = scored(*batch(cases, rules, 12), rules, gaps)
    assert boxes(found) == [greedy_box(query, subject, q + 6, s + 6, rules, gaps) for query, subject, q, s in cases]


@greedy_schemes
def test_with_a_large_xdrop_greedy_extension_is_optimal(rules, gaps):
    cases, table, costs = list(pairs(20, longest=35)), scores_of(rules).tolist(), real_costs(rules, gaps)
    found, _ = scored(*batch(cases, rules, 12), rules, gaps._replace(xdrop=1000))
    sides = (halves(query, subject, q + 6, s + 6) for query, subject, q, s in cases)
    best = [sum(best_extension(*half, table, costs) for half in both) for both in sides]
    assert found["score"].tolist() == list(map(int, best))


@greedy_schemes
def test_greedy_path(rules, gaps):
    """Tidying the gaps can change what a path scores, but seldom does."""
    losses = []
    for query, subject, q, s in pairs(61):
        ((found, columns),) = traced(query, subject, [seed(12, q, s)], rules, gaps)
        assert found == greedy_box(query, subject, q, s, rules, gaps)
        parts = query[found[1] : found[2]], subject[found[3] : found[4]]
        losses.append(found[0] - int(score_of(*parts, columns, scores_of(rules).tolist(), real_costs(rules, gaps))))
    assert losses.count(0) >= 55


@pytest.mark.parametrize(("rules", "gaps"), [MEGABLAST, GREEDY["affine"]], ids=["linear", "affine"])
def test_greedy_extension_that_outgrows_its_memory(rules, gaps, monkeypatch):
    rng, gaps = random.Random(1), gaps._replace(xdrop=30)
    query = dna(rng, 1500)
    subject = query[:12] + relative(rng, query[12:], changed=0.1, gapped=0.01, alphabet=BASES)
    expected = greedy_box(query, subject, 0, 0, rules, gaps)
    assert expected[2] > 1400
    monkeypatch.setattr(dna_gapped, "_FIRST_CELLS", 8)
    assert boxes(scored(*batch([(query, subject, 0, 0)], rules, 12), rules, gaps)[0]) == [expected]
    assert traced(query, subject, [seed(12, 0, 0)], rules, gaps)[0][0] == expected


@pytest.mark.parametrize("xdrop", [13, 54])
def test_greedy_extension_through_runs_longer_than_its_rings(xdrop):
    rng, (rules, gaps) = random.Random(xdrop), MEGABLAST
    query = sprinkled(rng, plain := dna(rng, 1100), 0.004)
    query[:12], subject, gaps = plain[:12], [], gaps._replace(xdrop=xdrop)
    for start, middle, stop in ((0, 12, 150), (150, 460, 560), (560, 577, 700), (700, 950, 1100)):
        subject += plain[start:middle] + relative(rng, plain[middle:stop], changed=0.15, gapped=0.03, alphabet=BASES)
    expected = greedy_box(query, subject, 0, 0, rules, gaps)
    assert expected[2] > 1000
    assert boxes(scored(*batch([(query, subject, 0, 0)], rules, 12), rules, gaps)[0]) == [expected]
    assert traced(query, subject, [seed(12, 0, 0)], rules, gaps)[0][0] == expected


def test_greedy_extension_just_past_a_run_as_long_as_a_chromosome():
    run, (rules, gaps) = 70_000_000, MEGABLAST
    tails = (sequences([[odd, *[BASES[2]] * 10, *[odd] * 50]]) for odd in BASES[:2])
    query, subject = (np.pad(tail.letters, (run, 0), constant_values=BASES[3]) for tail in tails)
    query.flags.writeable = subject.flags.writeable = False
    starts = np.array([0, len(query)])
    inputs = Profile(query, starts, scores_of(rules)), Sequences(subject, starts)
    found, _ = scored(hits(seed(12, 0, 0)), *inputs, rules, gaps)
    assert boxes(found) == [(run + 8, 0, run + 11, 0, run + 11)]


@greedy_schemes
@pytest.mark.parametrize(("left", "right", "middle"), [(40, 30, 20), (30, 40, 64)])
def test_the_next_seed_is_in_the_middle_of_the_longest_run(rules, gaps, left, right, middle):
    rng = random.Random(2)
    parts = dna(rng, left), dna(rng, 12), dna(rng, right)
    query, subject = ([*parts[0], odd, *parts[1], odd, *parts[2]] for odd in BASES[:2])
    found, _ = scored(*batch([(query, BASES + subject, left + 1, left + 5)], rules, 12), rules, gaps)
    assert found[["q_seed", "s_seed"]].tolist() == [(middle, middle + 4)]


@pytest.mark.parametrize(("last_run", "middle"), [(12, 12), (13, 3)])
def test_a_longer_run_past_the_best_cell_moves_the_next_seed(last_run, middle):
    """The extension must go on to that run, though it can no longer gain."""
    rng, (rules, gaps) = random.Random(4), MEGABLAST
    head, tail = dna(rng, 18, BASES[2:]), dna(rng, last_run, BASES[2:])
    query, subject = ([*head, *[odd] * 9, *tail] for odd in BASES[:2])
    found, _ = scored(*batch([(query, subject, 0, 0)], rules, 12), rules, gaps._replace(xdrop=30))
    assert found[["q_end", "q_seed"]].tolist() == [(18, middle)]


@pytest.mark.parametrize("scheme", ["megablast", "even reward"])
def test_ending_early_changes_neither_the_best_cell_nor_the_next_seed(scheme):
    """The reference goes on until every cell has died. With two letters, ties and late runs are common."""
    rng, (rules, gaps) = random.Random(5), GREEDY[scheme]
    cases, expected = [], []
    for _ in range(400):
        query = dna(rng, rng.randrange(3, 30), BASES[:2])
        subject = relative(rng, query, rng.choice([0.2, 0.4]), alphabet=BASES[:2]) + dna(rng, 60, BASES[:2])
        found = linear_extension(query, subject, rules.reward, rules.penalty, gaps.xdrop)
        score, height, width, (row, column, run) = found
        half = max(min(height - row, width - column, run), 0) // 2
        cases.append((query, subject, 0, 0))
        expected.append((int(score), height, width, *((row + half, column + half) if half else (0, 0))))
    found, _ = scored(*batch(cases, rules, 1, length=1), rules, gaps)
    assert found[["score", "q_end", "s_end", "q_seed", "s_seed"]].tolist() == expected


@greedy_schemes
def test_sides_that_are_known_from_other_subjects_change_nothing(rules, gaps, monkeypatch):
    """Each subject is an earlier one with a letter changed or an end cut off, so many differ at the edge of a side."""
    rng, cases = random.Random(3), list(pairs(25, longest=200))
    forms, seeds = [], []
    for context, (_, subject, q, s) in enumerate(cases):
        family = [(dna(rng, 40) + subject + dna(rng, 40), s + 40)]
        for _ in range(200):
            letters, at = rng.choice(family[:10])
            cut = rng.randrange(len(letters))
            changed = [*letters[:cut], rng.choice(BASES), *letters[cut + 1 :]], at
            shortened = (letters[cut:], at - cut) if cut <= at else (letters[: max(cut, at + 12)], at)
            family.append(rng.choice([changed, shortened]))
        for letters, at in family:
            seeds.append(seed(12, q, at, context=context, subject=len(forms)))
            forms.append(letters)
    inputs = hits(*seeds), dna_profile([case[0] for case in cases], scores_of(rules)), sequences(forms), rules, gaps
    known = known_sides.make_known_sides(100, len(forms))  # so small that sides are replaced
    monkeypatch.setattr(dna_gapped, "make_known_sides", lambda *_: known)
    found, _ = scored(*inputs)
    assert 0 < known.added[0] < len(seeds)
    known = known_sides.make_known_sides(0, 1)
    assert found.tolist() == scored(*inputs)[0].tolist()


@row_schemes
@pytest.mark.parametrize("score", [9, 100], ids=["weak", "strong"])
@pytest.mark.parametrize("length", [7, 12])
def test_score_and_ends_by_rows(rules, gaps, score, length):
    """Extension starts at the edge of a packed byte, and a weak seed's X-drop is its own score."""
    cases, expected = list(pairs(35, longest=120, ambiguous=0.003)), []
    for query, subject, q, s in cases:
        edge = (s + (3 if length >= 8 else 0)) // 4 * 4 + 4
        sides = sides_by_rows(query, subject, q + edge - s, edge, rules, gaps._replace(xdrop=min(score, gaps.xdrop)))
        expected.append(joined(*sides, q + edge - s, edge))
    assert boxes(scored(*batch(cases, rules, score, length), rules, gaps)[0]) == expected


@row_schemes
def test_lanes_finish_most_short_extensions_and_get_none_wrong(rules, gaps):
    cases = list(pairs(70, longest=110, ambiguous=0.002))
    found = dna_gapped._sides_in_lanes(*batch(cases, rules, gaps.xdrop, 7), rules, gaps).reshape(-1, 2)
    sides = np.stack([found[name] for name in ("score", "q_taken", "s_taken")], axis=2)
    expected = [
        sides_by_rows(query, subject, q + 4 - s % 4, s + 4 - s % 4, rules, gaps) for query, subject, q, s in cases
    ]
    finished = sides[:, :, 0] != xdrop_lanes.UNFINISHED
    assert 0.5 < finished.mean() < 1
    assert sides[finished].tolist() == np.array(expected)[finished].tolist()


@row_schemes
def test_path_by_rows(rules, gaps):
    for query, subject, q, s in pairs(41, ambiguous=0.03):
        subject = sprinkled(random.Random(s), subject[:s], 0.03) + subject[s:]
        both = halves(query, subject, q + 1, s + 1)
        left, right = (xdrop_extension(*half, scores_of(rules).tolist(), gaps) for half in both)
        expected = joined(left, right, q + 1, s + 1), left[3][::-1] + right[3]
        assert traced(query, subject, [seed(12, q, s)], rules, gaps) == [expected]


@pytest.mark.parametrize(
    ("rules", "gaps", "longest"),
    [
        *((*scheme, 70) for scheme in BY_ROWS.values()),
        (BLASTN[0], Gaps(5, 2, 110), 900),
        (BLASTN[0], Gaps(0, 1, 99), 300),
    ],
    ids=[*BY_ROWS, "long", "too wide for lanes"],
)
def test_hits_that_are_traced_together_get_the_paths_that_they_have_alone(rules, gaps, longest):
    """Alone, a hit is not worth the lanes."""
    cases = list(pairs(150, longest, ambiguous=0.1 / longest))
    seeds, profile, subjects = batch(cases, rules, 12)
    seeds["q_start"], seeds["q_end"] = 0, [len(case[0]) for case in cases]  # so that the lanes expect it all
    are_long = np.zeros(len(cases), bool)
    sides, _ = dna_traceback._sides_in_lanes(seeds, profile, subjects, are_long, rules, gaps)
    assert 0.3 < (sides["score"] != xdrop_lanes.UNFINISHED).mean() < 1
    found, gap_list = trace_dna(seeds, profile, subjects, subjects, are_long, rules, gaps)
    together = [[(boxes(hit), columns_of(hit, gap_list))] for hit in found]
    assert together == [traced(query, subject, [seed(12, q, s)], rules, gaps) for query, subject, q, s in cases]


def test_a_short_query_has_the_path_of_the_full_xdrop():
    rules, gaps = BLASTN[0], Gaps(5, 2, 110)
    for query, subject, q, s in pairs(42, longest=22):
        both = halves(query, subject, q + 1, s + 1)
        left, right = (xdrop_extension(*half, scores_of(rules).tolist(), gaps) for half in both)
        expected = joined(left, right, q + 1, s + 1), left[3][::-1] + right[3]
        assert traced(query, subject, [seed(12, q, s)], rules, gaps) == [expected]


@both_ways
def test_only_seeds_near_an_alignments_diagonal_are_spared(rules, gaps):
    letters = dna(random.Random(3), 200)
    inputs = dna_profile([letters], scores_of(rules)), sequences([letters])
    for shift, extensions in ((rules.separation - 1, 1), (rules.separation, 2)):
        found, made = scored(hits(seed(30, 0, 0), seed(20, 90, 90 + shift)), *inputs, rules, gaps, 200 * rules.reward)
        assert (boxes(found)[0], made) == ((200 * rules.reward, 0, 200, 0, 200), extensions)
    found, made = scored(hits(seed(30, 0, 0), seed(20, 90, 90)), *inputs, rules, gaps, 200 * rules.reward + 1)
    assert (len(found), made) == (0, 2)
    assert len(traced(letters, letters, [seed(30, 0, 0), seed(20, 90, 90)], rules, gaps)) == 1


@both_ways
@pytest.mark.parametrize(("first", "second", "ends"), [(12, 30, (0, 12)), (10, 30, (70, 100)), (10, 9, (0, 10))])
def test_traceback_leaves_a_short_run_for_a_better_one(rules, gaps, first, second, ends):
    runs = dna(random.Random(4), first, BASES[2:]), dna(random.Random(5), second, BASES[2:])
    query, subject = (runs[0] + [odd] * 60 + runs[1] for odd in BASES[:2])
    ((found, _),) = traced(query, subject, [seed(20, 0, 0, len(query))], rules, gaps)
    assert found[1:] == ends * 2


def test_identity_is_tested_on_the_true_letters():
    rules, gaps = BLASTN
    query, subject = dna_codes("GATTACAGGCTCANATTCGC"), dna_codes("GATTACAGGCTCANAATCGC")
    kept = [traced(query, subject, [seed(12, 0, 0)], rules._replace(identity=least), gaps) for least in (95.0, 95.1)]
    assert kept == [[((31, 0, 20, 0, 20), [MATCH] * 20)], []]


def test_in_a_long_subject_a_path_strays_only_so_far():
    rules, gaps = DnaRules(2, -3, False, 50, 0.0), Gaps(5, 2, 60)
    rng = random.Random(6)
    blocks = [dna(rng, 40, BASES[1:]) for _ in range(170)]
    query, subject = ([code for block in blocks for code in block + BASES[:1] * gap] for gap in (0, 20))
    (whole, _), (part, _) = (traced(query, subject, [seed(12, 0, 0)], rules, gaps, long)[0] for long in (False, True))
    assert whole[4] == len(subject) - 20
    assert len(query) + MOST_GAPS - 60 < part[4] <= len(query) + MOST_GAPS
