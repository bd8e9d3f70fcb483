"""A database's facts, as the commands print them."""

from typing import Any

import gpublast


def index_facts(database: "gpublast.Database") -> dict[str, str]:
    facts = {}
    if qgram := database.indexes.get("qgram"):
        facts["qgram_index"] = "q = {q}, {codec}, {postings:,} postings, {bytes:,} bytes".format(**qgram)
    if fm := database.indexes.get("fm"):
        layout, size = "compact" if fm["compact"] else "plain", fm["bytes"]
        facts["fm_index"] = f"{layout}, {size:,} bytes, {size / database.letters:.2f} for each letter"
    if kept := database.qualities:
        bases, qualities = (
            f"{kept[key]:,} bytes, {8 * kept[key] / database.letters:.2f}" for key in ("base_bytes", "bytes")
        )
        facts |= {"bases": f"{bases} bits for each", "qualities": f"{kept['coding']}, {qualities} bits for each"}
    return facts


def describe(facts: dict[str, Any]) -> str:
    lines = (
        (name.replace("_", " ") + ":", f"{value:,}" if isinstance(value, int) else value)
        for name, value in facts.items()
    )
    return "\n".join(f"{name:16}{value}" for name, value in lines)
