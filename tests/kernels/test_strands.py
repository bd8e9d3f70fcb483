import random

import pytest

from gpublast.kernels.cpu.util.strands import lay_out_strands
from oracles.inputs import dna, reverse_complement, sequences, sprinkled


@pytest.mark.parametrize("strands", [(1,), (-1,), (1, -1)], ids=str)
def test_letters_and_masks_are_turned_together(strands):
    rng = random.Random(1)
    queries = [sprinkled(rng, dna(rng, length), 0.5) for length in (90, 0, 1, 33)]
    masks = [[rng.random() < 0.3 for _ in query] for query in queries]
    found, flags = lay_out_strands(sequences(queries), sequences(masks).letters.astype(bool), strands)
    expected = sequences([query if way > 0 else reverse_complement(query) for query in queries for way in strands])
    assert [array.tolist() for array in found] == [array.tolist() for array in expected]
    assert flags.tolist() == sequences([mask[::way] for mask in masks for way in strands]).letters.tolist()
