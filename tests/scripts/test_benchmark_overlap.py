import benchmark_overlap

import gpublast


def test_the_check_passes_our_rows_and_counts_a_missing_one_and_a_false_one(tmp_path):
    reads, paf = tmp_path / "reads.fa", tmp_path / "reads.paf"
    starts = benchmark_overlap.write_reads(benchmark_overlap.random_genome(3000), reads)
    gpublast.find_overlaps(reads, min_overlap=benchmark_overlap.LEAST).save(paf)
    assert benchmark_overlap.missed_and_false(reads, starts, paf) == (0, 0)
    _, second, *rest = paf.read_text().splitlines(keepends=True)
    paf.write_text("".join([second.translate(str.maketrans("+-", "-+")), *rest]))
    assert benchmark_overlap.missed_and_false(reads, starts, paf) == (1, 1)
