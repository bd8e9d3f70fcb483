import itertools
import random
import re

import numpy as np
import pytest

from gpublast.formats.fields.titles import subject_id
from gpublast.kernels.cpu.util.rows import NUMBER, first_words, write_btops, write_rows
from gpublast.seqio.alphabets import PROTEIN


@pytest.mark.parametrize("delimiter", [b"\t", b" | "])
def test_numbers_and_texts_are_written_as_python_joins_them(delimiter):
    rng, texts = random.Random(1), "ACGT é,\t0123456789".encode()
    numbers = [sign * (10**power + step) for sign in (1, -1) for power in range(10) for step in (-1, 0)]
    numbers += [2**31 - 1, -(2**31)]
    rows = [[(n, NUMBER), sorted(rng.choices(range(len(texts) + 1), k=2)), (-n, NUMBER)] for n in numbers]
    lines = (delimiter.join(b"%d" % a if b == NUMBER else texts[a:b] for a, b in row) + b"\n" for row in rows)
    assert write_rows(np.array(rows).transpose(1, 2, 0).copy(), texts, delimiter) == b"".join(lines)


@pytest.mark.parametrize("number", [2**31 - 1, 1 - 2**31])
def test_the_longest_numbers_fit(number):
    assert write_rows(np.array([[[number] * 3, [NUMBER] * 3]]), b"", b"\t") == b"%d\n" % number * 3


def test_a_btop_has_the_lengths_of_runs_of_identities_and_the_letters_of_other_columns():
    query = b"A" * 120 + b"CG-TT" + b"AC"
    subject = b"A" * 120 + b"T-ATT" + b"GT"
    text, offsets = write_btops(query, subject, np.array([125, 0, 110, 124]), np.array([2, 125, 9, 2], np.int32))
    btops = [text[start:end] for start, end in itertools.pairwise(offsets)]
    assert btops == [b"AGCT", b"120CTG--A2", b"9", b"1AG"]


def test_a_first_word_is_called_plain_only_if_tidying_leaves_it():
    rng = random.Random(2)
    parts = ["id", "sp|P1|", "é", "x.1", "MAG", "tpa", "TSA", "UNVERIFIED", "&amp;", "&#32;", *"   \t\x01.,;:~()[&"]
    titles = ["".join(rng.choices(parts, k=rng.randrange(6))) for _ in range(20_000)]
    titles += ["NC_000913.3 Escherichia coli, complete genome.", "transcript_1"]
    lines = "".join(title + "\n" for title in titles).encode()
    found = first_words(lines, len(titles)).tolist()
    for title, (start, end, line_end, is_plain) in zip(titles, found, strict=True):
        word = re.split("[ \t\x01]", title)[0]
        assert (lines[start:end].decode(), lines[start:line_end].decode()) == (word, title)
        assert not is_plain or subject_id(title, PROTEIN, 0) == word, repr(title)
    assert [row[3] for row in found[-2:]] == [1, 1]
