"""The `makeblastdb` command, which writes NCBI's volumes and prints BLAST+'s summary."""

import logging
import os
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from gpublast.cli.blast.rules import check_choice
from gpublast.cli.options import REQUIRED, MetadataPrefix, Option
from gpublast.errors import GpublastError, SettingError
from gpublast.options.values import parse_size
from gpublast.output import open_output, reading_progress, target_of
from gpublast.remote.urls import as_url

if TYPE_CHECKING:
    from gpublast.db.build.make_volumes import Made, VolumeOptions
    from gpublast.db.database import Database

_ONLY_FORMATDB = "Only 'gpublast formatdb' can do this, since NCBI's format has no place for it."
_USUAL_CHUNK = "256M"
_LEAST_SHOWN = 10240  # BLAST+ shows a smaller limit on files as 0


def makeblastdb(
    out: Annotated[str, Option(help="The database's name, which its files start with. The default is the input's.")],
    logfile: Annotated[Path | None, Option(help="Add the summary to this file, and not to standard output.")] = None,
    hash_index: Annotated[bool, Option("--hash-index", help="Also index the sequences by their hashes.")] = False,
    randomize: Annotated[bool, Option("--randomize", help="Copy a database's sequences in a random order.")] = False,
    blastdb_version: Annotated[int, Option(help="The version of NCBI's format: 4 or 5.")] = 5,
    max_file_sz: Annotated[str, Option(help="Start a new volume before a file has this size, under 4GiB.")] = "3GB",
    oid_masks: Annotated[int | None, Option(help="With 1, also mark RefSeq's predicted sequences.")] = None,
    mask_data: Annotated[str | None, Option(help="Store the masks of these files, with commas between.")] = None,
    mask_id: Annotated[str | None, Option(help="A name for each file's masks, with commas between.")] = None,
    mask_desc: Annotated[str | None, Option(help="A description of each file's masks, with commas between.")] = None,
    gi_mask: Annotated[bool, Option("--gi-mask", help="Keep the masks by gi, in files of their own.")] = False,
    gi_mask_name: Annotated[str | None, Option(help="A name for each of those files, with commas between.")] = None,
    metadata_output_prefix: MetadataPrefix = None,
    chunk_size: Annotated[str, Option(help=_ONLY_FORMATDB)] = _USUAL_CHUNK,
    qualities: Annotated[str | None, Option(help=_ONLY_FORMATDB)] = None,
    **flags: Any,
) -> None:
    """Its other flags are those of `formatdb`."""
    from gpublast.db.build.make_volumes import VolumeOptions, make_volumes
    from gpublast.db.index.options import IndexOptions
    from gpublast.db.masks.mask_data import MaskFlags

    if qualities or chunk_size != _USUAL_CHUNK:
        raise SettingError(f"NCBI's volumes have no `{'qualities' if qualities else 'chunk_size'}`; use formatdb")
    if os.path.basename(out) in ("", ".", ".."):
        raise SettingError(f"`out` must end in the database's name, not in a folder: {out!r}")
    if logfile:
        read = [*flags["inputs"], flags["taxid_map"], *(mask_data or "").strip().split(",")]
        target_of(logfile, "logfile", map(Path, filter(None, read)))
    if logfile is None and sys.__stdout__ is None:  # the result is the database, so a closed output loses nothing
        logfile = Path(os.devnull)
    inputs = _opened(flags["inputs"], flags["input_type"], flags["type"])
    options = VolumeOptions(
        kind=flags["type"],
        input_type=flags["input_type"],
        title=_title_of(inputs) if flags["title"] is None else flags["title"],
        parse_seqids=flags["parse_seqids"],
        taxid=flags["taxid"],
        taxid_map=flags["taxid_map"],
        version=blastdb_version,
        max_file_size=_file_size(max_file_sz),
        hash_index=hash_index,
        randomize=randomize,
        masks_models=bool((oid_masks or 0) & 1),
        masks=MaskFlags(mask_data, mask_id, mask_desc, gi_mask, gi_mask_name),
        metadata_prefix=metadata_output_prefix or "",
        indexes=IndexOptions.of(flags["index"] or None, flags["q"], flags["codec"], flags["compact"], flags["threads"]),
        append=flags["append"],
    )
    options.check()
    started = time.strftime("%m/%d/%Y %H:%M:%S")
    is_logged = logfile is not None and str(logfile) != "-"
    with _open_log(logfile) if logfile and is_logged else open_output(None) as log:
        try:
            with reading_progress() as progress:
                made = make_volumes(inputs, Path(out), options, progress)
        except GpublastError as error:
            if is_logged:
                print(f"BLAST Database creation error: {error}", file=log)
            raise
        print(f"\n\nBuilding a new DB, current time: {started}", file=log)
        print(*_summary(os.path.abspath(out), options, made), "\n", sep="\n", file=log)
    if made.indexed:
        from gpublast.cli.commands.info import describe, index_facts

        logging.getLogger("gpublast").info(describe(index_facts(made.indexed)))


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


def _opened(names: list[str], input_type: str, kind: str) -> "list[Path | str] | Database":
    from gpublast.cli.commands.formatdb import input_paths
    from gpublast.db.build.make_volumes import ASN1_TYPES
    from gpublast.db.database import Database

    check_choice("input_type", input_type, "fasta", "blastdb", *ASN1_TYPES)
    paths = input_paths(names, "fasta" if input_type in ASN1_TYPES else input_type)
    if input_type != "blastdb":
        return paths
    return Database(names[0] if len(names) == 1 else " ".join(f'"{name}"' for name in names), type=kind)


def _title_of(inputs: "list[Path | str] | Database") -> str:
    from gpublast.seqio.sources import name_of

    return " ".join(map(name_of, inputs)) if isinstance(inputs, list) else inputs.title


def _file_size(text: str) -> int:
    if (size := parse_size(text, kilo=1000)) is None or size >> 32:
        raise SettingError(f"`max_file_sz` must look like 1GB and be under 4GiB, not {text!r}")
    return size or 999_999_999  # as in BLAST+


def _summary(path: str, options: "VolumeOptions", made: "Made") -> list[str]:
    molecule = "Protein" if options.kind == "protein" else "Nucleotide"
    lines = [f"New DB name:   {path}", f"New DB title:  {options.title}", f"Sequence type: {molecule}"]
    if made.is_replacement:
        lines.append(f"Deleted existing {molecule} BLAST database named {path}")
    size = options.max_file_size if options.max_file_size >= _LEAST_SHOWN else 0
    lines += ["Keep MBits: T", f"Maximum file size: {size}B"]
    lines += (f"Mask file: {path}" for path in made.mask_files)
    for added in made.inputs:
        if added.is_database:
            lines.append("Keep Leaf Taxids: T")
        empty = [_id_of(number, title, options) for number, title in added.empty.items()]
        empty += (each.fasta for each in added.empty_ids)
        lines += (f"Ignoring sequence '{name}' as it has no sequence data" for name in empty)
        if added.sequences:
            source = "raw db source" if added.is_database else "FASTA"
            lines.append(
                f"Adding sequences from {source}; added {added.sequences} sequences in {added.seconds:g} seconds."
            )
    return lines


def _id_of(number: int, title: bytes, options: "VolumeOptions") -> str:
    from gpublast.seqio.records import decode_title, id_of
    from gpublast.seqio.seqids import parse_ids

    word = id_of(decode_title(title.lstrip()))
    return parse_ids(word)[0].fasta if options.parse_seqids and word else f"lcl|{number}"


def _open_log(path: Path) -> TextIO:
    try:
        return path.open("a", encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        raise SettingError(f"`logfile` cannot be written: {path}: {error.strerror}") from None
