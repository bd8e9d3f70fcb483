import itertools
import random
import re

import numpy as np
import pytest

from gpublast.formats.fields.scores import BIT_SCORE_FORMS, evalue_forms
from gpublast.formats.fields.titles import subject_id
from gpublast.kernels.cpu.util.decimals import Forms, printed
from gpublast.kernels.cpu.util.rows import NUMBER, first_words, rows_in_pieces, write_btops, write_rows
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
    rows = np.frombuffer(query + subject, np.uint8).reshape(2, -1)
    text, offsets = write_btops(
        rows, bytes(range(256)), np.array([125, 0, 110, 124]), np.array([2, 125, 9, 2], np.int32)
    )
    btops = [text[start:end] for start, end in itertools.pairwise(offsets)]
    assert btops == [b"AGCT", b"120CTG--A2", b"9", b"1AG"]


@pytest.mark.parametrize("identity", [0, 0.5, 0.9, 0.99])
def test_btops_of_random_rows_are_the_plain_ones(identity):
    rng = np.random.default_rng(3)
    rows = rng.integers(len(PROTEIN.letters), size=(2, 3000), dtype=np.uint8)
    rows[1] = np.where(rng.random(3000) < identity, *rows)
    edges = np.unique(rng.integers(3000, size=60))
    text, offsets = write_btops(rows, PROTEIN.letters.encode(), edges[:-1], np.diff(edges))
    for (start, end), (first, stop) in zip(itertools.pairwise(edges), itertools.pairwise(offsets), strict=True):
        pairs = zip(*map(PROTEIN.decode, rows[:, start:end]), strict=True)
        columns = "".join("=" if a == b else a + b for a, b in pairs)
        assert text[first:stop].decode() == re.sub("=+", lambda run: str(len(run[0])), columns)


def test_pieces_have_whole_rows_and_only_a_long_row_passes_their_size():
    lengths = [3, 4, 5, 30, 0, 9, 9]
    pieces = rows_in_pieces(np.array([[[0] * len(lengths), lengths]]), b"x" * 30, b"", 10)
    assert [list(map(len, bytes(piece).splitlines())) for piece in pieces] == [[3, 4], [5], [30], [0], [9], [9]]


@pytest.mark.parametrize("forms", [evalue_forms(0), evalue_forms(2), BIT_SCORE_FORMS, Forms((), ("%.3f",))])
def test_real_numbers_are_printed_as_python_prints_them(forms):
    rng = np.random.default_rng(4)
    edges = [float(f"{digits}e{power}") for digits in (1, 1.5, 1.125, 9.5, 9.995) for power in range(-323, 20)]
    edges += [0, *forms.bounds, *(100 * np.arange(641) / 640)]
    drawn = 10 ** rng.uniform(-200, 7, 5000), 10 ** rng.uniform(-4, 7, 5000)
    values = np.concatenate([edges, np.nextafter(edges, -1), np.nextafter(edges, np.inf), *drawn, [1e300, np.inf]])
    text, starts, ends = printed(values, forms)
    assert [text[start:end].decode() for start, end in zip(starts, ends, strict=True)] == list(map(forms.text, values))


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
