"""The filters and the column that BLAST+ lacks: a protein's identity, and the coverage of the subject."""

import collections

import pytest

from helpers import CASES

COLUMNS = ["-outfmt", "6 qseqid sseqid nident length sstart send slen scovhsp"]


@pytest.fixture(params=["awkward-commented", "blastx", "tblastn", "blastn"])
def search(request, cli):
    case = CASES[request.param]._replace(flags=[])
    cli(*case.format_command())

    def rows(*flags):
        done = cli(*case.search_command(), *COLUMNS, *flags)
        assert done.code == 0, done.err
        return [(*line.split()[:2], *map(int, line.split()[2:])) for line in done.out.splitlines()]

    return rows


def test_the_filters_keep_the_rows_whose_columns_pass(search):
    rows = search()
    for *_, start, end, length, coverage in rows:
        percent = 100 * (abs(end - start) + 1) / length
        assert coverage == int(percent + 0.5 if percent < 99 else percent)
    least = sorted({row[-1] for row in rows})[1]
    covering = [row for row in rows if row[-1] >= least]
    assert sorted(search("--scov-hsp-perc", least)) == sorted(covering)
    pairs = collections.Counter(row[:2] for row in search("--scov-hsp-perc", least, "-max_hsps", 1))
    assert pairs == dict.fromkeys((row[:2] for row in covering), 1)


@pytest.mark.parametrize("search", ["awkward-commented", "blastx", "tblastn"], indirect=True)
def test_the_identity_of_proteins(search):
    rows = search()
    alike = [row for row in rows if 100 * row[2] >= 50 * row[3]]
    assert sorted(search("--perc-identity", 50)) == sorted(alike)
    assert 0 < len(alike) < len(rows)
