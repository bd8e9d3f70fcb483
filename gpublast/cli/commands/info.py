"""The `info` command, and a database's facts as the commands print them."""

import json
from typing import Annotated, Any

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.output import open_output


def info(
    db: options.DatabaseName,
    as_json: options.AsJson = False,
    verify: Annotated[bool, Option("--verify", help="Check the whole database for damage first.")] = False,
    type: options.DatabaseType = None,
) -> None:
    """Describe a database."""
    database = gpublast.Database(db, type=type)
    if verify:
        database.verify()
    facts = {"title": database.title} | summary(database)
    facts |= {"created": database.created, "format_version": database.format_version}
    with open_output(None) as file:
        if as_json:
            print(
                json.dumps(facts | {"indexes": database.indexes, "qualities": database.qualities}, indent=2), file=file
            )
        else:
            print(describe(facts | index_facts(database)), file=file)


def summary(database: "gpublast.Database") -> dict[str, Any]:
    return {name: getattr(database, name) for name in ("type", "sequences", "letters", "longest", "shortest", "chunks")}


def index_facts(database: "gpublast.Database") -> dict[str, str]:
    facts = {}
    indexes = database.indexes
    qgram = indexes.get("qgram", {})
    sampled = qgram.get("sampled", {})
    if qgram.get("q"):
        postings, size = (qgram[key] - sampled.get(key, 0) for key in ("postings", "bytes"))
        facts["qgram_index"] = f"q = {qgram['q']}, {qgram['codec']}, {postings:,} postings, {size:,} bytes"
    if sampled:
        size = sampled["bytes"]
        words = f"for words of {sampled['word_size']} or more"
        facts["sampled_qgrams"] = f"{words}, {size:,} bytes, {size / database.letters:.2f} for each letter"
    if fm := indexes.get("fm"):
        layout = "compact" if fm["compact"] else "plain"
        size = fm["bytes"]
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
