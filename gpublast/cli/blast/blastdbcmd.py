"""BLAST+'s blastdbcmd: a database's records and summaries, and the databases in a folder."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.blast.rules import check_choice, check_flags, given_flags, logging_to
from gpublast.cli.options import Option
from gpublast.errors import BLAST_WARNS_TOO, InputError, SettingError
from gpublast.options.values import read_taxids
from gpublast.output import open_output

if TYPE_CHECKING:
    from gpublast.db.store import Store
    from gpublast.tools.blastdb.entries import EntryWriter
    from gpublast.tools.blastdb.requests import Request

TYPES = {"prot": "protein", "nucl": "dna", "guess": None}
_JOBS = "entry entry_batch ipg ipg_batch taxids taxidlist info metadata tax_info list show_blastdb_search_path"
_NEEDS = {
    "exact_length": "info",
    "metadata_output_prefix": "metadata",
    "recursive remove_redundant_dbs list_outfmt": "list",
}
_CLASHES = {
    "info metadata tax_info list show_blastdb_search_path": f"{_JOBS} range strand target_only ctrl_a get_dups",
    _JOBS: _JOBS,
    "info metadata list show_blastdb_search_path": "outfmt taxonomy",
    "info": "long_seqids",
    "list show_blastdb_search_path": "db line_length",
    "entry_batch ipg_batch": "range strand mask_sequence_with",
    "no_taxid_expansion": "entry entry_batch info metadata tax_info",
    "target_only": "ipg get_dups",
}
_log = logging.getLogger("gpublast")


def blastdbcmd(
    db: Annotated[str, Option(help="The database's name.")] = "nr",
    dbtype: Annotated[str, Option(help="The type: prot, nucl, or guess, which prefers protein.")] = "guess",
    entry: Annotated[str | None, Option(help="Accessions, gis or full ids with commas between, or all.")] = None,
    entry_batch: Annotated[
        Path | None,
        Option(help="A file with an id on each line, and optionally a range, minus and a masking algorithm's id."),
    ] = None,
    ipg: Annotated[int | None, Option(help="Print the record of the group of identical proteins N.")] = None,
    ipg_batch: Annotated[Path | None, Option(help="As -entry_batch, with groups of identical proteins.")] = None,
    taxids: Annotated[str | None, Option(help="Print the records of these taxa, such as 562,9606.")] = None,
    taxidlist: Annotated[Path | None, Option(help="Print the records of the taxa in this file.")] = None,
    no_taxid_expansion: Annotated[bool, Option(help="Leave out the descendants of those taxa.")] = False,
    info: Annotated[bool, Option(help="Describe the database.")] = False,
    exact_length: Annotated[bool, Option(help="Count the bases that an alias keeps, and do not estimate.")] = False,
    metadata: Annotated[bool, Option(help="Describe the database and its files in JSON.")] = False,
    metadata_output_prefix: options.MetadataPrefix = None,
    tax_info: Annotated[
        bool, Option(help="List the database's taxa. -outfmt may have %T, %S, %L, %K, %B, and %n for their sequences.")
    ] = False,
    range: Annotated[str | None, Option(help="Print only these letters, such as 10-90, or 10- for the rest.")] = None,
    strand: Annotated[str | None, Option(help="The strand to print: plus or minus.")] = None,
    mask_sequence_with: Annotated[
        str | None, Option(help="Put in lower case what the masking algorithm of this id has masked.")
    ] = None,
    out: options.Out = None,
    outfmt: Annotated[
        str | None,
        Option(
            help="%f for FASTA (the default), %b for Bioseqs or %d for deflines in ASN.1, "
            "or text with %a accession, %i id, %g gi, %o number, %t title, "
            "%s sequence, %l length, %h hash, %T taxid, %X leaf taxids, %e membership, %P protein group and "
            "%m11 the ranges that algorithm 11 has masked; "
            "of the taxon, %S scientific name, %L common name, %B blast name and %K kingdom; "
            "of the leaf taxa, %N scientific names and %C common names."
        ),
    ] = None,
    target_only: Annotated[bool, Option(help="Show only the deflines that have the id or the taxid.")] = False,
    get_dups: Annotated[bool, Option(help="Print every record that has a batch's id, and not only the first.")] = False,
    line_length: Annotated[int, Option(help="Put N letters on each line of FASTA.")] = 80,
    ctrl_a: Annotated[bool, Option(help="Join merged deflines with Ctrl-A.")] = False,
    long_seqids: Annotated[bool, Option(help="Give full ids in FASTA, such as sp|P01013|OVAX_CHICK.")] = False,
    show_blastdb_search_path: Annotated[bool, Option(help="Print the folders that databases are found in.")] = False,
    list: Annotated[str | None, Option(help="List the databases in this folder.")] = None,
    recursive: Annotated[bool, Option(help="List those in the folders within it too.")] = False,
    remove_redundant_dbs: Annotated[bool, Option(help="Leave out the volumes that an alias lists.")] = False,
    list_outfmt: Annotated[
        str | None,
        Option(
            help="Text with %f name, %p type, %t title, %d date, %l letters, %n sequences, %U bytes and %v version. "
            "Default: %f %p."
        ),
    ] = None,
    logfile: Annotated[Path | None, Option(help="Add warnings to this file, and not to standard error.")] = None,
    taxonomy: options.Taxonomy = None,
) -> int:
    given = given_flags(locals(), db="nr", line_length=80)
    check_flags(given, _NEEDS, _CLASHES)
    if given.isdisjoint(_JOBS.split()):
        raise SettingError("give `entry`, `entry_batch`, `taxids`, `info`, `metadata`, `tax_info` or `list`")
    check_choice("dbtype", dbtype, *TYPES)
    check_choice("strand", strand, "plus", "minus")
    if line_length < 1:
        raise SettingError(f"`line_length` must be 1 or more, not {line_length}")
    from gpublast.db.metadata import metadata_text
    from gpublast.tools.blastdb import listing, requests, summary
    from gpublast.tools.blastdb.entries import EntryWriter, Style

    inputs = [path for path in (entry_batch, ipg_batch, taxidlist, taxonomy) if path]
    options.refuse_same_file(out=out, logfile=logfile)
    with logging_to(logfile, inputs), open_output(out, "out", inputs) as file:
        if show_blastdb_search_path:
            print(listing.spelled_search_path(), file=file)
            return 0
        if list is not None:
            fields = "%f %p" if list_outfmt is None else list_outfmt
            file.writelines(listing.list_databases(list, TYPES[dbtype], recursive, remove_redundant_dbs, fields))
            return 0
        database, store = _open(db, dbtype, taxonomy)
        outfmt = "%f" if outfmt is None else outfmt
        if info or metadata:
            prefix = metadata_output_prefix or ""
            file.write(summary.summary(database, exact_length) if info else metadata_text(database, prefix))
            return 0
        if tax_info:
            file.writelines(summary.taxa_lines(store, outfmt))
            return 0
        chooser = store
        if taxids is not None or taxidlist:
            taxa = ("taxidlist", taxidlist) if taxidlist else ("taxids", read_taxids("taxids", taxids))
            from gpublast.options.groups import SubjectOptions

            subjects = SubjectOptions(filter=taxa, no_taxid_expansion=no_taxid_expansion, taxonomy=taxonomy)
            chooser = requests.find_taxa(database, subjects)
            store = chooser if target_only else store
        writer = EntryWriter(store, Style(outfmt, line_length, ctrl_a, long_seqids))
        mask = None if mask_sequence_with is None else writer.algorithm("mask_sequence_with", mask_sequence_with)
        view = requests.View(None if range is None else requests.parse_range(range), strand == "minus", mask)
        if chooser.selection or entry == "all":
            file.writelines(writer.in_order(chooser, view))
            return 0
        if batch := entry_batch or ipg_batch:
            wanted = [*requests.read_requests(batch)]
        else:
            wanted = [requests.Request(name, view) for name in (str(ipg) if entry is None else entry).split(",")]
        find = requests.find_ids if given & {"entry", "entry_batch"} else requests.find_groups
        found = find(store, [request.name for request in wanted])
        if not batch and not any(found.values()):
            hint = "" if store.has_seqids else "; it was made without -parse_seqids, so try 'gpublast get'"
            raise InputError(f"{db}: Entry not found: {', '.join([*found][:10])}{hint * (ipg is None)}")
        printable = _printable(db, writer, wanted, found, "Skipped" if batch else "Entry not found:")
        most = 1 if batch and not get_dups else None
        pairs = ((request, number) for request in printable for number in found[request.name][:most])
        file.writelines(writer.requested(pairs, target_only and not ipg_batch))
        return int(len(printable) < len(wanted))
    return 0  # the output's reader has left


def _open(name: str, dbtype: str, taxonomy: Path | None) -> tuple["gpublast.Database", "Store"]:
    """Return the database, and a store of it that knows the taxonomy."""
    from gpublast.db.database import refuse_text, store_of, taxonomy_of
    from gpublast.db.lookup import locate
    from gpublast.db.store import Store
    from gpublast.db.taxonomy.finding import Taxonomy

    database = gpublast.Database(name, type=TYPES[dbtype] or next(iter(locate(name)), None))
    refuse_text(database, "blastdbcmd")
    return database, Store(store_of(database).members, Taxonomy.at(taxonomy) if taxonomy else taxonomy_of(database))


def _printable(
    name: str, writer: "EntryWriter", wanted: Iterable["Request"], found: dict[str, list[int]], verb: str
) -> list["Request"]:
    """Warn of each request whose id or masking algorithm the database lacks, and return the others."""
    printable = []
    for request in wanted:
        mask = request.view.mask
        if mask is not None and mask not in writer.masks.algorithms:
            message = "%s: %s %s, as there is no masking algorithm %d; a range looks like 10-90"
            _log.warning(message, name, verb, request.name, mask, extra=BLAST_WARNS_TOO)
        elif found[request.name]:
            printable.append(request)
        else:
            _log.warning("%s: %s %s", name, verb, request.name, extra=BLAST_WARNS_TOO)
    return printable
