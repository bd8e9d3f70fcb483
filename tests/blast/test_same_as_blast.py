"""The same command lines give the same bytes as BLAST+, whose output is stored in tests/data/expected."""

import pytest

from helpers import CASES, EXPECTED, with_saved, without_date

SLOW = {"long-dna-query-pairwise", "smith-waterman-exons"}


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=name, marks=pytest.mark.thorough if name in SLOW else ()) for name, case in CASES.items()],
)
def test_output_is_that_of_blast(cli, case, tmp_path):
    assert cli(*case.format_command()).code == 0
    done = cli(*case.search_command())
    assert done.code == 0, done.err
    assert with_saved(without_date(done.out), tmp_path).split("\n") == case.expected.read_bytes().decode().split("\n")


def test_each_case_has_output_of_its_own_and_a_version():
    """A case whose flags change nothing would test nothing."""
    outputs = {}
    for case in CASES.values():
        assert outputs.setdefault(case.expected.read_bytes(), case.name) == case.name
    assert b"" not in outputs
    assert [line.split("\t")[0] for line in (EXPECTED / "VERSIONS").read_text().splitlines()] == list(CASES)
