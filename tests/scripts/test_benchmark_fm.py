import time

import benchmark_fm

from helpers import QUERIES


def test_a_row_is_measured_and_a_length_that_fits_no_record_is_left_blank(tmp_path):
    letters, size, *_ = benchmark_fm.build(QUERIES, "protein", tmp_path / "db", False, time.perf_counter)
    assert min(letters, size) > 0
    assert [bool(cell) for cell in benchmark_fm.time_counts(tmp_path / "db", 2000, time.perf_counter)] == [True, False]
