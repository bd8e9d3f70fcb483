"""The protein chain on a device: the two scans, the sort, the replay and gapped extension."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpublast.blast.hsp import FrameGroup, by_frame_groups, by_score, sort_hsps
from gpublast.execution.backends import on_host, protein_seeder
from gpublast.execution.gpu import gapped_scorer, protein_scan
from gpublast.execution.gpu.gapped_scorer import DeviceGappedScorer
from gpublast.execution.gpu.protein_scan import ProteinScans
from gpublast.execution.gpu.rows import sort_rows
from gpublast.execution.gpu.seeders import DeviceSeeder
from gpublast.execution.gpu.streams import Stream
from gpublast.kernels.common.gapped import GappedRules
from gpublast.kernels.cpu.extend.gapped import score_gapped
from gpublast.kernels.cpu.seed_protein.neighbours import list_neighbours
from gpublast.kernels.cpu.seed_protein.scan_costs import scan_costs
from gpublast.kernels.cuda import gapless, grid, neighbour_scan, xdrop
from gpublast.kernels.cuda.cells import PACKED, PORTABLE
from gpublast.kernels.layout import CODES, MASKED, NO_HIT, A, Gaps, Profile, Seeding, W, as_rows
from gpublast.stats.matrices import load_matrix
from gpublast.stats.words import make_words
from oracles.devices import DEVICES, device_for, seat_on
from oracles.inputs import EVERY, USUAL, codes, profile, protein, relative, sequences
from oracles.seeding import best_segments, neighbours, ungapped_hits

pytestmark = pytest.mark.thorough

BLOSUM62 = load_matrix("BLOSUM62")
SCORES = BLOSUM62.scores
dense_scans = pytest.mark.parametrize("name", ["gapless", "portable"])
all_scans = pytest.mark.parametrize("name", ["words", "gapless", "portable"])


@pytest.fixture(params=DEVICES)
def seat(request):
    with seat_on(device_for(request.param)) as seat:
        yield seat


def seeding_of(size, threshold, window, cutoffs, xdrop=10):
    cutoffs, words = np.array(cutoffs, np.int32), make_words(BLOSUM62, size, threshold)
    return Seeding(words.table, cutoffs, np.full_like(cutoffs, xdrop), size, threshold, window)


def scanned(seat, name, queries, subjects, seeding):
    """The query, the subject and the diagonal of each cell that a scan reports."""
    contexts, (letters, starts) = profile(queries, SCORES), sequences(subjects)
    scans = ProteinScans(contexts, seeding, [name])
    scan = scans.scan_for(seat.device)
    with seat.stream() as stream:
        fill = scans.filler(stream, seat, scan, stream.upload_with_margins(letters, grid.MARGIN), len(letters))
        diagonals, positions = stream.download(stream.collect("cells", fill, (2,), np.int32)[0]).T
    columns = positions - diagonals
    query, subject = contexts.starts.searchsorted(columns, "right") - 1, starts.searchsorted(positions, "right") - 1
    shifts = (positions - starts[subject]) - (columns - contexts.starts[query])
    return set(zip(query.tolist(), subject.tolist(), shifts.tolist(), strict=True))


def seeded(seat, name, contexts, subjects, seeding):
    seeder = DeviceSeeder(contexts, seeding, [name])
    return sorted(seeder.replay(seat, seeder.scan(seat, subjects), subjects).fetch().tolist())


def seeded_on_the_cpu(contexts, subjects, seeding):
    seeder = protein_seeder(contexts, seeding, scan_costs(contexts, seeding))
    return seeder.replay(seeder.scan(subjects), subjects)


def off_seat(function, *arguments):
    """A thread of its own has no seat, so it runs the CPU's kernels."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("tiles", [1, 7, 263, 265, 2200])
@pytest.mark.parametrize("letters", [range(1), range(512, 100_001), range(1 << 26)], ids=len)
def test_a_grid_covers_its_letters_and_fills_the_card(tiles, letters):
    planned = grid.plan_grid(tiles, letters, 64, 264)
    assert (planned.start, planned.stop, planned.stretch % 32) == (letters.start, letters.stop, 0)
    assert (planned.blocks - 1) * 16 * int(planned.stretch) < len(letters) <= planned.blocks * 16 * int(planned.stretch)
    assert planned.stretch <= grid.LONGEST_STRETCH
    path = -(-tiles * int(planned.blocks) // 264) * int(planned.stretch + 64)
    assert tiles * len(letters) < 1 << 25 or tiles * len(letters) / (264 * 16 * path) > 0.85


@dense_scans
@pytest.mark.parametrize("beyond", [-1, 0, 1, 13])
def test_the_gapless_scan_at_the_edges_of_lanes_tiles_and_loads(seat, name, beyond):
    rng, lane = random.Random(beyond), gapless.REGISTERS * (2 if name == "gapless" else 1)
    queries = [protein(rng, length, EVERY) for length in (1, lane - 3, 32 * lane - lane + beyond - 1, 40)]
    joined = [letter for query in queries for letter in query]
    subjects = [relative(rng, joined[-90:], gapped=0)[-length:] for length in (1, 31, 32, 33, 63, 64, 65, 90)]
    cutoffs, table = [4, 14, 19, 16], SCORES.tolist()
    expected = {
        (q, s, shift)
        for q, query in enumerate(queries)
        for s, subject in enumerate(subjects)
        for shift, best in best_segments(query, subject, table).items()
        if best >= cutoffs[q]
    }
    found = scanned(seat, name, queries, subjects, seeding_of(3, 11, 40, cutoffs))
    assert expected <= found
    assert len(found) < 1.02 * len(expected)


@dense_scans
def test_a_hit_that_gathers_its_score_over_many_tiles_and_stretches_is_found(seat, name):
    """A against C scores 0, so the four Ws make one segment of 44, and no 500 cells of it have more than 11."""
    query, subject = ([W, *[letter] * 500] * 4 for letter in codes("AC"))
    assert len(query) > 2 * gapless.tile_step(PACKED) > 4 * gapless.tile_step(PORTABLE)
    assert (0, 0, 0) in scanned(seat, name, [query], [subject], seeding_of(3, 11, 40, [44]))


@dense_scans
def test_a_cutoff_past_the_exact_range_loses_nothing(seat, name):
    """A diagonal of n Ws scores 11 n."""
    found = scanned(seat, name, [[W] * 400], [[W] * 400], seeding_of(3, 11, 40, [4000]))
    assert set(range(-36, 37)) < {shift for _, _, shift in found}


@all_scans
def test_a_context_with_no_statistics_has_no_cells(seat, name):
    seeding = seeding_of(3, 11, 40, [NO_HIT, 41])._replace(xdrops=np.array([NO_HIT, 16], np.int32))
    assert {query for query, _, _ in scanned(seat, name, [[W] * 300, [W] * 9], [[W] * 300], seeding)} == {1}


@pytest.mark.parametrize(("size", "threshold"), [(2, 8), (3, 11), (3, 30)])
def test_the_table_lists_each_words_neighbours(size, threshold):
    query = protein(random.Random(size), 12, EVERY)
    query[5] = MASKED
    table = list_neighbours(profile([query], SCORES).rows, seeding_of(size, threshold, 0, [1]))
    keys = np.arange(CODES**size).repeat(np.diff(table.firsts))
    words = np.column_stack(np.unravel_index(keys, [CODES] * size)).tolist()
    assert sorted(zip(table.columns.tolist(), map(tuple, words), strict=True)) == sorted(
        (column, tuple(word))
        for column in range(len(query) - size + 1)
        if MASKED not in (own := query[column : column + size])
        for word in {*map(tuple, neighbours(own, SCORES.tolist(), threshold)), tuple(own)}
    )


@all_scans
@pytest.mark.parametrize(("size", "threshold", "window"), [(3, 11, 40), (3, 11, 0), (2, 8, 7), (3, 13, 4)])
def test_the_chain_gives_the_textbooks_hits(seat, name, size, threshold, window):
    rng, table, cutoffs = random.Random(window), SCORES.tolist(), [18, 12, 15, 20]
    queries = [protein(rng, length, EVERY) for length in (70, 2, 3, 40)]
    subjects = [relative(rng, query, alphabet=EVERY) for query in queries * 4]
    expected = sorted(
        [q, s, score, q_start, q_start + length, s_start, s_start + length]
        for (q, query), (s, subject) in itertools.product(enumerate(queries), enumerate(subjects))
        for q_start, s_start, length, score in ungapped_hits(
            query, subject, table, size, threshold, window, 10, cutoffs[q]
        )
    )
    seeding = seeding_of(size, threshold, window, cutoffs)
    assert len(expected) > 5
    assert seeded(seat, name, profile(queries, SCORES), sequences(subjects), seeding) == expected


@pytest.mark.parametrize("seed", range(12))
def test_the_word_scan_loses_no_hit_at_any_edge_or_among_crowded_hits(seat, seed):
    """Low cutoffs put hits on every edge of a tile, a stretch and an epoch. Few letters put many on one diagonal."""
    rng = random.Random(seed)
    alphabet = [USUAL, EVERY, USUAL + codes("QQQQQQQQEEEEKKKK"), codes("WCDGPLKS")][seed % 4]
    size, threshold = rng.choice([(3, 11), (3, 13), (3, 16), (2, 12)])
    window, xdrop = rng.choice([0, 4, 15, 40, 40, 125]), rng.choice([1, 7, 16, 60])
    queries = [protein(rng, length, alphabet) for length in (neighbour_scan.COLUMNS - 160 + seed, 1, 2200, 30)]
    subjects = [relative(rng, query, 0.6, 0.01, alphabet=alphabet) for query in queries]
    subjects += [protein(rng, rng.choice([1, 2, 3, 9, 200]), alphabet) for _ in range(20)]
    queries[2][1500:1520] = [MASKED] * 20
    seeding = seeding_of(size, threshold, window, [rng.randint(22, 45) for _ in queries], xdrop)
    contexts, subjects = profile(queries, SCORES), sequences(subjects)
    expected = sorted(as_rows(off_seat(seeded_on_the_cpu, contexts, subjects, seeding))[:, :7].tolist())
    assert len(expected) > 10
    assert seeded(seat, "words", contexts, subjects, seeding) == expected


def test_the_word_scan_reports_few_diagonals_that_have_no_hit(seat):
    rng = random.Random(1)
    queries, subjects = [protein(rng, 400) for _ in range(9)], [protein(rng, 400) for _ in range(50)]
    seeding = seeding_of(3, 11, 40, [35] * len(queries), 16)
    hits = seeded(seat, "words", profile(queries, SCORES), sequences(subjects), seeding)
    assert 100 < len(hits) < len(scanned(seat, "words", queries, subjects, seeding)) < 1.5 * len(hits)


@all_scans
def test_the_scans_take_a_pssm(seat, name):
    rng = np.random.default_rng(1)
    letters = sequences([protein(random.Random(1), 2000)])
    scores = np.vstack([SCORES[:1], SCORES[letters.letters]])
    scores[1:-1, 1:MASKED] += rng.integers(-2, 2, (2000, MASKED - 1), np.int16)
    contexts = Profile(np.append(np.arange(1, 2001), 0).astype(np.int32), letters.starts, scores)
    seeding = seeding_of(3, 11, 40, [28], 16)._replace(words=16 * scores.astype(np.int32) - 1)
    subjects = sequences([relative(random.Random(2), letters.letters[:-1].tolist(), 0.7)])
    expected = sorted(as_rows(off_seat(seeded_on_the_cpu, contexts, subjects, seeding))[:, :7].tolist())
    assert len(expected) > 10
    assert seeded(seat, name, contexts, subjects, seeding) == expected


@pytest.mark.parametrize(
    "change", [{"word_size": 4}, {"window": 126}, {"threshold": 1}, {"xdrops": np.array([501], np.int32)}], ids=list
)
def test_the_word_scan_declines_what_is_past_its_range(change):
    contexts, seeding = profile([protein(random.Random(1), 1500)], SCORES), seeding_of(3, 11, 40, [41])
    assert neighbour_scan.make_tiles(contexts, seeding)
    assert not neighbour_scan.make_tiles(contexts, seeding._replace(**change))
    assert not neighbour_scan.make_tiles(contexts._replace(scores=SCORES.clip(0) * np.int16(12)), seeding)


@pytest.mark.parametrize(("word_size", "expected"), [(3, "scan_neighbours"), (4, "gapless_packed")])
def test_the_word_scan_runs_where_it_can_and_launches_stay_short(word_size, expected):
    """By the device's clock, a scan takes a fifth of a microsecond for a letter."""

    def launch(kernel, count, arguments):
        if kernel.__name__ in ("scan_neighbours", "gapless_packed"):
            launches.append((kernel.__name__, int(arguments[1].stop - arguments[1].start)))

    device, launches, subjects = device_for("emulated"), [], sequences([[A] * 2_000_000])
    device.launch, device.clock = launch, lambda: 2e-7 * sum(letters for _, letters in launches)
    with seat_on(device) as seat:
        DeviceSeeder(profile([[W] * 100], SCORES), seeding_of(word_size, 11, 40, [41])).scan(seat, subjects)
    names, letters = zip(*launches, strict=True)
    assert (set(names), sum(letters)) == ({expected}, len(subjects.letters))
    assert 2e-7 * max(letters) == pytest.approx(protein_scan._LAUNCH_SECONDS, rel=0.3)


@pytest.mark.parametrize("count", [0, 1, 2, 4, 5, 64, 1000])
def test_the_sort_is_stable_and_takes_its_keys_in_order(seat, count):
    rows = np.random.default_rng(count).integers([0, -3, -(2**31)], [9, 3, 2**31], (count, 3), np.int32)
    with seat.stream() as stream:
        given = stream.upload(rows)
        found = stream.download(sort_rows(stream, given, stream.upload(np.array([(0, 3), (1, -1)], np.int32))))
        assert np.array_equal(stream.download(given), rows)
    assert found.tolist() == sorted(rows.tolist(), key=lambda row: (row[0] // 3, -row[1]))


def gapped_both_ways(seat, queries, subjects, gaps, cutoff, restricted_cutoff, frames):
    contexts, subjects = profile(queries, SCORES), sequences(subjects)
    seeding = seeding_of(3, 11, 40, [25] * len(queries), 16)
    rules = GappedRules(gaps, *np.full((2, len(queries)), [[cutoff], [restricted_cutoff]], np.int32), frames)
    seeds = by_frame_groups(by_score(off_seat(seeded_on_the_cpu, contexts, subjects, seeding)), FrameGroup(frames))
    expected, extensions = score_gapped(seeds, contexts, subjects, rules)
    seeder = DeviceSeeder(contexts, seeding)
    on_device = seeder.replay(seat, seeder.scan(seat, subjects), subjects)
    assert len(on_host(on_device)) == len(seeds) > len(expected) > 0
    for given in (on_device, seeds[::-1].copy()):
        hits, made = DeviceGappedScorer(contexts, rules).score(seat, given, subjects)
        assert (sort_hsps(hits).tolist(), made) == (sort_hsps(expected).tolist(), extensions)
    return extensions


@pytest.mark.parametrize(("restricted_cutoff", "frames"), [(0, 1), (34, 1), (0, 3)])
def test_families_are_judged_as_on_the_cpu(seat, restricted_cutoff, frames):
    rng = random.Random(restricted_cutoff + frames)
    queries = [protein(rng, rng.choice([40, 300])) for _ in range(5)] + [protein(rng, 23) * 12]
    subjects = [relative(rng, query, changed) for query in queries for changed in (0.2, 0.6, 0.8)]
    gapped_both_ways(
        seat, queries, [*subjects, queries[0] + queries[1]], Gaps(11, 1, 38), 50, restricted_cutoff, frames
    )


def test_a_large_family_takes_few_rounds_and_short_launches(seat, monkeypatch):
    def launch(stream, kernel, count, arguments, real=Stream.launch):
        if kernel is xdrop.EXTEND:
            assert len(arguments[0]) <= count * xdrop.WARPS * gapped_scorer._SEEDS_FOR_A_WARP
        rounds.extend([None] * (kernel.__name__ == "judge_families"))
        real(stream, kernel, count, arguments)

    rng, rounds = random.Random(1), []
    monkeypatch.setattr(Stream, "launch", launch)
    assert gapped_both_ways(seat, [protein(rng, 2500)], [protein(rng, 4000)], Gaps(11, 1, 38), 40, 0, 1) > 400
    assert len(rounds) <= 2 * 4


def test_an_extension_that_outgrows_its_ring_gets_a_larger_one(seat, monkeypatch):
    def extend(*arguments, real=gapped_scorer._extend):
        rings.add(arguments[3])
        real(*arguments)

    rng, rings = random.Random(1), set()
    query = protein(rng, 400)
    monkeypatch.setattr(gapped_scorer, "_extend", extend)
    gapped_both_ways(seat, [query], [relative(rng, query, 0.1), protein(rng, 90)], Gaps(11, 1, 180), 60, 0, 1)
    assert sorted(rings) == [256, 2048]
