"""BLAST+'s blastdb_aliastool: aliases of databases, and the binary forms of lists of ids."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli.blast.blastdbcmd import TYPES
from gpublast.cli.blast.rules import check_choice, check_flags, given_flags, logging_to
from gpublast.cli.options import Option
from gpublast.errors import InputError, SettingError
from gpublast.output import open_output

_FILTERS = "gilist seqidlist taxidlist oid_masks"
_JOINING = "dblist dblist_file vdblist vdblist_file num_volumes"
_OF_ALIAS = f"db dbtype title out {_FILTERS} {_JOINING}"
_CONVERSIONS = "gi_file_in seqid_file_in seqid_file_info"
_NEEDS = {
    "gi_file_out": "gi_file_in",
    "seqid_file_out seqid_title seqid_db": "seqid_file_in",
    "seqid_dbtype": "seqid_db",
    f"db title {_FILTERS}": "out",
    "oid_masks": "db",
    _JOINING: "out dbtype title",
}
_CLASHES = {
    _CONVERSIONS: f"{_CONVERSIONS} {_OF_ALIAS}",
    _FILTERS: _FILTERS,
    "db num_volumes": _JOINING,
    "num_volumes": "gilist seqidlist",
    "dblist": "dblist_file",
    "vdblist": "vdblist_file",
}
_log = logging.getLogger("gpublast")


def blastdb_aliastool(
    out: Annotated[str | None, Option(help="The name of the alias to make.")] = None,
    dbtype: Annotated[str | None, Option(help="The type: prot or nucl. With -db, the default is prot.")] = None,
    title: Annotated[str | None, Option(help="The alias's title.")] = None,
    db: Annotated[str | None, Option(help="The database of which the alias keeps a part.")] = None,
    gilist: Annotated[Path | None, Option(help="Keep the gis in this file. Text is saved in binary form.")] = None,
    seqidlist: Annotated[Path | None, Option(help="Keep the Seq-ids in this file.")] = None,
    taxidlist: Annotated[Path | None, Option(help="Keep the taxids in this file.")] = None,
    oid_masks: Annotated[int | None, Option(help="With 1, leave out RefSeq's predicted sequences.")] = None,
    dblist: Annotated[str | None, Option(help="The databases to join, with spaces between.")] = None,
    dblist_file: Annotated[Path | None, Option(help="A file with a database to join on each line.")] = None,
    vdblist: Annotated[str | None, Option(help="The SRA runs to list, for NCBI's programs that read those.")] = None,
    vdblist_file: Annotated[Path | None, Option(help="A file with such a run on each line.")] = None,
    num_volumes: Annotated[int | None, Option(help="Join the N volumes OUT.00, OUT.01 and so on.")] = None,
    gi_file_in: Annotated[Path | None, Option(help="A file with a gi on each line, to save in binary form.")] = None,
    gi_file_out: Annotated[Path | None, Option(help="Save it here, and not under its name with .bgl added.")] = None,
    seqid_file_in: Annotated[Path | None, Option(help="A file of Seq-ids, to save in binary form.")] = None,
    seqid_file_out: Annotated[Path | None, Option(help="Save it here, and not under its name with .bsl added.")] = None,
    seqid_title: Annotated[str | None, Option(help="The list's title. The default is its file's name.")] = None,
    seqid_db: Annotated[str | None, Option(help="Save only the ids that this database has.")] = None,
    seqid_dbtype: Annotated[str | None, Option(help="That database's type: prot or nucl.")] = None,
    seqid_file_info: Annotated[Path | None, Option(help="Describe a binary list of Seq-ids.")] = None,
    logfile: Annotated[Path | None, Option(help="Add messages to this file, and not to standard error.")] = None,
) -> None:
    given = given_flags(locals())
    check_flags(given, _NEEDS, _CLASHES)
    check_choice("dbtype", dbtype, "prot", "nucl")
    check_choice("seqid_dbtype", seqid_dbtype, "prot", "nucl")
    if num_volumes is not None and num_volumes < 1:
        raise SettingError(f"`num_volumes` must be 1 or more, not {num_volumes}")
    if oid_masks not in (None, 1):
        raise SettingError(f"`oid_masks` must be 1, which leaves out RefSeq's models, not {oid_masks}")
    if db is not None and given.isdisjoint(_FILTERS.split()):
        raise SettingError("`db` needs `gilist`, `seqidlist`, `taxidlist` or `oid_masks`")
    if out is not None and given.isdisjoint(["db", *_JOINING.split()]):
        raise SettingError("`out` needs `db`, `dblist`, `dblist_file` or `num_volumes`")
    from gpublast.db.lookup import locate
    from gpublast.db.ncbi.aliases import split_names
    from gpublast.tools.blastdb import aliases, id_lists

    files = (gilist, seqidlist, taxidlist, dblist_file, vdblist_file, gi_file_in, seqid_file_in, seqid_file_info)
    with logging_to(logfile, filter(None, files)):
        if gi_file_in:
            count = id_lists.convert_gis(gi_file_in, gi_file_out or Path(f"{gi_file_in}.bgl"), "gi_file_out")
            print(f"Converted {count} GIs into binary GI file", file=sys.stderr)
        elif seqid_file_in:
            database = None
            if seqid_db is not None:
                kind = TYPES[seqid_dbtype or "guess"] or next(iter(locate(seqid_db)), None)
                database = gpublast.Database(seqid_db, type=kind)
            title = seqid_file_in.name if seqid_title is None else seqid_title
            id_lists.convert_seqids(seqid_file_in, seqid_file_out or Path(f"{seqid_file_in}.bsl"), title, database)
        elif seqid_file_info:
            with open_output(None) as file:
                file.write(id_lists.describe_seqid_list(seqid_file_info))
        elif out is None:
            _log.warning("there is nothing to do; 'gpublast blastdb_aliastool -help' lists the flags")
        else:
            kind = "dna" if dbtype == "nucl" else "protein"
            if title is None:
                limit = gilist or seqidlist or taxidlist or "exclude model oid masks"
                title = f"{Path(db or '').name} limited by {limit}"
            if oid_masks is not None:
                aliases.make_masked_alias(out, kind, db or "", oid_masks, title)
                return
            names = _names(dblist_file) if dblist_file else split_names(db or dblist or "")
            runs = _names(vdblist_file) if vdblist_file else (vdblist or "").split()
            lists = {"GILIST": gilist, "SEQIDLIST": seqidlist, "TAXIDLIST": taxidlist}
            _make_alias(
                out, kind, title, num_volumes or names, runs, {key: path for key, path in lists.items() if path}
            )


def _names(path: Path) -> list[str]:
    from gpublast.seqio.streams import read_lines

    return [name for line in read_lines(path) if (name := os.fsdecode(line).strip())]


def _make_alias(
    out: str, kind: str, title: str, parts: int | list[str], runs: list[str], lists: dict[str, Path]
) -> None:
    """`parts` are the names of the databases to list, or the number of volumes that are named after the alias."""
    from gpublast.db.ncbi.writing.alias_file import dblist
    from gpublast.tools.blastdb import aliases, id_lists

    values: dict[str, object] = {"TITLE": title or None}
    last = {"VDBLIST": aliases.quoted_list(runs)} if runs else {}
    shown = out
    if isinstance(parts, int):
        volumes = aliases.numbered(out, parts)
        values["DBLIST"] = f"{' ' * parts}{dblist(map(os.path.basename, volumes))} "  # spaced as BLAST+ has it
        shown = " ".join([*volumes, ""])
    elif parts:
        values["DBLIST"] = aliases.quoted_list(parts)
    elif runs and not lists:
        aliases.make_list_of_runs(out, kind, values | last)
        return
    else:
        raise SettingError("the list of databases is empty")
    for key, path in lists.items():
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        values[key] = aliases.seen_from(out, path)
    if (gis := lists.get("GILIST")) and not id_lists.is_binary(gis):
        saved, count = aliases.save_gis(gis, out, kind, values)
        print(f"Converted {count} GIs from {gis} to binary format in {saved}", file=sys.stderr)
        values["GILIST"] = aliases.seen_from(out, saved)
    count = aliases.make_alias(out, kind, values, aliases.created_now(), last)
    molecule = "protein" if kind == "protein" else "nucleotide"
    print(f"Created {molecule} BLAST (alias) database {shown} with {count} sequences", file=sys.stderr)
