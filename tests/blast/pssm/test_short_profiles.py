import pytest

import gpublast
from helpers import DATA, read_fasta


@pytest.mark.parametrize("length", [20, *range(26, 33)])
def test_a_pssm_with_as_few_rows_as_a_matrix_is_not_taken_for_one(length):
    ((title, letters),) = read_fasta(DATA / "p-loop.fa")
    *_, last = gpublast.search([("short", letters[:length])], [(title, letters)], program="psiblast", num_iterations=2)
    assert (last.iteration, last[0].identities) == (2, length)
