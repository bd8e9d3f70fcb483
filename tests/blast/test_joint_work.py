"""Threads that share one work unit give what a single thread does."""

import functools
import random
import threading

import numpy as np
import pytest
from Bio.Seq import Seq

import gpublast
from gpublast.blast.stages import hit_limits, query_setup
from gpublast.blast.stages.extension import dna_extenders, independent_hsps
from gpublast.blast.stages.seeding import word_seeder
from gpublast.execution import backends
from gpublast.execution.joint_work import JointWork, team_size
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.layout import HSP
from gpublast.stats import matrices

PATIENCE = 30


def in_a_unit(threads, function):
    with Scheduler(threads) as scheduler:
        (result,) = scheduler.map([function])
    return result


def test_idle_threads_join_in():
    all_there = threading.Barrier(3, timeout=PATIENCE)

    def task(number):
        all_there.wait()
        return number

    assert in_a_unit(3, JointWork(functools.partial(task, number) for number in range(3)).results) == [0, 1, 2]


def test_units_that_fill_the_pool_run_each_task_once_and_all_get_its_error():
    ran = []
    work = JointWork([*(functools.partial(ran.append, number) for number in range(20)), lambda: 1 / 0])

    def unit():
        with pytest.raises(ZeroDivisionError):
            work.results()

    with Scheduler(2) as scheduler:
        list(scheduler.map([unit] * 5))
    assert sorted(ran) == list(range(20))


@pytest.mark.parametrize("growth", [0, -6000, 6000])
def test_groups_whose_extensions_reach_a_cut_are_extended_as_one(growth, monkeypatch):
    monkeypatch.setattr(independent_hsps, "_LEAST_COLUMNS", 1)
    hsps = np.zeros(40, HSP)
    hsps["s_start"] = np.random.default_rng(0).permutation(40) * 10_000
    hsps["s_end"] = hsps["s_start"] + 100

    def extend(some):
        some = some.copy()
        some["s_start" if growth < 0 else "s_end"] += growth
        return some, len(some)

    extended, sizes, _ = in_a_unit(2, lambda: independent_hsps.extend_in_groups(hsps, extend))
    assert np.array_equal(extended, extend(hsps)[0])
    assert (len(sizes), sum(sizes)) == (1 if growth else 4, 40)


@functools.cache
def genomes():
    """Two genomes that share genes, some of them inverted or repeated, with unrelated letters between."""
    rng = random.Random(7)

    def letters(count):
        return "".join(rng.choices("ACGT", k=count))

    def altered(gene):
        gene = "".join(rng.choice(["", letters(1), letters(2)]) if rng.random() < 0.04 else base for base in gene)
        return gene[::-1].translate(str.maketrans("ACGT", "TGCA")) if rng.random() < 0.2 else gene

    genes = [letters(rng.randrange(200, 900)) for _ in range(40)]
    gaps = [rng.choice([10, 60, 400]) for _ in genes]
    query = "".join(gene + letters(gap) for gene, gap in zip(genes, gaps, strict=True))
    return query, "".join(altered(gene) + letters(gap) for gene, gap in zip(genes + genes[:5], gaps * 2, strict=False))


@pytest.mark.parametrize("task", ["megablast", "dc-megablast", "blastn"])
def test_one_genome_against_another(task, monkeypatch):
    def hits(threads):
        (result,) = gpublast.search(*genomes(), task=task, threads=threads, backend="cpu")
        return list(result)

    expected = hits(1)
    monkeypatch.setattr(backends, "_KEYS_FOR_A_COLUMN", 1 << 30)
    monkeypatch.setattr(word_seeder, "_JOINT_SAMPLES", 500)
    monkeypatch.setattr(word_seeder, "_JOINT_CELLS", 10)
    monkeypatch.setattr(independent_hsps, "_LEAST_COLUMNS", 1000)
    monkeypatch.setattr(independent_hsps, "_LEAST_GAP", 4)  # so that some extensions reach a cut
    assert len(expected) > 20
    assert hits(3) == expected
    monkeypatch.setattr(word_seeder, "_MOST_CELLS", 50)
    assert hits(3) == expected


@pytest.mark.parametrize("evalue", [1e-12, 1e-150])
def test_weeding_out_chance_seeds_loses_nothing(evalue, monkeypatch):
    def hits():
        (result,) = gpublast.search(*genomes(), task="blastn", evalue=evalue, threads=2, backend="cpu")
        return list(result)

    monkeypatch.setattr(dna_extenders, "_WEEDED_AT_ONCE", 100)
    weeded = hits()
    monkeypatch.setattr(dna_extenders, "_STRICT", 10**6)
    assert len(weeded) > 10
    assert weeded == hits()


def test_idle_threads_help_the_caller_to_make_its_items():
    all_there = threading.Barrier(2, timeout=PATIENCE)
    with Scheduler(2) as scheduler:
        items = (sorted(JointWork([all_there.wait] * 2).results()) for _ in range(3))
        assert [(item, team_size()) for item in scheduler.helping(items)] == [([0, 1], 1)] * 3


def test_frames_that_are_prepared_in_parts_have_the_same_hits(monkeypatch):
    def hits(threads):
        results = gpublast.search(reads, proteins, program="blastx", threads=threads, backend="cpu")
        return [list(result) for result in results]

    rng = random.Random(3)
    codons = {"M": "ATG", "K": "AAA", "W": "TGG", "D": "GAT", "F": "TTT", "P": "CCT", "H": "CAT", "C": "TGT"}
    peptides = ["".join(rng.choices(list(codons), k=40)) + "P" * rng.randrange(30) for _ in range(12)]
    proteins = "".join(f">p{n}\n{peptide}\n" for n, peptide in enumerate(peptides))
    reads = "".join(f">r{n}\n{''.join(map(codons.get, peptide))}\n" for n, peptide in enumerate(peptides))
    monkeypatch.setattr(matrices, "_SERIES_AT_ONCE", 1000)
    expected = hits(1)
    monkeypatch.setattr(query_setup, "_MASKED_AT_ONCE", 1)
    monkeypatch.setattr(matrices, "_DISTRIBUTIONS_AT_ONCE", 1)
    monkeypatch.setattr(matrices, "_SERIES_AT_ONCE", 1)
    assert sum(map(bool, expected)) > 6
    assert hits(3) == expected


@pytest.mark.parametrize("program", ["tblastx", "blastx"])
def test_queries_that_are_linked_in_parts_have_the_same_hits(program, monkeypatch):
    def hits(threads):
        results = gpublast.search(queries, {"s": subject}, program=program, threads=threads, backend="cpu")
        return [list(result) for result in results]

    def counted(plan, hsps):
        counts.append(len(parts := linked_apart(plan, hsps)))
        return parts

    dna = "".join(random.Random(4).choices("ACGT", k=3000))
    queries = {f"q{at}": dna[at : at + 90] + "N" * 31 + dna[at + 120 : at + 210] for at in range(0, 2400, 300)}
    subject = dna + "N" * 100_000 if program == "tblastx" else str(Seq(dna).translate()).replace("*", "W")
    expected = hits(1)
    counts, linked_apart = [], hit_limits._linked_apart
    monkeypatch.setattr(hit_limits, "_LEAST_LINKED", 1)
    monkeypatch.setattr(hit_limits, "_linked_apart", counted)
    assert hits(3) == expected
    assert all(expected)
    assert max(counts) > 3
