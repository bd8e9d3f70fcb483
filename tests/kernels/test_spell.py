import random

import numpy as np

from gpublast.kernels.cpu.extend.gap_lists import with_gap_list
from gpublast.kernels.cpu.util.spell import count_columns, spell
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP
from gpublast.stats.matrices import load_matrix
from oracles.alignment import gap_lengths, rows_of
from oracles.inputs import box, codes, hits, protein, sequences


def test_rows_and_counts():
    rng, similar = random.Random(1), load_matrix("BLOSUM62").similar
    queries, subjects = ([protein(rng, 50, codes("ILVDEX")) for _ in range(3)] for _ in range(2))
    rows, script, tops, bottoms, counts = [], [], [], [], []
    for _ in range(40):
        columns = rng.choices([MATCH, QUERY_GAP, SUBJECT_GAP], [3, 1, 1], k=rng.randint(1, 40))
        context, subject, q, s = rng.randrange(3), rng.randrange(3), rng.randrange(10), rng.randrange(10)
        q_end, s_end = q + len(columns) - columns.count(QUERY_GAP), s + len(columns) - columns.count(SUBJECT_GAP)
        script += [QUERY_GAP, *columns]  # scripts have unused parts
        place = {"script_start": len(script) - len(columns), "script_end": len(script)}
        rows.append(box(0, q, q_end, s, s_end, context=context, subject=subject, **place))
        top, bottom = rows_of(queries[context][q:q_end], subjects[subject][s:s_end], columns)
        pairs, gaps = [(a, b) for a, b in zip(top, bottom, strict=True) if a and b], gap_lengths(columns)
        identities, positives = sum(a == b for a, b in pairs), sum(a == b or similar[a, b] for a, b in pairs)
        tops, bottoms = tops + top, bottoms + bottom
        counts.append([identities, positives, sum(gaps), len(gaps)])
    aligned = *with_gap_list(hits(*rows), np.array(script, np.uint8)), sequences(queries), sequences(subjects)
    assert spell(*aligned).tolist() == [tops, bottoms]
    lengths, found = count_columns(*aligned, similar)
    assert lengths.tolist() == [row["script_end"] - row["script_start"] for row in rows]
    assert found.tolist() == counts


def test_a_long_alignment_holds_only_its_gaps():
    letters = codes("ILVDEX" * 1000)
    script = np.array([MATCH] * 3000 + [SUBJECT_GAP] * 6 + [MATCH] * 2994, np.uint8)
    hsps, gap_list = with_gap_list(hits(box(0, 0, 6000, 0, 5994, script_end=6000)), script)
    assert len(gap_list) == 6
    similar = load_matrix("BLOSUM62").similar
    _, counts = count_columns(hsps, gap_list, sequences([letters]), sequences([letters]), similar)
    assert counts.tolist() == [[5994, 5994, 6, 1]]
