"""The pattern for the usual headers, against the walk through any header's BER."""

import numpy as np
import pytest

from gpublast.db.ncbi import blast_headers
from gpublast.db.ncbi.blast_volume import BlastVolume
from helpers import DATA


@pytest.mark.parametrize(
    ("name", "least"), [("volumes/p5", 25), ("volumes/plain", 40), ("taxa/p", 10), ("blastdb/groups", 3)]
)
def test_it_reads_what_the_walk_does_and_nothing_that_is_cut_short(name, least):
    volume = BlastVolume(DATA / name, is_protein=True)
    data, starts, stops = volume.headers(np.arange(volume.sequences))
    read = blast_headers._usual_reader()
    usual = [header for start, stop in zip(starts, stops, strict=True) if read(header := data[start:stop].tobytes())]
    assert len(usual) >= least
    for header in usual:
        assert read(header) == blast_headers.decode_any(header)
        assert not any(read(header[:size]) for size in range(len(header)))
