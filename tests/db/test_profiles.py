"""NCBI's profile databases are read in place, and a damaged one is refused."""

import contextlib
import itertools
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpublast
import gpublast.cli
from gpublast.db.database import store_of
from gpublast.db.profiles.volume import has_profiles, profile_volumes
from gpublast.kernels.layout import NO_HIT
from helpers import DATA
from profile_cases import LENGTH, write_inputs

FIRST_ROW = 5  # numbers before it
FIRST_CELL = 10


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The writer's tests show that these are the files that BLAST+ makes."""
    folder = tmp_path_factory.mktemp("profiles")
    write_inputs(folder)
    with contextlib.chdir(folder):
        assert gpublast.cli.run(["makeprofiledb", "-in", "two", "-out", "made/db"]) == 0
    return folder / "made"


@pytest.fixture
def db(made, tmp_path):
    return shutil.copytree(made, tmp_path / "copy") / "db"


def volume_of(db):
    (volume,) = profile_volumes(store_of(gpublast.Database(db)))
    return volume


def test_a_volume_has_what_it_was_made_from(db):
    volume = volume_of(db)
    text = (DATA / "p-loop.asn").read_text()
    scores = np.array(re.search(r"scores \{(.*?)\}", text, re.DOTALL)[1].split(","), int).reshape(LENGTH, -1)
    assert (volume.matrix, volume.gap_open, volume.gap_extend, volume.scale) == ("BLOSUM62", 11, 1, 1)
    assert volume.starts.tolist() == [0, LENGTH + 1, 2 * LENGTH + 2]
    assert volume.kappas.tolist() == [0.04452765] * 2
    assert volume.scores(LENGTH + 1, 2 * LENGTH + 1).tolist() == scores.tolist()
    reals = re.findall(r"(\d+), 10, (-?\d+)", text.partition("freqRatios")[2])[: scores.size]
    ratios = [float(f"{digits}e{power}") for digits, power in reals]
    assert volume.frequency_ratios(0, LENGTH).ravel() == pytest.approx(ratios, abs=1e-9)
    sums = scores[:-2, :, None, None] + scores[1:-1, None, :, None] + scores[2:, None, None, :]
    wanted = [(a << 10 | b << 5 | c, first + row + 2) for row, a, b, c in np.argwhere(sums >= 9) for first in (0, 43)]
    listed = itertools.chain.from_iterable(zip(*part, strict=True) for part in volume.lookup.entries())
    assert sorted(listed) == sorted(wanted)
    rows = np.pad(scores[5:20], ((0, 0), (0, 4))).astype(np.int16)
    lowest = np.where(sums >= 9, sums, NO_HIT).min(axis=(1, 2, 3))[5:18].tolist()
    assert volume.lookup.lowest_scores(np.arange(1 << 15), rows, 5).tolist() == [NO_HIT, NO_HIT, *lowest]


def test_other_databases_have_no_profiles(db, example_db):
    assert has_profiles(store_of(gpublast.Database(db)))
    for other, message in ((DATA / "volumes/p5", "p5.rps is missing"), (example_db, "only NCBI's protein volumes")):
        assert not has_profiles(store_of(gpublast.Database(other)))
        with pytest.raises(gpublast.DatabaseError, match=message):
            volume_of(other)


def test_frequencies_are_needed_only_when_they_are_read(db):
    db.with_suffix(".freq").unlink()
    volume = volume_of(db)
    with pytest.raises(gpublast.DatabaseError, match=r"db\.freq is missing"):
        volume.frequency_ratios(0, 1)


def with_numbers(place, *numbers):
    return lambda data: data[: 4 * place] + np.array(numbers, "<i4").tobytes() + data[4 * (place + len(numbers)) :]


@pytest.mark.parametrize(
    ("ending", "change", "cause"),
    [
        ("rps", lambda data: data[:-4], "bytes, not"),
        ("rps", lambda data: b"text" + data, "not a file of a profile database"),
        ("rps", lambda data: data[3::-1] + data[4:], "big-endian"),
        ("rps", with_numbers(1, 2**31 - 1), "profiles, and its volume 2 sequences"),
        ("rps", with_numbers(3, LENGTH), "lengths of its volume's sequences"),
        ("rps", with_numbers(FIRST_ROW, 2**31 - 1), "a score of over"),
        ("freq", lambda data: data[:4], "cut short"),
        ("loo", lambda data: data[:-4], "cut short"),
        ("loo", with_numbers(FIRST_CELL - 2, -4), "does not lead to its cells"),
        ("loo", with_numbers(FIRST_CELL, -1), "impossible count"),
        ("loo", with_numbers(FIRST_CELL, 1, 1000), "a row that the profiles do not have"),
        ("loo", with_numbers(FIRST_CELL + 4 * 31, 1, 5), "unknown letter"),
        ("aux", lambda data: data + b"1\n", "13 values, not 12"),
        ("aux", lambda data: data * 100, "too large"),
        ("aux", lambda data: data.replace(b"\n11\n", b"\nx\n"), "no number"),
        ("aux", lambda data: data.replace(b"1.000000", b"nan"), "its scale"),
        ("aux", lambda data: data.replace(b"4.45", b"-4.45"), "K is not above 0"),
    ],
)
def test_damage_is_named(cli, db, ending, change, cause):
    path = Path(f"{db}.{ending}")
    path.write_bytes(change(path.read_bytes()))
    done = cli("info", db, "--verify")
    assert done.code
    assert f"db.{ending}: " in done.err
    assert cause in done.err
