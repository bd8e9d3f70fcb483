"""Small searches that between them run every kernel. A new kernel gets its checks by adding a search here."""

import io
import random

import gpublast
from oracles.inputs import protein, relative, text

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
]


def reports(backend):
    """The table of each search. None is empty."""
    tables = []
    for queries, subjects, settings in SEARCHES:
        table = io.StringIO()
        gpublast.search(queries, subjects, backend=backend, threads=2, **settings).write(table)
        assert table.getvalue()
        tables.append(table.getvalue())
    return tables
