"""Placements by trying every range of every record."""

import numpy as np

MEANINGS = {"A": "A", "C": "C", "G": "G", "T": "T", "R": "AG", "Y": "CT", "K": "GT", "M": "AC", "N": "ACGT", "?": ""}
_COMPLEMENTS = str.maketrans("ACGTRYKMacgt", "TGCAYRMKtgca")


def reverse_complement(letters):
    return letters.translate(_COMPLEMENTS)[::-1]


def _distances(read, record, most, has_gaps):
    """Row n has the errors between the read and the n letters from each start."""
    width, far = len(read) + most, 99
    text = np.frombuffer((record + "$" * width).encode(), np.uint8)
    windows = np.lib.stride_tricks.sliding_window_view(text, width)[: len(record)].T
    gap = 1 if has_gaps else far
    ramp = gap * np.arange(width + 1, dtype=np.int16)[:, None]
    rows = ramp + np.zeros(len(record), np.int16)
    for letter in read:
        is_wrong = np.full(256, True)
        is_wrong[list(MEANINGS[letter].encode())] = False
        above, rows = rows, rows + gap
        rows[1:] = np.minimum(rows[1:], above[:-1] + is_wrong[windows])
        rows = np.minimum.accumulate(rows - ramp) + ramp
    rows[1:][np.logical_or.accumulate(~np.isin(windows, list(b"ACGT")))] = far
    return rows


def placements(read, records, most, has_gaps):
    """Sorted (errors, record, start, strand, end), from 0 and with the end excluded. A ? matches nothing."""
    found, joined = [], "$".join(records)
    starts = np.cumsum([0, *(len(record) + 1 for record in records)])
    for strand, letters in (("+", read), ("-", reverse_complement(read))):
        rows, covered = _distances(letters, joined, most, has_gaps), np.full(len(joined), False)
        ranges = [(rows[n, at], abs(n - len(read)), at, at + n) for n, at in np.argwhere(rows <= most).tolist()]
        for errors, _, start, end in sorted(ranges):
            if not has_gaps or not covered[start:end].any():
                covered[start:end], number = True, starts.searchsorted(start, "right") - 1
                found.append((errors, number, start - starts[number], strand, end - starts[number]))
    return sorted(found)
