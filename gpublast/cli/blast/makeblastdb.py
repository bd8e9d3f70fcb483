"""`formatdb` as pipelines expect makeblastdb to be: with its summary, its log and a marker for each of its files."""

import logging
import os
import shlex
import sys
import time
from pathlib import Path
from typing import Annotated, Any, TextIO

from gpublast.cli.commands.formatdb import build_database
from gpublast.cli.commands.info import describe, index_facts
from gpublast.cli.options import REQUIRED, MetadataPrefix, Option
from gpublast.db.hdf5.manifest import folder_of
from gpublast.errors import GpublastError, SettingError
from gpublast.options.values import parse_size
from gpublast.output import open_output, target_of
from gpublast.remote.urls import as_url

_NO_RESULT = "BLAST+ has this flag. Here it changes no result"


def makeblastdb(
    logfile: Annotated[Path | None, Option(help="Write the summary here, and not to standard output.")] = None,
    hash_index: Annotated[
        bool, Option("--hash-index", help=f"{_NO_RESULT}, only which marker files are written.")
    ] = False,
    blastdb_version: Annotated[int, Option(help=f"{_NO_RESULT}, only which marker files are written.")] = 5,
    max_file_sz: Annotated[str, Option(help=f"{_NO_RESULT}.")] = "3GB",
    metadata_output_prefix: MetadataPrefix = None,
    **options: Any,
) -> None:
    from gpublast.db.database import store_of
    from gpublast.db.markers import endings_for, write_markers
    from gpublast.db.metadata import save_metadata
    from gpublast.seqio.alphabets import ALPHABETS
    from gpublast.seqio.untidy.blast_tidying import BlastFile

    if blastdb_version not in (4, 5):
        raise SettingError(f"`blastdb_version` must be 4 or 5, not {blastdb_version}")
    if (size := parse_size(max_file_sz, kilo=1000)) is None:
        raise SettingError(f"`max_file_sz` must look like 1GB, not {max_file_sz!r}")
    name = Path(options["out"])
    kind = options["type"]
    if logfile:
        target_of(logfile, "logfile", map(Path, filter(None, [*options["inputs"], options["taxid_map"]])))
    molecule = "Protein" if kind == "protein" else "Nucleotide"
    path = os.path.abspath(name)
    lines = [f"\n\nBuilding a new DB, current time: {time.strftime('%m/%d/%Y %H:%M:%S')}", f"New DB name:   {path}"]
    ignored: list[str] = []

    def note_empty(number: int, title: bytes) -> None:
        seqid = _id_of(number, title, options["parse_seqids"])
        ignored.append(f"Ignoring sequence '{seqid}' as it has no sequence data")

    def as_source(file: Path) -> BlastFile:
        return BlastFile(file, ALPHABETS[kind], is_for_makeblastdb=True, on_empty=note_empty)

    options["taxid_map"] = options["taxid_map"] and as_source(options["taxid_map"])
    is_replaced = os.path.isdir(folder_of(name, kind)) and not options["append"]
    replaced = [f"Deleted existing {molecule} BLAST database named {path}"] * is_replaced
    if logfile is None and sys.__stdout__ is None:  # the result is the database, so a closed output loses nothing
        logfile = Path(os.devnull)
    is_logged = logfile is not None and str(logfile) != "-"
    with _open_log(logfile) if logfile and is_logged else open_output(None) as log:
        started = time.perf_counter()
        try:
            database, count = build_database(**options, as_source=as_source)
            write_markers(name, kind, endings_for(blastdb_version, store_of(database).has_seqids, hash_index))
            save_metadata(database, name, metadata_output_prefix or "")
        except GpublastError as error:
            if is_logged:
                print(f"BLAST Database creation error: {error}", file=log)
            raise
        lines += [f"New DB title:  {database.title}", f"Sequence type: {molecule}", *replaced, "Keep MBits: T"]
        added = f"added {count} sequences in {time.perf_counter() - started:g} seconds."
        source = "FASTA" if options["input_type"] == "fasta" else "raw db source"
        lines += [f"Maximum file size: {size}B", *["Keep Leaf Taxids: T"] * (source != "FASTA")]
        print(*lines, *ignored, f"Adding sequences from {source}; {added}\n\n", sep="\n", file=log)
    if database.indexes:
        logging.getLogger("gpublast").info(describe(index_facts(database)))


def with_blast_inputs(values: dict[str, Any]) -> dict[str, Any]:
    """Read -dbtype, and -in, which may name several files. The default name and title of the database follow -in."""
    if values["type"] not in ("prot", "nucl", "protein", "dna"):
        raise SettingError("-dbtype must be prot or nucl")
    given = " ".join(values["inputs"])
    try:
        inputs = [given] if os.path.exists(given) else shlex.split(given)
    except ValueError:
        inputs = [given]
    values = values | {"type": "protein" if values["type"].startswith("prot") else "dna", "inputs": inputs}
    if any(map(as_url, inputs)):  # neither a name nor a title is made of what may hold a password
        return values
    is_database = values["input_type"] == "blastdb"
    if not is_database and not any(map(os.path.exists, inputs)):  # one missing file, whose name may have spaces
        values["inputs"] = inputs = [given]
    if values["out"] is REQUIRED and len(inputs) == 1 and inputs != ["-"]:
        values["out"] = inputs[0]
    if values["title"] is None and not is_database:
        values["title"] = given
    return values


def _id_of(number: int, title: bytes, parses: bool) -> str:
    from gpublast.seqio.records import decode_title, id_of
    from gpublast.seqio.seqids import parse_ids

    word = id_of(decode_title(title))
    return parse_ids(word)[0].fasta if parses and word else f"lcl|{number}"


def _open_log(path: Path) -> TextIO:
    try:
        return path.open("w", encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        raise SettingError(f"`logfile` cannot be written: {path}: {error.strerror}") from None
