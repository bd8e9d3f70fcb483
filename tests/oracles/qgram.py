"""The q-gram index and screening, on strings. The stream is read as docs/file-format.md describes it."""

import numpy as np

DEFINITE = {"dna": "ACGT", "protein": "ACDEFGHIKLMNPQRSTVWYUO"}


def gamma(number):
    return "0" * (number.bit_length() - 1) + f"{number:b}"


def delta(number):
    return gamma(number.bit_length()) + f"{number:b}"[1:]


def coded(blocks, codec, universe):
    """One list as a string of bits."""
    if codec == "raw":
        return "".join(f"{block:032b}" for block in blocks)
    if codec in ("gamma", "delta"):
        code = gamma if codec == "gamma" else delta
        return "".join(code(block - before) for before, block in zip([-1, *blocks], blocks, strict=False))
    width = (universe // len(blocks)).bit_length() - 1
    ones = {number + (block >> width) for number, block in enumerate(blocks)}
    lows = "".join(f"{block:032b}"[32 - width :] for block in blocks)
    return lows + "".join("01"[bit in ones] for bit in range(len(blocks) + (universe - 1 >> width)))


def stream(lists, codec, universe, shift, buckets):
    """The directory, and the bits of all the entries. `lists` maps each q-gram's number to its blocks."""
    parts, before = [""] * buckets, -1
    for gram, blocks in sorted(lists.items()):
        bits = coded(blocks, codec, universe)
        header = delta(gram - max(before, (gram >> shift << shift) - 1)) + delta(len(blocks))
        header += delta(len(bits) - len(blocks) + 1) if codec in ("gamma", "delta") else ""
        parts[gram >> shift], before = parts[gram >> shift] + header + bits, gram
    return [sum(map(len, parts[:bucket])) for bucket in range(buckets + 1)], "".join(parts)


def words(text, size, kind):
    """Each word of definite letters, with where it starts."""
    found = ((at, text[at : at + size]) for at in range(len(text) - size + 1))
    return [(at, word) for at, word in found if not word.strip(DEFINITE[kind])]


def samples(text):
    """The place and the hash of the q-gram that each word of 28 chooses."""

    def number(letters):
        return int(min(letters, reverse_complement(letters)).translate(str.maketrans("ACGT", "0123")), 4)

    found = set()
    for at, word in words(text, 28, "dna"):
        ranks = [(number(word[x : x + 5]) * 0x2C9277B5 + 0x6A09E667) % 2**32 >> 16 for x in range(24)]
        offset = ranks.index(min(ranks)) % 12
        found.add((at + offset, number(word[offset : offset + 17]) * 0x278DDE6E5 % 2**34))
    return found


def candidates(index, store, queries, size):
    letters = store.alphabet.encode("".join(f"{text}\0" for text in queries).encode())
    ranges = index.join(letters, size)
    assert (ranges.dtype, ranges.shape[1:]) == (np.int64, (2,))
    return ranges.tolist()


def seeded_letters(store):
    """All positions as the index sees them, with a dash for each sentinel."""
    end = store.first_positions[-1]
    codes = np.array(1 << store.bases(0, end) if store.alphabet.name == "dna" else store.letters(0, end), np.uint8)
    codes[store.spans(np.arange(store.manifest.sequences))[:, 1] - 1] = 0
    return store.alphabet.decode(codes)


def checked_candidates(index, store, text, queries, size):
    """Returns the ranges, having checked their form, and that no occurrence is lost."""
    ranges, kind = candidates(index, store, queries, size), store.alphabet.name
    edges = [edge for span in ranges for edge in span]
    assert edges == sorted(set(edges))
    assert not any("-" in text[start:stop] for start, stop in ranges)
    wanted = {word for query in queries for _, word in words(query, size, kind)}
    starts = [at for at in range(len(text)) if text[at : at + size] in wanted]
    assert (np.searchsorted(edges, starts, "right") % 2 == 1).all()
    return ranges


def reverse_complement(text):
    return text[::-1].translate(str.maketrans("ACGT", "TGCA"))


def screen(queries, subjects, size, kind, both_strands=False):
    """Both are dicts from id to letters."""
    held = {name: {word for _, word in words(text, size, kind)} for name, text in subjects.items()}
    results = []
    for name, text in queries.items():
        wanted = {word for _, word in words(text + "-" + reverse_complement(text) * both_strands, size, kind)}
        results.append((name, [subject for subject in subjects if wanted & held[subject]]))
    return results


def random_subjects(rng, kind, lengths):
    """With ambiguity codes, alone and in runs, and with repeats."""
    subjects, odd = {}, "NRY" if kind == "dna" else "XBZ*"
    for length in lengths:
        letters = rng.choices(DEFINITE[kind], k=length)
        for _ in range(rng.randint(0, 1 + length // 300)):
            at, run = rng.randrange(length), rng.choice([1, 1, 12])
            letters[at : at + run] = rng.choice(odd + "A") * run
        subjects[f"s{len(subjects)}"] = "".join(letters)[:length]
    return subjects


def random_queries(rng, subjects, size, count):
    """Parts of subjects, often from their very ends, some with a letter changed."""
    queries = {}
    for number in range(count):
        (text,) = rng.choices(list(subjects.values()), [len(text) ** 0.5 for text in subjects.values()])
        length = size + rng.choice([0, 0, 1, 2, 5, 30])
        at = rng.choice([0, max(len(text) - length, 0), rng.randrange(len(text)), rng.randrange(len(text))])
        letters = list(text[at : at + length])
        if rng.random() < 0.3:
            letters[rng.randrange(len(letters))] = rng.choice("ACGTN")
        queries[f"q{number}"] = "".join(letters)
    return queries
