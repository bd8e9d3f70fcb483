"""Turn a PSSM's file into what a profile database holds of it."""

import math
from typing import Any

import numpy as np

from gpublast.blast.pssm.pssm import WIDEST_SCALED, Scorer
from gpublast.blast.pssm.scoremat import FREQUENCIES, WEIGHTS, Scoremat, has
from gpublast.db.profiles.layout import LETTERS, RATIO_SCALE
from gpublast.db.profiles.volume import LARGEST_GAP_COST, LARGEST_SCALE, LARGEST_SCORE
from gpublast.db.profiles.writing import Counts, ScaledProfile, Scoring
from gpublast.errors import SettingError
from gpublast.kernels.layout import Array
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.deflines import Defline
from gpublast.stats.matrices import load_matrix
from gpublast.tools.profiles.options import ProfileOptions

MATRICES = ("BLOSUM45", "BLOSUM50", "BLOSUM62", "BLOSUM80", "BLOSUM90", "PAM250", "PAM30", "PAM70")
LARGEST_THRESHOLD = 10_000
_LARGEST_FREQUENCY = (2**31 - 1) / RATIO_SCALE
_MOST_OBSERVATIONS = 10**6
_SUM_TOLERANCE = 1e-4


def scoring_of(file: Scoremat, usual: Scoring) -> Scoring:
    """Return a PSSM's own scoring. What it leaves open is as usual."""
    matrix = file.scoring.get("matrixName", usual.matrix)
    if not isinstance(matrix, str) or matrix.upper() not in MATRICES:
        raise file.fault(f"matrixName must be one of {', '.join(MATRICES)}")
    gap_open = file.number(file.scoring, "gapOpen", usual.gap_open, 0, LARGEST_GAP_COST)
    gap_extend = file.number(file.scoring, "gapExtend", usual.gap_extend, 0, LARGEST_GAP_COST)
    scale = file.number(file.final, "scalingFactor", 1, 1, LARGEST_SCALE) if file.final else usual.scale
    return Scoring(str(matrix), int(gap_open), int(gap_extend), int(scale))


def profile_of(file: Scoremat, scoring: Scoring, options: ProfileOptions) -> ScaledProfile:
    """`scoring` is that of the volume's first profile, which this one must share."""
    for name, own, wanted in zip(Scoring._fields, scoring_of(file, scoring), scoring, strict=True):
        if own != wanted:
            raise file.fault(f"its {name.replace('_', ' ')} is {own}, but that of the PSSMs before it is {wanted}")
    if not has(file.between, FREQUENCIES):
        raise file.fault(f"it has no {FREQUENCIES}; save it again with psiblast -out_pssm")
    frequencies = file.frequencies(_LARGEST_FREQUENCY)
    scores, kappa = _given_scores(file) if file.final else _computed_scores(file, frequencies, scoring)
    return ScaledProfile(
        scores=scores[:, :LETTERS].astype(np.int32),
        frequencies=frequencies[:, :LETTERS],
        kappa=kappa,
        threshold=_threshold(file, scoring.scale, options),
        blocks=_blocks(file) if options.kind == "cobalt" else None,
        counts=_counts(file) if options.kind == "delta" else None,
    )


def defline_of(file: Scoremat) -> Defline:
    descriptions = file.part(file.sequence, "descr", [])
    organism = file.part(descriptions, "org", []) or file.part(file.part(descriptions, "source", []), "org", [])
    tags = (file.fields(tag, "db") for tag in _items(file, organism, "db"))
    taxon = next((file.part(tag, "tag") for tag in tags if tag.get("db") == "taxon"), {})
    assert file.query.defline
    return file.query.defline._replace(taxid=int(file.number(taxon, "id", 0, 0, LARGEST_TAXID)))


def why_excluded(file: Scoremat, options: ProfileOptions) -> str | None:
    """Say why a database for DELTA-BLAST leaves a PSSM out, in the words of BLAST+'s log."""
    weights, observations = _counts(file)
    if observations.max() + 1 < options.least_observations:
        return "due to too few independent observations"
    is_valid = np.abs(weights.sum(axis=1) - 1).max() <= _SUM_TOLERANCE and observations.min() >= 1
    return "it contains an invalid CD " if options.excludes_invalid and not is_valid else None


def _given_scores(file: Scoremat) -> tuple[Array, float]:
    if not has(file.final, "scores"):
        raise file.fault("its finalData has no scores")
    return file.scores(LARGEST_SCORE), file.number(file.final, "kappa", None, 1e-300, 1e300)


def _computed_scores(file: Scoremat, frequencies: Array, scoring: Scoring) -> tuple[Array, float]:
    matrix = load_matrix(scoring.matrix)
    try:
        scorer = Scorer(matrix, matrix.gap_costs(scoring.gap_open, scoring.gap_extend))
    except SettingError as error:
        raise file.fault(str(error).replace("`gap_open`", "gapOpen").replace("`gap_extend`", "gapExtend")) from None
    pssm = scorer.scaled_pssm(file.query, frequencies, scoring.scale)
    if pssm is None or pssm.gapped is None:
        raise file.fault(
            f"at a scale of {scoring.scale}, its {FREQUENCIES} give scores that have no statistics, "
            f"or that span {WIDEST_SCALED:,} or more"
        )
    return pssm.scores, pssm.gapped.k


def _threshold(file: Scoremat, scale: int, options: ProfileOptions) -> int:
    own = {} if options.forces_threshold else file.final
    return math.floor(scale * file.number(own, "wordScoreThreshold", options.threshold, 1, LARGEST_THRESHOLD))


def _blocks(file: Scoremat) -> list[tuple[str, int, int]]:
    """A block is named by the accession that a title starts with, as CDD's do."""
    constraints = file.part(file.settings, "constraints", [])
    if "blocks" not in constraints:
        raise file.fault("it has no core blocks, which `dbtype` cobalt needs")
    kind, title = next(iter(file.part(file.sequence, "descr", []).items()), ("", ""))
    accession, comma, _ = str(title if kind == "title" else "").partition(",")
    blocks = []
    for number, value in enumerate(_items(file, constraints, "blocks")):
        block = file.fields(value, "blocks")
        start, stop = (int(file.number(block, end, None, 0, 2**31 - 1)) for end in ("start", "stop"))
        blocks.append((accession if comma else f"id{number}", start, stop))
    return blocks


def _counts(file: Scoremat) -> Counts:
    for name in (WEIGHTS, "numIndeptObsr"):
        if not has(file.between, name):
            raise file.fault(f"it has no {name}, which `dbtype` delta needs")
    observations = file.numbers(file.between, "numIndeptObsr", file.length, -1, _MOST_OBSERVATIONS)
    return Counts(file.table(file.between, WEIGHTS, 0, 0, 2)[:, :LETTERS], observations)


def _items(file: Scoremat, fields: dict[str, Any], name: str) -> list[Any]:
    items = fields.get(name, [])
    if not isinstance(items, list):
        raise file.fault(f"its {name} is malformed")
    return items
