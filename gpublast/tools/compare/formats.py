"""A comparison as text and as JSON."""

import json
from typing import Any

from gpublast.output import as_cell
from gpublast.tools.compare.compare import Comparison, LonePair, Share

_MEASURES = {
    "coordinates": "A's alignments at the same place in B",
    "evalue": "  with the same E-value",
    "bit_score": "  with the same bit score",
    "score": "  with the same raw score",
    "identity": "  with the same identity",
    "best_overlap": "shared pairs whose best alignments overlap",
    "best_score": "shared pairs with the same best score",
}


def as_text(comparison: Comparison, a: str, b: str) -> str:
    shared = comparison.shared
    only_a = comparison.only_a
    only_b = comparison.only_b
    sections = {
        "Pairs of query and subject": {
            "A's that B has (recall)": Share(shared, shared + only_a),
            "only in A": Share(only_a, shared + only_a),
            "only in B": Share(only_b, shared + only_b),
        },
        "Agreement": {_MEASURES[name]: share for name, share in comparison.agreement.items()},
        "Recall by E-value": {f"up to {limit:g}": share for limit, share in comparison.recall_by_evalue.items()},
        "Recall by identity": {f"from {limit:g}%": share for limit, share in comparison.recall_by_identity.items()},
    }
    lines = [
        f"A: {a}, {comparison.alignments_a:,} alignments of {shared + only_a:,} pairs",
        f"B: {b}, {comparison.alignments_b:,} alignments of {shared + only_b:,} pairs",
    ]
    width = len(f"{max(comparison.alignments_a, comparison.alignments_b):,}")
    for title, shares in sections.items():
        lines += ["", title] if shares else []
        for name, (part, whole) in shares.items():
            lines.append(f"  {name:44}{part:{width},} of {whole:{width},}{_percent(part, whole):>9}".rstrip())
    lines += ["", "Strongest pairs that B lacks"] if only_a else []
    for _, query, subject, evalue, identity in comparison.strongest_missing:
        facts = [f"E-value {evalue:g}"] if evalue is not None else []
        facts += [f"identity {identity:.1f}%"] if identity is not None else []
        lines.append("  ".join(["", query, subject, *facts]))
    return "\n".join([*lines, ""])


def _percent(part: int, whole: int) -> str:
    """Only all is 100%, and only none is 0%."""
    if not whole:
        return ""
    return f"{min(max(part / whole, 0.0001), 0.9999) if 0 < part < whole else part / whole:.2%}"


def as_json(comparison: Comparison, a: str, b: str) -> str:
    facts: dict[str, Any] = {"a": a, "b": b, "recall": comparison.recall, **comparison._asdict()}
    facts["agreement"] = {name: share._asdict() for name, share in comparison.agreement.items()}
    for name in ("recall_by_evalue", "recall_by_identity"):
        facts[name] = [{"limit": limit, **share._asdict()} for limit, share in facts[name].items()]
    facts["strongest_missing"] = [pair._asdict() for pair in comparison.strongest_missing]
    return json.dumps(facts, indent=2) + "\n"


def as_line(pair: LonePair) -> str:
    numbers = ("*" if number is None else f"{number:g}" for number in (pair.evalue, pair.identity))
    return "\t".join([pair.only_in, as_cell(pair.query), as_cell(pair.subject), *numbers]) + "\n"
