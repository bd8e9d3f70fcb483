"""BLAST+'s checkpoint: a PssmWithParameters in ASN.1 text."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.asn1.text import parse, spell
from gpublast.asn1.values import AsnWord, NotationError
from gpublast.blast.pssm.pssm import Evidence, KarlinParameters, Pssm, Query, Scorer
from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import CODES, MASKED, NEVER, SENTINEL, Array
from gpublast.seqio.alphabets import PROTEIN
from gpublast.seqio.records import decode_title, id_of
from gpublast.seqio.streams import name_of, read_lines

_TYPE = "PssmWithParameters"
_OLD_ROWS = 26  # before O and J had codes
_LARGEST_SCORE = 127
_RAREST = 1e-20
_GAPPED = ("lambda", "kappa", "h")
_UNGAPPED = ("lambdaUngapped", "kappaUngapped", "hUngapped")
_WEIGHTS = "weightedResFreqsPerPos"
_FREQUENCIES = "freqRatios"
_BY_COLUMN = ("informationContent", "gaplessColumnWeights", "sigma", "intervalSizes", "numMatchingSeqs")


class _Malformed(Exception):
    pass


def checkpoint_text(pssm: Pssm, scorer: Scorer, with_evidence: bool) -> str:
    def flat(table: Array) -> Any:
        return table[:, :MASKED].ravel().tolist()

    query = pssm.query
    between = [(_FREQUENCIES, flat(pssm.frequencies))]
    if pssm.evidence and with_evidence:
        weights, *others = pssm.evidence
        between = [(_WEIGHTS, flat(weights)), *between, *zip(_BY_COLUMN, map(np.ndarray.tolist, others), strict=True)]
    length = len(query.letters)
    letters = ("ncbistdaa", query.letters.tobytes())
    sequence = [
        ("id", [("local", ("str", query.id))]),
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
    scoring = [("matrixName", scorer.matrix.name), *zip(("gapOpen", "gapExtend"), scorer.gap_costs, strict=True)]
    return spell(_TYPE, [("pssm", body), ("params", [("pseudocount", pssm.pseudocount), ("rpsdbparams", scoring)])])


def read_checkpoint(path: Path, scorer: Scorer) -> Pssm:
    text = decode_title(b"\n".join([*read_lines(path), b""]))
    if not text.lstrip().startswith((_TYPE, "--")):
        what = "an ASCII table, and not" if "position-specific" in text[:80] else "not"
        raise InputError(f"{name_of(path)}: {what} a checkpoint in ASN.1 text, which starts with {_TYPE}")
    try:
        return _pssm(_fields(parse(text)[1], _TYPE), scorer, name_of(path))
    except (NotationError, _Malformed) as error:
        raise InputError(f"{name_of(path)}: {error}") from None


def _pssm(top: dict[str, Any], scorer: Scorer, name: str) -> Pssm:
    body = _part(top, "pssm")
    settings = _part(top, "params", [])
    made_with = _part(settings, "rpsdbparams", []).get("matrixName", scorer.matrix.name)
    if str(made_with).upper() != scorer.matrix.name:
        raise SettingError(f"{name}: this was made with {made_with}, so it needs `matrix` {made_with}")
    between = _part(body, "intermediateData", [])
    final = _part(body, "finalData", [])
    if body.get("isProtein", "TRUE") != "TRUE" or final.get("scalingFactor", 1) != 1:
        raise _Malformed("a search needs a protein PSSM with a scalingFactor of 1")
    query = _query(_part(body, "query"))
    length = len(query.letters)
    rows = body.get("numRows")
    if body.get("numColumns") != length or rows not in (_OLD_ROWS, MASKED):
        raise _Malformed(f"numColumns must be the query's length, {length}, and numRows {MASKED} or {_OLD_ROWS}")

    def table(fields: dict[str, Any], name: str, elsewhere: float, low: float, high: float) -> Array:
        full = np.full((length, CODES), elsewhere, float)
        if fields.get(name):
            numbers = _numbers(fields, name, rows * length, low, high)
            full[:, :rows] = numbers.reshape((length, rows), order="F" if body.get("byRow") == "TRUE" else "C")
        return full

    frequencies = table(between, _FREQUENCIES, 0, 0, 100)
    evidence = None
    frequencies[frequencies < _RAREST] = 0
    if all(between.get(name) for name in (_WEIGHTS, *_BY_COLUMN)):
        information, support, kinds, *counts = (_numbers(between, name, length, -1e9, 1e9) for name in _BY_COLUMN)
        sizes, members = (column.astype(int) for column in counts)
        evidence = Evidence(table(between, _WEIGHTS, 0, 0, 2), information, support, kinds, sizes, members)
    if final.get("scores"):
        scores = table(final, "scores", NEVER, -(2**31), _LARGEST_SCORE).clip(NEVER).astype(np.int16)
        scores[:, SENTINEL] = NEVER
        pssm = Pssm(query, scores, frequencies, _law(final, _UNGAPPED), _law(final, _GAPPED))
    elif not between.get(_FREQUENCIES):
        raise _Malformed(f"it has neither scores nor {_FREQUENCIES}")
    elif scored := scorer.pssm(query, frequencies):
        pssm = dataclasses.replace(scored, ungapped=None)  # BLAST+ then takes the query's own
    else:
        raise _Malformed(f"its {_FREQUENCIES} give scores that have no statistics")
    pseudocount = settings.get("pseudocount")
    return dataclasses.replace(pssm, evidence=evidence, pseudocount=pseudocount if isinstance(pseudocount, int) else 0)


def _query(entry: dict[str, Any]) -> Query:
    sequence = _part(entry, "seq")
    coding, data = next(iter(_part(_part(sequence, "inst"), "seq-data").items()), ("", None))
    if coding in ("iupacaa", "ncbieaa") and isinstance(data, str):
        data = PROTEIN.encode(data.encode()).tobytes()
    if not isinstance(data, bytes) or not data or not 0 < min(data) <= max(data) < MASKED:
        raise _Malformed("the query's seq-data is not a protein")
    ids = _part(sequence, "id", [])
    title = str(_part(sequence, "descr", []).get("title", ""))
    for kind in ids:
        if isinstance(ids[kind], list) and "accession" in (fields := _part(ids, kind)):
            name = f"{fields['accession']}" + (f".{fields['version']}" if "version" in fields else "")
            return Query(name, f"{name} {title}".rstrip(), np.frombuffer(data, np.uint8))
    name = str(next(iter(_part(ids, "local", []).values()), id_of(title) or "Query_1"))
    return Query(name, title, np.frombuffer(data, np.uint8))


def _law(fields: dict[str, Any], names: tuple[str, str, str]) -> KarlinParameters | None:
    values = [fields.get(name) for name in names]
    numbers = [float(value) for value in values if isinstance(value, int | float) and 0 < value < math.inf]
    return KarlinParameters(*numbers) if len(numbers) == len(names) else None


def _numbers(fields: dict[str, Any], name: str, count: int, low: float, high: float) -> Array:
    values = fields[name]
    if not isinstance(values, list) or len(values) != count:
        raise _Malformed(f"{name} must have {count:,} numbers")
    if not all(isinstance(value, int | float) and low <= value <= high for value in values):
        raise _Malformed(f"{name} must have numbers from {low:,} to {high:,}")
    return np.array(values, float)


def _part(fields: dict[str, Any], name: str, default: Any = None) -> dict[str, Any]:
    return _fields(fields.get(name, default), name)


def _fields(value: Any, name: str) -> dict[str, Any]:
    """A choice has one field."""
    items = [value] if isinstance(value, tuple) else value
    if not isinstance(items, list) or not all(isinstance(item, tuple) for item in items):
        raise _Malformed(f"its {name} is {'missing' if value is None else 'malformed'}")
    return dict(items)
