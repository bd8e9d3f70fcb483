"""A PSSM as BLAST+'s ASCII table, to the byte, since structure predictors parse it."""

from gpublast.blast.pssm.pssm import KarlinParameters, Pssm
from gpublast.kernels.layout import NEVER, PROTEIN_LETTERS, STANDARD, X

_TITLE = "Last position-specific scoring matrix computed"
_MORE = (
    ", weighted observed percentages rounded down, information per position, "
    "and relative weight of gapless real matches to pseudocounts"
)
_LAWS = ("Standard Ungapped", "Standard Gapped", "PSI Ungapped", "PSI Gapped")

_Law = KarlinParameters | None
Laws = tuple[_Law, _Law, _Law, _Law]  # in the order of _LAWS


def table_text(pssm: Pssm, laws: Laws) -> str:
    evidence = pssm.evidence
    letters = [PROTEIN_LETTERS[code] for code in STANDARD]
    largest = int(abs(pssm.scores[pssm.scores != NEVER]).max(initial=0))
    width = len(str(largest or "")) + 2
    heading = "".join(letter.rjust(size) for size in ([width, 4] if evidence else [width]) for letter in letters)
    lines = ["", _TITLE + _MORE * bool(evidence), " " * 9 + heading]
    for at, (code, scores) in enumerate(zip(pssm.query.letters, pssm.scores[:, STANDARD].tolist(), strict=True)):
        line = f"{at + 1:5} {PROTEIN_LETTERS[code]}  "
        line += "".join("-I " if score == NEVER else f"{score:{width}}" for score in scores) + " "
        if evidence:
            shares = zip(evidence.weights[at, STANDARD].tolist(), scores, strict=True)
            line += "".join(f"{int(100 * share + 0.5):4}" for share, score in shares if score != NEVER)
            line += f"  {evidence.information[at]:.2f} "
            line += f"{evidence.support[at]:.2f}" if evidence.rows[at] > 1 and code != X else "    0.00"
        lines.append(line)
    lines += ["", f"{'':22}K         Lambda"]
    lines += [f"{name:21}{law.k:.4f}     {law.lam:.4f}" for name, law in zip(_LAWS, laws, strict=True) if law]
    return "\n".join([*lines, ""])
