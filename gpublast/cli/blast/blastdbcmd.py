"""BLAST+'s blastdbcmd: a database's summary, or its records by id."""

import logging
from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.errors import BLAST_WARNS_TOO, InputError, SettingError
from gpublast.output import open_output

_TYPES = {"prot": "protein", "nucl": "dna", "guess": None}
_log = logging.getLogger("gpublast")


def blastdbcmd(
    db: Annotated[str, Option(help="The database's name.")] = "nr",
    dbtype: Annotated[str, Option(help="The type: prot, nucl, or guess, which prefers protein.")] = "guess",
    info: Annotated[bool, Option("--info", help="Describe the database.")] = False,
    metadata: Annotated[bool, Option("--metadata", help="Describe the database and its files in JSON.")] = False,
    metadata_output_prefix: options.MetadataPrefix = None,
    exact_length: Annotated[bool, Option("--exact-length", help="It changes nothing: lengths are exact.")] = False,
    entry: Annotated[str | None, Option(help="Accessions, gis or full ids with commas between, or all.")] = None,
    entry_batch: Annotated[
        Path | None, Option(help="A file with an id on each line, and optionally a range and a strand.")
    ] = None,
    range: Annotated[str | None, Option(help="Print only these letters, such as 10-90, or 10- for the rest.")] = None,
    strand: Annotated[str | None, Option(help="The strand to print: plus or minus.")] = None,
    out: options.Out = None,
    outfmt: Annotated[
        str | None,
        Option(
            help="%f for FASTA (the default), or text with %a accession, %i id, %g gi, %o number, %t title, "
            "%s sequence, %l length, %h hash, %T taxid, %X leaf taxids, %e membership and %P protein group; "
            "of the taxon, %S scientific name, %L common name, %B blast name and %K kingdom; "
            "of the leaf taxa, %N scientific names and %C common names."
        ),
    ] = None,
    target_only: Annotated[bool, Option("--target-only", help="Show only the defline that has the id.")] = False,
    line_length: Annotated[int, Option(help="Put N letters on each line of FASTA.")] = 80,
    ctrl_a: Annotated[bool, Option("--ctrl-a", help="Join merged deflines with Ctrl-A.")] = False,
    taxonomy: options.Taxonomy = None,
) -> int:
    _check_flags({name for name, value in locals().items() if value not in (None, False)})
    if dbtype not in _TYPES:
        raise SettingError(f"`dbtype` must be prot, nucl or guess, not {dbtype!r}")
    if line_length < 1:
        raise SettingError(f"`line_length` must be 1 or more, not {line_length}")
    if strand not in (None, "plus", "minus"):
        raise SettingError(f"`strand` must be plus or minus, not {strand!r}")
    from gpublast.db import entries
    from gpublast.db.database import refuse_text, store_of, taxonomy_of
    from gpublast.db.lookup import locate
    from gpublast.db.metadata import metadata_text
    from gpublast.db.taxonomy.finding import Taxonomy

    letters = None if range is None else entries.parse_range(range)
    database = gpublast.Database(db, type=_TYPES[dbtype] or next(iter(locate(db)), None))
    refuse_text(database, "blastdbcmd")
    store = store_of(database)
    names = Taxonomy.at(taxonomy) if taxonomy else taxonomy_of(database)
    writer = entries.EntryWriter(store, "%f" if outfmt is None else outfmt, line_length, ctrl_a, names)
    requests = []
    missing = []
    if entry_batch:
        requests = entries.read_requests(entry_batch)
    elif entry is not None and entry != "all":
        requests = [entries.Request(name, letters, strand == "minus") for name in entry.split(",")]
    with open_output(out, "out", filter(None, [entry_batch, taxonomy])) as file:
        if info:
            file.write(entries.summary(database))
        elif metadata:
            file.write(metadata_text(database, metadata_output_prefix or ""))
        elif entry == "all":
            file.writelines(writer.all(letters, strand == "minus"))
        else:
            found = entries.find(store, [request.name for request in requests])
            missing = [request.name for request in requests if not found[request.name]]
            if entry is not None and len(missing) == len(requests):
                hint = "" if store.has_seqids else "; it was made without -parse_seqids, so try 'gpublast get'"
                raise InputError(f"{db}: Entry not found: {', '.join(missing[:10])}{hint}")
            file.writelines(writer.some(requests, found, 1 if entry_batch else None, target_only))
    for name in missing:
        _log.warning("%s: %s %s", db, "Skipped" if entry_batch else "Entry not found:", name, extra=BLAST_WARNS_TOO)
    return 1 if missing else 0


def _check_flags(given: set[str]) -> None:
    if not given & {"info", "metadata", "entry", "entry_batch"}:
        raise SettingError("give `info`, `metadata`, `entry` or `entry_batch`")
    if "exact_length" in given and "info" not in given:
        raise SettingError("`exact_length` needs `info`")
    if "metadata_output_prefix" in given and "metadata" not in given:
        raise SettingError("`metadata_output_prefix` needs `metadata`")
    for flag, others in (
        ("metadata", "info entry entry_batch outfmt range strand target_only ctrl_a taxonomy"),
        ("info", "entry entry_batch outfmt range strand target_only ctrl_a taxonomy"),
        ("entry_batch", "entry range strand"),
    ):
        if flag in given and (clashing := given & set(others.split())):
            raise SettingError(f"`{flag}` does not go with `{min(clashing)}`")
