"""The dot plot has a mark wherever a word is shared, and nowhere else."""

import random
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from Bio.Seq import reverse_complement

import gpublast
from gpublast.seqio.alphabets import DNA, PROTEIN
from gpublast.tools.align import plot
from gpublast.tools.align.dots import shared_cells
from oracles.inputs import dna, dna_text, protein, text


def matches(a, b, size, unknown):
    words = [(i, a[i : i + size]) for i in range(len(a) - size + 1)]
    return [(i, j) for i, word in words if unknown not in word for j in range(len(b)) if b.startswith(word, j)]


def marks(svg):
    """The (column, row) of each strand's cells."""
    found = {}
    for path in ElementTree.fromstring(svg).iterfind(".//{*}path[@class]"):
        runs = (map(int, run) for run in re.findall(r"M(\d+) (\d+)h(\d+)", path.get("d")))
        found[path.get("class")] = {(x + step, y) for x, y, length in runs for step in range(length)}
    return found


@pytest.mark.parametrize("size", [1, 4, 32])
def test_short_sequences_have_a_cell_for_each_letter(size):
    a = dna_text(dna(random.Random(size), 150))
    b = a[10:50] + "N" + a[51:60] + reverse_complement(a[90:140])
    forward, reverse = (matches(a, strand, size, "N") for strand in (b, reverse_complement(b)))
    assert marks(gpublast.dotplot(a, b, word_size=size)) == {
        "forward": {(i + k, j + k) for i, j in forward for k in range(size)},
        "reverse": {(i + k, len(b) - 1 - j - k) for i, j in reverse for k in range(size)},
    }


@pytest.mark.parametrize("shape", [(7, 130), (100, 64), (1, 1)])
def test_a_coarse_cell_has_the_words_whose_middles_lie_in_it(shape):
    rng = random.Random(1)
    a, b = text(protein(rng, 500)) + "XXX", "XXX" + text(protein(rng, 700))
    (grid,) = shared_cells(PROTEIN.encode(a.encode()), PROTEIN.encode(b.encode()), PROTEIN, 3, shape)
    cells = {((i + 1) * shape[0] // len(a), (j + 1) * shape[1] // len(b)) for i, j in matches(a, b, 3, "X")}
    assert set(map(tuple, np.argwhere(grid).tolist())) == cells != set()


def test_no_word_spans_two_records():
    assert not marks(gpublast.dotplot(["GATT", "ACAG"], "GATTACAG", word_size=5))["forward"]


@pytest.mark.parametrize(("a", "b"), [("A", "A"), ("NNNNNN", "ACGTAC"), ("ACGTAC", "NNNNNN"), ("MKV", "WWWWW")])
def test_nothing_shared(a, b):
    assert not any(marks(gpublast.dotplot(a, b)).values())


@pytest.mark.parametrize("unit", [1, 171, 100_000])
def test_the_size_is_bounded(unit):
    a = DNA.decode(np.resize(np.random.default_rng(1).choice(np.array([1, 2, 4, 8], np.uint8), unit), 100_000))
    svg = gpublast.dotplot(a, a, word_size=8)
    assert 0 < svg.count("M") < 2 * plot._MOST_RUNS + 100
    assert len(svg) < 1e6


def test_ids_stay_text():
    svg = gpublast.dotplot({"<b>&\x07" + "x" * 99: "ACGT"}, {"\"é'": "ACGT"})
    assert ElementTree.fromstring(svg).find("{*}title").text == f"Dot plot of <b>&?{'x' * 19}… and \"é'"
