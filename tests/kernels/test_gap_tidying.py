import random
import re

import numpy as np
import pytest

from gpublast.kernels.cpu.extend import gap_tidying
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP
from oracles.alignment import rows_of
from oracles.inputs import BASES, dna, dna_codes, dna_text, frozen

tidy_gaps = kernel(gap_tidying.tidy_gaps.py_func)
ELEVEN, TWELVE = "GATTCAGGCTG", "GATTCAGGCTGT"


def tidied(top, bottom):
    columns = [MATCH if a and b else SUBJECT_GAP if a else QUERY_GAP for a, b in zip(top, bottom, strict=True)]
    query, subject = ([code for code in row if code] for row in (top, bottom))
    script, room = np.array(columns, np.uint8), np.empty((len(columns), 2), np.int64)
    length = tidy_gaps(script, frozen(query), 0, len(query), frozen(subject), 0, len(subject), room)
    return rows_of(query, subject, script[:length].tolist())


CASES = {  # two rows, and what they become if they change
    "no gaps": ("ACGT", "ACTT"),
    "a long run grows left": (f"CGAA-{TWELVE}", f"CGAAA{TWELVE}", f"CG-AA{TWELVE}", f"CGAAA{TWELVE}"),
    "a long run grows right": (f"{TWELVE}-AACGC", f"{TWELVE}AAACGC", f"{TWELVE}AA-CGC", f"{TWELVE}AAACGC"),
    "a shorter run does not": (f"CGAA-{ELEVEN}", f"CGAAA{ELEVEN}"),
    "swallowed gaps join": (f"CG-A-{TWELVE}", f"CGTAA{TWELVE}", f"CG--A{TWELVE}", f"CGTAA{TWELVE}"),
    "touching gaps cancel": ("ACG--TACG", "ACGCC-ACG", "ACGT-ACG", "ACGCCACG"),
    "near gaps cancel": ("GC-AAATCG", "GCCAAA-CG", "GCAAATCG", "GCCAAACG"),
    "the longer gap keeps the rest": ("GC--AAATCG", "GCCCAAA-CG", "GC-AAATCG", "GCCCAAACG"),
    "not at the cost of matches": ("GC-ACGTCG", "GCTACG-CG"),
    "gaps that span 11 columns cancel": ("G-AAAAAAAAATG", "GCAAAAAAAAA-G", "GAAAAAAAAATG", "GCAAAAAAAAAG"),
    "gaps that span 12 do not": ("G-AAAAAAAAAATG", "GCAAAAAAAAAA-G"),
    "like gaps stay apart": ("GC-AA-CG", "GCAAAACG"),
}


@pytest.mark.parametrize("rows", CASES.values(), ids=CASES)
@pytest.mark.parametrize("way", [1, -1], ids=["as given", "swapped"])
def test_rules(rows, way):
    assert tuple(map(dna_text, tidied(*map(dna_codes, rows[:2][::way])))) == rows[-2:][::way]


def test_any_alignment_keeps_its_letters_and_gains_no_gaps():
    rng, changed = random.Random(1), 0
    for _ in range(1500):
        alphabet, pairs = BASES[: rng.choice([1, 2, 2, 4])], []
        for is_gap in [False, True] * rng.randint(1, 5) + [False]:
            letters = dna(rng, rng.choice([1, 1, 2, 3] if is_gap else [1, 2, 5, 12, 15]), alphabet)
            way = rng.choice([1, -1])
            pairs += [(code, 0 if is_gap else code)[::way] for code in letters]
        before = tuple(map(list, zip(*pairs, strict=True)))
        after = tidied(*before)
        assert after[0].count(0) <= before[0].count(0)
        kinds = "".join("M" if a and b else "S" if a else "Q" for a, b in zip(*after, strict=True))
        assert not re.search("SQ|QS", kinds.lstrip("SQ"))
        changed += after != before
    assert changed > 500
