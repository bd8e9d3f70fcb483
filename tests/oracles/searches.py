"""Small searches that between them run every kernel. A new kernel gets its checks by adding a search here."""

import functools
import io
import random
import tempfile
from pathlib import Path

import gpublast
from oracles.inputs import BASES, dna, dna_text, protein, relative, reverse_complement, sprinkled, text

_RNG = random.Random(1)
_PROTEINS = [protein(_RNG, length) for length in (150, 40, 90)]
_QUERIES = {f"q{number}": text(letters) for number, letters in enumerate(_PROTEINS)}
_SUBJECTS = {f"s{number}": text(relative(_RNG, letters)) for number, letters in enumerate(_PROTEINS * 4)}

SEARCHES = [
    (_QUERIES, _SUBJECTS, {}),
    (_QUERIES, _SUBJECTS, {"comp_based_stats": 0, "seg": "yes", "window_size": 0}),
    (_QUERIES, _SUBJECTS, {"comp_based_stats": 0, "ungapped": True, "matrix": "PAM30"}),
    ({"one": _QUERIES["q0"]}, {"one": _SUBJECTS["s0"]}, {"comp_based_stats": 1, "word_size": 6, "threshold": 21}),
    ({"in pieces": _QUERIES["q0"] + text(protein(_RNG, 20_000))}, {"one": _SUBJECTS["s0"]}, {"evalue": 1}),
    (_QUERIES, _SUBJECTS, {"program": "psiblast", "num_iterations": 3, "seg": "yes", "gap_trigger": 14}),
    ({"one": _QUERIES["q0"]}, _SUBJECTS, {"program": "psiblast", "num_iterations": 2, "comp_based_stats": 0}),
    (_QUERIES, _SUBJECTS, {"culling_limit": 2, "qcov_hsp_perc": 10}),
    (_QUERIES, _SUBJECTS, {"best_hit_overhang": 0.1, "subject_besthit": True, "seg": "yes", "soft_masking": True}),
    (_QUERIES, _SUBJECTS, {"task": "blastp-fast"}),
    (_QUERIES, _SUBJECTS, {"fast": True}),
    (_QUERIES, _SUBJECTS, {"exhaustive": True}),
    (_QUERIES, _SUBJECTS, {"exhaustive": True, "comp_based_stats": 0}),
]

_GENES = [dna(_RNG, length) for length in (400, 60, 200)]
_COPIES = [relative(_RNG, letters, changed=0.04, gapped=0.01, alphabet=BASES) for letters in _GENES * 2]
_READS = {f"q{number}": dna_text(letters) + "N" + "AC" * 20 for number, letters in enumerate(_GENES)}
_GENOMES = {
    f"s{number}": dna_text(sprinkled(_RNG, reverse_complement(letters) if number % 2 else letters, 0.005))
    for number, letters in enumerate(_COPIES)
}

SEARCHES += [
    (_READS, _GENOMES, {"program": "tblastx"}),
    (_READS, _SUBJECTS, {"evalue": 1000}),
    (_QUERIES, _GENOMES, {"evalue": 1000, "comp_based_stats": 0}),
]

DNA_SETTINGS = [
    {"use_index": "never"},
    {"use_index": "always"},
    {"use_index": "always", "task": "blastn", "word_size": 8, "perc_identity": 90},
    {"gap_open": 2, "gap_extend": 2, "word_size": 16, "window_size": 40, "strand": "plus"},
    {"task": "dc-megablast", "template_type": "coding_and_optimal", "template_length": 16, "soft_masking": False},
    {"task": "blastn-short", "ungapped": True, "dust": "no", "strand": "minus"},
]


@functools.cache
def _indexed(kind):
    with tempfile.TemporaryDirectory() as folder:  # its volumes stay mapped once they are deleted
        subjects = _GENOMES if kind == "dna" else _SUBJECTS
        return gpublast.format_database(subjects, out=Path(folder, "db"), type=kind, index="qgram")


def screens():
    """The subjects of each query, in each screen. These run on the host whatever the back end."""
    cases = [
        (_READS, _indexed("dna"), {"word_size": 20, "both_strands": True}),
        (_READS, _indexed("dna"), {"word_size": 9}),
        ({"one": _READS["q0"]}, _GENOMES, {"word_size": 11}),
        (_QUERIES, _indexed("protein"), {"word_size": 5}),
    ]
    return [dict(gpublast.screen(queries, subjects, threads=2, **options)) for queries, subjects, options in cases]


def reports(backend):
    """The table of each search. None is empty."""
    tables, genomes = [], _indexed("dna")
    for queries, subjects, settings in [*SEARCHES, *((_READS, genomes, settings) for settings in DNA_SETTINGS)]:
        table = io.StringIO()
        gpublast.search(queries, subjects, backend=backend, threads=2, **settings).write(table, "6 std btop")
        assert table.getvalue()
        tables.append(table.getvalue())
    return tables
