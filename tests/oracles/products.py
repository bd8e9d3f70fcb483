"""PCR products by trying each primer at every position, and then every two sites."""

MEANINGS = dict(zip("ACGTRYSWKM", ["A", "C", "G", "T", "AG", "CT", "CG", "AT", "GT", "AC"], strict=True))
MEANINGS |= {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT"}
_COMPLEMENTS = str.maketrans("ACGTRYKMBDHV", "TGCAYRMKVHDB")
_MATCHES = {(a, b) for a in MEANINGS for b in MEANINGS if a == "N" or (b != "N" and {*MEANINGS[a]} & {*MEANINGS[b]})}


def reverse_complement(letters):
    return letters.translate(_COMPLEMENTS)[::-1]


def _sites(primer, record, way, mismatches, exact_end, circular):
    """Yield each site's first position, its mismatches' distances from the 3' end, and its letters."""
    text = record * (1 + circular)
    for start in range(min(len(record), len(text) - len(primer) + 1) if len(primer) <= len(record) else 0):
        site = text[start : start + len(primer)]
        site = site if way > 0 else reverse_complement(site)
        is_right = [letters in _MATCHES for letters in zip(primer, site, strict=True)]
        if is_right.count(False) <= mismatches:
            wrong = tuple(place for place in range(1, len(primer) + 1) if not is_right[-place])
            if not wrong or wrong[0] > exact_end:
                yield start, wrong, "".join(a if ok else a.lower() for a, ok in zip(site, is_right, strict=True))


def products(
    pairs, records, mismatches, exact_end=0, min_length=1, max_length=4000, circular=False, both_primers=False
):
    """Return rows like `gpublast.Product`, and each primer's number of sites. Both inputs are dictionaries."""
    rows = []
    counts = {f"{name}_{side}": 0 for name in pairs for side in "FR"}
    for subject, record in records.items():
        for name, primers in pairs.items():
            sites = {}
            for side, primer in zip("FR", primers, strict=True):
                for way in (1, -1):
                    sites[side, way] = list(_sites(primer, record, way, mismatches, exact_end, circular))
                    counts[f"{name}_{side}"] += len(sites[side, way])
            for sides in ["FR"] if primers[0] == primers[1] else ["FR", "RF"] + ["FF", "RR"] * (not both_primers):
                for left in sites[sides[0], 1]:
                    for right in sites[sides[1], -1]:
                        length = right[0] + len(right[2]) - left[0]
                        shortest = max(len(left[2]), len(right[2]))
                        length = (length - shortest) % len(record) + shortest if circular else length
                        if max(shortest, min_length) <= length <= max_length:
                            rows.append(_row(name, subject, record, sides, left, right, length))
    return rows, counts


def _row(name, subject, record, sides, left, right, length):
    letters = (3 * record)[left[0] : left[0] + length]
    place = left[0] + 1, (left[0] + length - 1) % len(record) + 1, "-" if sides == "RF" else "+", length
    if sides == "RF":
        sides, left, right, letters = "FR", right, left, reverse_complement(letters)
    primers = f"{name}_{sides[0]}", f"{name}_{sides[1]}", len(left[1]), len(right[1]), left[1], right[1]
    return name, subject, *place, *primers, left[2], right[2], "", letters
