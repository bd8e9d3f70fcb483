"""Quality trimming, a base at a time, and reads to try it on."""

import itertools
import random


def cut_size(qualities, cutoff, method):
    """From the start."""
    if method == "threshold":
        return len(list(itertools.takewhile(lambda quality: quality <= cutoff, qualities)))
    sums = itertools.accumulate((cutoff - quality for quality in qualities), initial=0)
    sums = list(itertools.takewhile(lambda total: total >= 0, sums))
    return sums.index(max(sums))


def trimmed(read, front, back, method="sum"):
    title, letters, marks = read
    qualities = [ord(mark) - 33 for mark in marks]
    left = slice(cut_size(qualities, front, method), len(marks) - cut_size(qualities[::-1], back, method))
    return title, letters[left], marks[left]


def random_reads(count, seed, suffix=""):
    rng, reads = random.Random(seed), []
    for number in range(1, count + 1):
        length, (low, high) = rng.choice([0, 1, 2, 30, 30, 72, 300]), rng.choice([(0, 41), (2, 12), (18, 22), (30, 41)])
        marks = "".join(chr(33 + rng.randint(low, high)) for _ in range(length))
        reads.append((f"r{number}x{suffix} n={number}", "".join(rng.choices("ACGTACGTACGTacgtNn", k=length)), marks))
    return reads


def as_fastq(reads):
    return "".join(f"@{title}\n{letters}\n+\n{marks}\n" for title, letters, marks in reads)
