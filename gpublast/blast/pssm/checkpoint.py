"""BLAST+'s checkpoint: a PssmWithParameters in ASN.1 text."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.asn1.text import spell
from gpublast.asn1.values import AsnWord
from gpublast.blast.pssm.pssm import Evidence, KarlinParameters, Pssm, Scorer
from gpublast.blast.pssm.scoremat import FREQUENCIES, TYPE, WEIGHTS, Fields, Scoremat, has
from gpublast.errors import SettingError
from gpublast.kernels.layout import MASKED, NEVER, SENTINEL, Array

_LARGEST_SCORE = 127
_LARGEST_FREQUENCY = 100
_GAPPED = ("lambda", "kappa", "h")
_UNGAPPED = ("lambdaUngapped", "kappaUngapped", "hUngapped")
_BY_COLUMN = ("informationContent", "gaplessColumnWeights", "sigma", "intervalSizes", "numMatchingSeqs")


def checkpoint_text(pssm: Pssm, scorer: Scorer, with_evidence: bool) -> str:
    seqid = "local", ("str", pssm.query.id)
    return spell(TYPE, checkpoint_value(pssm, seqid, scorer.matrix.name, scorer.gap_costs, with_evidence))


def checkpoint_value(pssm: Pssm, seqid: Any, matrix: str, gap_costs: tuple[int, float], with_evidence: bool) -> Any:
    def flat(table: Array) -> Any:
        return table[:, :MASKED].ravel().tolist()

    query = pssm.query
    between = [(FREQUENCIES, flat(pssm.frequencies))]
    if pssm.evidence and with_evidence:
        weights, *others = pssm.evidence
        between = [(WEIGHTS, flat(weights)), *between, *zip(_BY_COLUMN, map(np.ndarray.tolist, others), strict=True)]
    length = len(query.letters)
    letters = ("ncbistdaa", query.letters.tobytes())
    sequence = [
        ("id", [seqid]),
        ("descr", [("title", query.title)]),
        ("inst", [("repr", AsnWord("raw")), ("mol", AsnWord("aa")), ("length", length), ("seq-data", letters)]),
    ]
    laws = [*zip(_GAPPED, pssm.gapped or (), strict=False), *zip(_UNGAPPED, pssm.ungapped or (), strict=False)]
    body = [
        *[
            ("isProtein", AsnWord("TRUE")),
            ("numRows", MASKED),
            ("numColumns", length),
            ("byRow", AsnWord("FALSE")),
        ],
        *[("query", ("seq", sequence)), ("intermediateData", between)],
        ("finalData", [("scores", flat(pssm.scores)), *laws]),
    ]
    scoring = [("matrixName", matrix), *zip(("gapOpen", "gapExtend"), gap_costs, strict=True)]
    return [("pssm", body), ("params", [("pseudocount", pssm.pseudocount), ("rpsdbparams", scoring)])]


def read_checkpoint(path: Path, scorer: Scorer) -> Pssm:
    file = Scoremat(path)
    made_with = file.scoring.get("matrixName", scorer.matrix.name)
    if str(made_with).upper() != scorer.matrix.name:
        raise SettingError(f"{file.name}: this was made with {made_with}, so it needs `matrix` {made_with}")
    if file.final.get("scalingFactor", 1) != 1:
        raise file.fault("a search needs a protein PSSM with a scalingFactor of 1")
    frequencies = file.frequencies(_LARGEST_FREQUENCY)
    evidence = _evidence(file)
    if has(file.final, "scores"):
        scores = file.scores(_LARGEST_SCORE)
        scores[:, SENTINEL] = NEVER
        pssm = Pssm(file.query, scores, frequencies, _law(file.final, _UNGAPPED), _law(file.final, _GAPPED))
    elif not has(file.between, FREQUENCIES):
        raise file.fault(f"it has neither scores nor {FREQUENCIES}")
    elif scored := scorer.pssm(file.query, frequencies):
        pssm = dataclasses.replace(scored, ungapped=None)  # BLAST+ then takes the query's own
    else:
        raise file.fault(f"its {FREQUENCIES} give scores that have no statistics")
    pseudocount = file.settings.get("pseudocount")
    return dataclasses.replace(pssm, evidence=evidence, pseudocount=pseudocount if isinstance(pseudocount, int) else 0)


def _evidence(file: Scoremat) -> Evidence | None:
    if not all(has(file.between, name) for name in (WEIGHTS, *_BY_COLUMN)):
        return None
    columns = (file.numbers(file.between, name, file.length, -1e9, 1e9) for name in _BY_COLUMN)
    information, support, kinds, *counts = columns
    sizes, members = (column.astype(int) for column in counts)
    return Evidence(file.table(file.between, WEIGHTS, 0, 0, 2), information, support, kinds, sizes, members)


def _law(fields: Fields, names: tuple[str, str, str]) -> KarlinParameters | None:
    values = [fields.get(name) for name in names]
    numbers = [float(value) for value in values if isinstance(value, int | float) and 0 < value < math.inf]
    return KarlinParameters(*numbers) if len(numbers) == len(names) else None
