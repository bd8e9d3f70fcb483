"""The model's counts, on cases that are small enough to work out on paper."""

import importlib
import os

import numpy as np
import pytest

import gpublast
from gpublast.kernels.cuda.grid import Grid
from helpers import PROTEINS, read_fasta

pytestmark = pytest.mark.thorough

(importlib.import_module if os.environ.get("CI") else pytest.importorskip)("numba_cuda")
gpu_model, model_card, sass = map(importlib.import_module, ("gpu_model", "model_card", "sass"))

BLOCKS = {"scan_neighbours": 2, "gapless_packed": 2}
# Event 0 starts a warp, and event 1 each turn of a loop, which may skip two of its instructions.
CODE = """
    S2R R0, SR_TID.X
    PMTRIG 0x1
    @P0 EXIT
    MOV R1, RZ
    .L_x_0:
    PMTRIG 0x2
    LDS.128 R4, [R1]
    @!P1 BRA `(.L_x_1)
    IADD3 R1, R1, 0x10, RZ
    IADD3 R2, R2, 0x1, RZ
    .L_x_1:
    @P2 BRA `(.L_x_0)
    EXIT
"""


def listing_of(code):
    lines = map(str.strip, code.strip().splitlines())
    return sass.Listing("\n".join(line if line.endswith(":") else f"  /*0000*/  {line} ;" for line in lines))


def test_a_distance_is_the_longest_way_from_one_turn_to_the_next():
    distances = listing_of(CODE).distances()
    assert distances[:2, :2].tolist() == [[3, 3], [8, 6]]
    assert (distances >= 0).sum() == 4


@pytest.mark.parametrize(("removed", "added", "message"), [("PMTRIG 0x2", "NOP", "no turn"), ("MOV", "CALL", "CALL")])
def test_code_that_cannot_be_counted_is_refused(removed, added, message):
    with pytest.raises(ValueError, match=message):
        listing_of(CODE.replace(removed, added)).distances()


def test_the_inner_loop_and_divergence():
    assert listing_of(CODE).inner_loop() == listing_of(CODE).instructions[4:10]
    lines = "NOP", "WARPSYNC.ALL", "WARPSYNC R3", "BRA.DIV UR4, `(.L_x_0)"
    assert [listing_of(line).allows_for_divergence for line in lines] == [False, False, True, True]


def test_a_block_starts_when_room_comes_free():
    """With room for two, the blocks of 30 and 50 follow the one of 40, and end at 120."""
    fill = model_card.Fill()
    assert fill.add(960, np.array([100, 40, 30, 50]), 2) == 120
    assert (fill.offered, fill.share) == (2 * 16 * 120, 0.25)


def test_a_warp_that_has_letters_pays_for_its_overlap():
    steps = model_card.warp_steps(Grid(start=512, stop=612, stretch=32, overlap=64, blocks=1))
    assert steps.tolist() == [[96, 96, 96, 68] + [0] * 12]


@pytest.fixture
def job(tmp_path):
    """One tile of queries, and one subject that has 511 letters and a sentinel."""
    letters = "".join(letters for _, letters in read_fasta(PROTEINS))
    (tmp_path / "query.fa").write_text(f">query\n{letters[:100]}\n")
    gpublast.format_database({"subject": letters[:511]}, out=tmp_path / "db")
    return gpu_model.Job(tmp_path / "query.fa", tmp_path / "db", {})


def test_the_real_planners_launch_is_counted(job):
    """Sixteen warps take 32 letters each, after an overlap of 64, on a card that has room for 264 such blocks."""
    assert gpu_model.planned_fill(job, BLOCKS, 200) == model_card.Fill(512, 264 * 16 * 96, 1)


def test_one_warp_takes_a_subject_that_is_not_split(job):
    assert gpu_model.whole_subject_fill(job).share == 1 / (264 * 16)


def test_a_missed_bar_is_marked_and_fails_the_run(job, monkeypatch, capsys):
    monkeypatch.setattr(gpu_model.datasets, "what_is_missing", lambda *_: [])
    monkeypatch.setattr(gpu_model, "figures", lambda *_: gpu_model.fills({"tiny": job}, BLOCKS, "planned"))
    assert gpu_model.main([]) == 1
    assert capsys.readouterr().out.endswith("| Fill, tiny | 0.1%, in 1 launches | ≥ 85% | MISSED |\n")
    monkeypatch.setattr(gpu_model, "LEAST_FILL", 0.001)
    assert gpu_model.main([]) == 0
