"""Turn lists of gis and Seq-ids into their binary forms, as blastdb_aliastool does."""

import logging
import re
import struct
from datetime import datetime
from pathlib import Path

from gpublast.db import lists
from gpublast.db.database import Database, store_of
from gpublast.db.hdf5.manifest import blast_date
from gpublast.db.lookup import located
from gpublast.db.ncbi.writing.binary_lists import CheckedAgainst, gi_list, seqid_list
from gpublast.errors import InputError
from gpublast.output import open_output
from gpublast.seqio.records import decode_line
from gpublast.seqio.seqids import parse_ids
from gpublast.seqio.streams import name_of, read_bytes, read_lines
from gpublast.tools.blastdb.summary import date_of, volume_names

_GI = re.compile(r"\+?[0-9]{1,18}")
_log = logging.getLogger("gpublast")


def is_binary(gis: Path) -> bool:
    with gis.open("rb") as file:
        return file.read(3) == b"\xff\xff\xff"


def convert_gis(source: Path, target: Path, setting: str) -> int:
    """Return the number of gis written. As in BLAST+, a line that holds no gi is left out."""
    gis = []
    for number, line in enumerate(read_lines(source), 1):
        if _GI.fullmatch(text := decode_line(line).strip()):
            gis.append(int(text))
        elif text and not text.startswith("#"):
            _log.warning("%s, line %d: %r is not a gi", name_of(source), number, text[:20])
    _save(gi_list(gis), source, target, setting)
    return len(gis)


def convert_seqids(source: Path, target: Path, title: str, database: Database | None) -> None:
    """Each id is spelled as an accession, and gis are left out. With a database, so are the ids that it lacks."""
    seqids = (parse_ids(word)[0] for word in lists.read_seqids(source))
    if not (names := [seqid.bare for seqid in seqids if seqid.kind != "gi"]):
        raise InputError(f"{name_of(source)}: the list has no Seq-ids")
    date = re.sub(r" (\d:)", r" 0\1", blast_date(datetime.now().isoformat()))  # the hour has two digits
    checked = None
    if database:
        store = store_of(database)
        spelled = [f"lcl|{name}" if name.isdigit() else name for name in names]  # a bare number is no gi here
        found = store.find_seqids(spelled)
        names = [name for name, key in zip(names, spelled, strict=True) if found[key]]
        letters = sum(member.letters for member in store.members)
        volumes = " ".join(path.name for path in volume_names(database))
        checked = CheckedAgainst(letters, date_of(store.members), volumes)
    _save(seqid_list(names, title, date, checked), source, target, "seqid_file_out")


def describe_seqid_list(path: Path) -> str:
    """Return the text of `-seqid_file_info`."""
    data = b"".join(read_bytes(located(path)))
    try:
        heading = lists.seqid_list_heading(data) if data.startswith(b"\0") else None
    except struct.error:
        raise InputError(f"{path}: a binary list of ids that is damaged") from None
    if not heading or not heading.ids:
        return "Seqidlist file is not in blast db version 5 format\n"
    text = f"Num of Ids: {heading.ids}\nTitle: {heading.title}\nCreate Date: {heading.date}\n"
    if heading.database_letters:
        text += f"DB Info: \n\tTotal Vol Length: {heading.database_letters}\n"
        text += f"\tDB Create Date: {heading.database_date}\n"
        text += "\tDB Vols: " + "".join(f"\n\t\t{name}" for name in heading.database_names.split(" "))
    return text + "\n"


def _save(data: bytes, source: Path, target: Path, setting: str) -> None:
    with open_output(target, setting, [source]) as file:
        file.buffer.write(data)
