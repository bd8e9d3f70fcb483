"""Read a map from ids to taxids: as a table that people make, or line by line as makeblastdb does."""

import logging
import numbers
import re
from pathlib import Path

from gpublast.errors import BLAST_WARNS_TOO, InputError, SettingError
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.deflines import Defline
from gpublast.seqio.records import decode_line
from gpublast.seqio.seqids import ARCHIVES, SeqId, keys_for, parse_ids
from gpublast.seqio.streams import name_of, read_lines
from gpublast.seqio.untidy.cells import cells_of, is_comment, is_missing, is_summary, whole_number

_TAXID_LABEL = re.compile(r"(?i)(ncbi[ _.-]?)?s?(tax|taxon|taxonomy|taxonomic|organism)[ _.(-]*ids?\)?|taxon")
_ID_LABEL = re.compile(r"(?i).*(accession|seq|id|entry|name).*")
_PLAIN_ROW = re.compile(r"(\w[\w.|]*[0-9])[ \t]([0-9]{1,9})")
_VERSIONED = re.compile(r"(?:[a-z]+\|)?([A-Z][A-Z_]*[0-9][A-Z0-9]{4,})\.[0-9]+(?:\|.*)?")
_log = logging.getLogger("gpublast")


def check_taxids(taxid: int | None, taxid_map: object) -> None:
    if taxid is not None and not (isinstance(taxid, numbers.Integral) and 0 <= taxid <= LARGEST_TAXID):
        raise SettingError(f"`taxid` must be a whole number from 0 up, not {taxid!r}")
    if taxid_map is not None and taxid is not None:
        raise SettingError("give `taxid` or `taxid_map`, not both")


class TaxidMap:
    """The taxid of each listed id. An accession that is not listed takes the taxid of another of its versions."""

    def __init__(self, path: Path) -> None:
        self._name = name_of(path)
        self._taxids: dict[str, int] = {}
        self._of_any_version: dict[str, int] = {}
        self._header: list[str] = []
        self._is_id_first = True
        self._matched = 0  # deflines that have got a taxid from it
        self._missed = 0
        self._first_missed = ""
        for number, line in enumerate(map(decode_line, read_lines(path)), 1):
            self._take(line, number)

    def look_up(self, ids: tuple[SeqId, ...], otherwise: int = 0) -> int:
        """Return the taxid of a defline with these ids, and count it for the report."""
        for seqid in ids:
            if (taxid := self._taxid_of(seqid)) is not None:
                self._matched += 1
                return taxid
        if not otherwise:
            self._missed += 1
            self._first_missed = self._first_missed or (Defline(ids, "").best.label() if ids else "one with no id")
        return otherwise

    def _taxid_of(self, seqid: SeqId) -> int | None:
        for key in (seqid.key, seqid.key.partition(".")[0], *sorted(seqid.keys)):
            if key in self._taxids:
                return self._taxids[key]
        return self._of_any_version.get(seqid.label(with_version=False)) if seqid.kind in ARCHIVES else None

    def report(self) -> None:
        if not self._taxids:
            raise InputError(f"{self._name}: no line has an id and a taxid")
        if not self._matched:
            raise InputError(f"{self._name}: none of its ids is among the sequences")
        if self._missed:
            message = "%s has no taxid for %s of the sequences, such as %s"
            _log.warning(message, self._name, f"{self._missed:,}", self._first_missed)

    def _take(self, line: str, number: int) -> None:
        if self._taxids and len(self._header) <= 2 and self._is_id_first and (plain := _PLAIN_ROW.fullmatch(line)):
            self._add(plain[1], int(plain[2]), number)
            return
        cells = cells_of(line.removeprefix("#"))
        if not any(cells) or cells == self._header or (len(cells) > 1 and is_summary(cells)):
            return
        if not self._taxids and len(cells) > 1 and any(map(_TAXID_LABEL.fullmatch, cells)):
            self._header = cells
            self._is_id_first = not _TAXID_LABEL.fullmatch(cells[0])
        elif not is_comment(line) and (entry := self._entry(cells, f"{self._name}, line {number}")):
            self._add(*entry, number)

    def _entry(self, cells: list[str], place: str) -> tuple[str, int] | None:
        """Return the row's id and taxid. It has none if it is a title, or if the taxid is left out."""
        if self._header:
            name, others = self._by_header(cells)
        else:
            name, *others = cells[cells.index(next(filter(None, cells))) :]
        others = [cell for cell in others if not is_missing(cell)]
        taxids = [taxid for taxid in map(whole_number, others) if taxid is not None]
        if len(taxids) == 1 and taxids[0] <= LARGEST_TAXID and name and (self._taxids or " " not in name):
            return name.split()[0].lstrip(">"), taxids[0]
        if not others and (len(name.split()) == 1 or not self._taxids):
            return None
        if not self._taxids and not self._header and not re.search("[0-9]", name + others[0]):
            return None
        raise InputError(f"{place}: expected an id and a taxid, not {' '.join(cells)[:60]!r}")

    def _by_header(self, cells: list[str]) -> tuple[str, list[str]]:
        cells = cells + [""] * (len(self._header) - len(cells))
        column = next(at for at, label in enumerate(self._header) if _TAXID_LABEL.fullmatch(label))
        others = [at for at in range(len(self._header)) if at != column]
        named = next((at for at in others if _ID_LABEL.fullmatch(self._header[at])), others[0])
        return cells[named], [cells[column], *cells[len(self._header) :]]

    def _add(self, name: str, taxid: int, line: int) -> None:
        keys = keys_for(name)
        if (earlier := self._taxids.get(keys[-1], taxid)) != taxid:
            raise InputError(
                f"{self._name}, line {line}: {name} has taxid {taxid} here, and {earlier} on an earlier line"
            )
        for key in keys:
            self._taxids[key] = taxid
        if "." in name and (versioned := _VERSIONED.fullmatch(name)):
            self._of_any_version[versioned[1]] = taxid


class BlastTaxidMap(TaxidMap):
    """It ignores versions and the database of a general id, and minds a local id's case.

    It skips any line but one id and a taxid with one space or tab between.
    """

    def _taxid_of(self, seqid: SeqId) -> int | None:
        key = _blast_key(seqid)
        return self._taxids.get(key, self._taxids.get(key.partition(".")[0]))

    def report(self) -> None:
        if self._taxids and not self._matched:
            _log.warning("%s: none of its ids is among the sequences", self._name, extra=BLAST_WARNS_TOO)
        elif self._matched:
            super().report()

    def _take(self, line: str, number: int) -> None:
        words = re.split("[ \t]", line.strip())
        if len(words) != 2:
            return
        if not re.fullmatch("[-+]?[0-9]{1,18}", words[1]) or abs(int(words[1])) > LARGEST_TAXID:
            raise InputError(f"{self._name}, line {number}: expected an id and a taxid")
        ids = parse_ids(words[0])
        self._taxids[_blast_key(ids[0]) if len(ids) == 1 else ""] = int(words[1])


def _blast_key(seqid: SeqId) -> str:
    return seqid.accession if seqid.kind == "gnl" else seqid.label(with_version=False)
