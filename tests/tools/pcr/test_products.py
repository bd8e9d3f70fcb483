"""`gpublast.pcr` against brute force."""

import io
import random

import numpy as np
import pytest

import gpublast
from gpublast.kernels.cpu.map import primer_scan
from gpublast.seqio.alphabets import DNA
from gpublast.tools.pcr import pairing, templates
from oracles.products import MEANINGS, products, reverse_complement


def bases(rng, count):
    return "".join(rng.choices("ACGT", k=count))


def blurred(rng, letters, share, codes):
    return "".join(rng.choice(codes) if rng.random() < share else letter for letter in letters)


def made_up(rng, mismatches):
    """Records that are full of the primers' sites, with mutations, ambiguity codes, repeats and runs of N."""
    plain = [bases(rng, rng.randint(5, 12) + 3 * mismatches) for _ in range(4)]
    primers = ["ACGTACGT"[:mismatches] + "C" + blurred(rng, each, 0.2, list(MEANINGS)) for each in plain]
    pairs = {"one": (primers[0], primers[1]), "two": (primers[2], plain[3]), "twin": (plain[0], plain[0])}
    pieces = ["".join(rng.choice(MEANINGS[code]) for code in primer) for primer in primers] + plain
    pieces += [*map(reverse_complement, pieces), "N" * 30, "AT" * 10, bases(rng, 40)]
    records = {}
    for number, count in enumerate(rng.sample([1, 1, 2, 3, 8, 25], 6)):
        letters = blurred(rng, "".join(rng.choices(pieces, k=count)), 0.03, list(MEANINGS))
        letters += (pieces[0] + bases(rng, 20) + reverse_complement(pieces[1])) * (count == 25) * 2
        turn = rng.randrange(len(letters))
        records[f"s{number}"] = letters[turn:] + letters[:turn]
    return pairs, records


@pytest.mark.parametrize("seed", range(24))
def test_every_product_is_found(seed, monkeypatch, tmp_path):
    rng = random.Random(seed)
    rules = {"mismatches": seed % 8, "circular": seed % 3 == 0, "both_primers": seed % 5 == 0}
    rules |= {"exact_end": rng.choice([0, 0, 3, 99]), "min_length": rng.choice([1, 30]), "max_length": 120}
    pairs, records = made_up(rng, rules["mismatches"])
    if rng.random() < 0.7:
        monkeypatch.setattr(templates, "UNIT", 150)
        monkeypatch.setattr(pairing, "_SITES", 10)
        monkeypatch.setattr(pairing, "_PRODUCTS", 3)
    database = gpublast.format_database(records, out=tmp_path / "db", type="dna", chunk_size=1024)
    expected, sites = products(pairs, records, **rules)

    run = gpublast.pcr(pairs, database, threads=1 + seed % 2, **rules)
    found = list(run)

    assert expected
    assert sorted(found) == sorted(expected)
    assert found == sorted(found, key=lambda product: (product.subject, product.start))
    for name, count, subjects, *counts in run.summary():
        own = [product.subject for product in found if product.pair == name]
        assert (count, subjects, counts) == (len(own), len(set(own)), [sites[f"{name}_F"], sites[f"{name}_R"]])


@pytest.mark.parametrize(("length", "mismatches"), [(5, 0), (8, 2), (13, 7), (primer_scan.LONGEST_PRIMER, 3)])
def test_the_scan_crosses_its_segments_and_tiles(length, mismatches):
    rng = random.Random(length)
    pattern = blurred(rng, bases(rng, length), 0.1, "RYN")
    site = "".join(MEANINGS[code][0] for code in pattern)
    text = "".join(bases(rng, rng.randrange(9)) + blurred(rng, site, 0.01, "ACGT") for _ in range(40_000 // length))
    letters, codes = DNA.encode(text.encode()), DNA.encode(pattern.encode())
    wrong = (np.lib.stride_tricks.sliding_window_view(letters, length) & codes == 0).sum(axis=1)
    steps = primer_scan.plan_scan([codes], [range(0)], mismatches)

    found = primer_scan.find_sites(letters, steps, len(text)) >> primer_scan.PATTERN_BITS

    assert found[found < len(wrong)].tolist() == np.flatnonzero(wrong <= mismatches).tolist()
    assert primer_scan.find_sites(letters, steps, len(found)) is not None
    assert primer_scan.find_sites(letters, steps, len(found) - 1) is None


def test_a_repeat_is_counted_without_listing_its_products():
    repeat = {"repeat": "A" * 3000 + "T" * 3000}
    (summary,) = gpublast.pcr(["A" * 20, "A" * 20], repeat, mismatches=0, max_length=6000).summary()
    assert summary == ("Pair_1", 2981**2, 1, 2 * 2981, 2 * 2981)


def test_too_many_sites_in_one_reach_are_refused(monkeypatch):
    monkeypatch.setattr(pairing, "_MOST_SITES", 100)
    file = io.StringIO()
    with pytest.raises(gpublast.InputError, match="over 100 sites within 501 bases"):
        gpublast.pcr(["A" * 20, "C" * 20], {"repeat": "A" * 500}).write(file)
    assert file.getvalue() == ""


def test_products_are_taken_once():
    found = gpublast.pcr(["ACGTACGTAC", "ACGTACGTAC"], {"a": "ACGT" * 9})
    next(found)
    with pytest.raises(gpublast.SettingError, match="taken already"):
        found.summary()
