import itertools
import random

import numpy as np
import pytest
from Bio.Data import CodonTable
from Bio.Data.IUPACData import ambiguous_dna_values

import gpublast
from gpublast.blast.subjects import TranslatedSubjects
from gpublast.kernels.cpu.extend.best_parts import keep_best_parts
from gpublast.seqio import translation
from gpublast.stats.matrices import load_matrix
from oracles.inputs import (
    box,
    boxes,
    codes,
    dna,
    dna_codes,
    dna_text,
    hits,
    profile,
    reverse_complement,
    sequences,
    sprinkled,
    text,
)


def translated(letters, number=1):
    """Where a codon may be a stop or an amino acid, BLAST+ takes the amino acid."""
    table = CodonTable.unambiguous_dna_by_id[number].forward_table
    codons = (dna_text(letters[at : at + 3]) for at in range(0, len(letters) - 2, 3))
    options = (
        {table.get("".join(bases), "*") for bases in itertools.product(*map(ambiguous_dna_values.get, codon))}
        for codon in codons
    )
    return "".join(
        min(each) if len(each) == 1 else {"DN": "B", "IL": "J", "EQ": "Z"}.get("".join(sorted(each)), "X")
        for each in options
    )


def six_frames(letters, number=1):
    return [translated(strand[at:], number) for strand in (letters, reverse_complement(letters)) for at in range(3)]


def frames_of(lists, number=1):
    queries, code = sequences(lists), translation.genetic_code(number, "code")
    found, _ = translation.translate_queries(queries, np.zeros(len(queries.letters), bool), code, translation.FRAMES)
    return text(found.letters).split("-")[:-1]


def test_published_translation():
    assert frames_of([dna_codes("TTTATATCACAC")])[0] == "FISH"


@pytest.mark.parametrize("number", translation._published())
def test_every_code_in_every_frame(number):
    rng = random.Random(number)
    lists = [list(itertools.chain(*itertools.product([1, 2, 4, 8], repeat=3))), sprinkled(rng, dna(rng, 200), 0.2)]
    lists += [dna(rng, length) for length in range(1, 7)]
    assert frames_of(lists, number) == [frame for letters in lists for frame in six_frames(letters, number)]


def test_any_part_of_any_frame_of_a_database(tmp_path):
    rng = random.Random(1)
    lists = [sprinkled(rng, dna(rng, length), 0.02) for length in (1, 2, 3, 2500, 4, 5, 100, 1001)]
    store = gpublast.format_database(map(dna_text, lists), out=tmp_path / "db", type="dna", chunk_size="1K")._store
    subjects, frames = (
        TranslatedSubjects(store, translation.genetic_code(1, "code")),
        list(itertools.chain(*map(six_frames, lists))),
    )
    ((numbers, spans, lengths),) = subjects.listed()
    assert (numbers.tolist(), lengths[::6].tolist()) == (list(range(len(frames))), list(map(len, lists)))
    assert text(subjects.read(spans).letters).split("-")[:-1] == frames
    for _ in range(30):
        chosen = sorted(rng.sample(range(len(frames)), 9))
        parts = np.array([sorted(rng.choices(range(len(frames[number]) + 1), k=2)) for number in chosen])
        found = subjects.read(spans[chosen, :1] + parts + [0, 1])
        assert text(found.letters).split("-")[:-1] == [frames[n][a:b] for n, (a, b) in zip(chosen, parts, strict=True)]


@pytest.mark.parametrize(
    ("subject", "expected"),
    [
        ("WWWWWWWWWWWW", (132, 0, 12)),
        ("WWWPPPPPPPPW", (33, 0, 3)),
        ("WPPPWWWWPPPP", (44, 4, 8)),
        ("PPPPPPPPPPPP", (0, 0, 0)),
    ],
)
def test_an_ungapped_hit_is_cut_to_its_best_part(subject, expected):
    found, (score, start, end) = hits(box(1, 1, 13, 0, 12)), expected
    keep_best_parts(
        found,
        profile([codes("A" + "W" * 12)], load_matrix("BLOSUM62").scores),
        sequences([codes(subject)]),
        np.array([20], np.int32),
    )
    assert boxes(found) == [(score, start + 1, end + 1, start, end)]
