"""Random sequences, and the arrays that kernels take.

Arrays have the types that a search gives them, down to being read-only, so tests compile no second copy of a kernel.
"""

import numpy as np

from gpublast.kernels.layout import (
    DNA_LETTERS,
    HSP,
    MATCH,
    PROTEIN_LETTERS,
    QUERY_GAP,
    SENTINEL,
    STANDARD,
    SUBJECT_GAP,
    Packed,
    Profile,
    Sequences,
    packed_words,
)

USUAL = STANDARD.tolist()
EVERY = list(range(1, len(PROTEIN_LETTERS)))
BASES = [1, 2, 4, 8]
AMBIGUOUS = [code for code in range(1, len(DNA_LETTERS)) if code not in BASES]


def codes(text):
    return [PROTEIN_LETTERS.index(letter) for letter in text]


def text(letters):
    return "".join(PROTEIN_LETTERS[code] for code in letters)


def protein(rng, length, alphabet=USUAL):
    return rng.choices(alphabet, k=length)


def relative(rng, letters, changed=0.3, gapped=0.04, longest_gap=4, alphabet=USUAL):
    """A copy in which about these shares of the letters are replaced, or start an insertion or a deletion."""
    copy, at = [], 0
    while at < len(letters):
        if rng.random() >= gapped:
            copy.append(rng.choice(alphabet) if rng.random() < changed else letters[at])
            at += 1
        elif rng.random() < 0.5:
            copy += protein(rng, rng.randint(1, longest_gap), alphabet)
        else:
            at += rng.randint(1, longest_gap)
    return copy or letters[:1]


def frozen(letters):
    return np.frombuffer(bytes(letters), np.uint8)


def sequences(lists):
    letters = frozen([code for letters in lists for code in (*letters, SENTINEL)])
    return Sequences(letters, np.cumsum([0, *(len(letters) + 1 for letters in lists)]))


def profile(lists, scores):
    letters, starts = sequences(lists)
    return Profile(letters.astype(np.int32), starts, scores)


def hits(*rows):
    """A HSP array from dicts of the fields that are not zero."""
    array = np.zeros(len(rows), HSP)
    for hit, row in zip(array, rows, strict=True):
        for name, value in row.items():
            hit[name] = value
    return array


def box(score, q_start, q_end, s_start, s_end, **others):
    return dict(score=score, q_start=q_start, q_end=q_end, s_start=s_start, s_end=s_end, **others)


def boxes(array):
    return array[["score", "q_start", "q_end", "s_start", "s_end"]].tolist()


def columns_of(hsp, gap_list):
    """The kind of each of an HSP's columns."""
    columns = []
    q = hsp["q_start"]
    for entry in gap_list[hsp["script_start"] : hsp["script_end"]].tolist():
        place, is_in_subject = divmod(entry, 2)
        columns += [MATCH] * (place - q) + [SUBJECT_GAP if is_in_subject else QUERY_GAP]
        q = place + is_in_subject
    return columns + [MATCH] * (hsp["q_end"] - q)


def dna(rng, length, alphabet=BASES):
    return rng.choices(alphabet, k=length)


def dna_codes(text):
    return [DNA_LETTERS.index(letter) for letter in text]


def dna_text(letters):
    return "".join(DNA_LETTERS[code] for code in letters)


def reverse_complement(letters):
    return dna_codes(dna_text(letters[::-1]).translate(str.maketrans("ACGTRYKMBVDH", "TGCAYRMKVBHD")))


def sprinkled(rng, letters, share, alphabet=AMBIGUOUS):
    return [rng.choice(alphabet) if rng.random() < share else code for code in letters]


def dna_profile(lists, scores):
    return Profile(*sequences(lists), scores)


def packed(lists, sentinel=1):
    """Sequences of plain bases. A sentinel's bits mean nothing, so any base may stand for it."""
    digits = "".join(str(BASES.index(code)) for letters in lists for code in (*letters, sentinel))
    words = packed_words(len(digits))
    for at in range(0, len(digits), 32):
        words[at // 32 + 1] = int(digits[at : at + 32].ljust(32, "0"), 4)
    return Packed(words, sequences(lists).starts)
