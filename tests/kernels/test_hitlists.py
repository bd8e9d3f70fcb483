from gpublast.kernels.common.hsp_lists import longest_of_pairs
from oracles.inputs import hits, profile, sequences


def test_only_sequences_with_hits_set_the_room_needed():
    lists = [[1] * length for length in (3, 50, 7)]
    arrays = profile(lists, None), sequences(lists)
    assert longest_of_pairs(hits({"context": 0, "subject": 0}, {"context": 0, "subject": 2}), *arrays) == (4, 8)
    assert longest_of_pairs(hits(), *arrays) == (0, 0)
