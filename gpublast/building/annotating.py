"""Give records their Seq-ids and taxids, as makeblastdb does."""

import dataclasses
import numbers
import os
from collections.abc import Iterator
from pathlib import Path

from gpublast.errors import InputError, SettingError
from gpublast.sequences.alphabets import Alphabet
from gpublast.sequences.deflines import Defline, header_of, parse_header
from gpublast.sequences.records import Records, decode_title
from gpublast.sequences.seqids import keys_for
from gpublast.sequences.streams import name_of, read_lines
from gpublast.setting_values import LARGEST_TAXID


class Annotator:
    def __init__(self, taxid: int | None, taxid_map: str | os.PathLike[str] | None) -> None:
        if taxid is not None and not (isinstance(taxid, numbers.Integral) and 0 <= taxid <= LARGEST_TAXID):
            raise SettingError(f"`taxid` must be a whole number from 0 up, not {taxid!r}")
        if taxid_map is not None and taxid is not None:
            raise SettingError("give `taxid` or `taxid_map`, not both")
        self._taxid = int(taxid or 0)
        self._path = None if taxid_map is None else Path(taxid_map)
        self._taxids = _read_map(self._path) if self._path else {}
        self._has_matched = False

    def annotate(self, blocks: Iterator[Records], alphabet: Alphabet, parse_seqids: bool) -> Iterator[Records]:
        for block in blocks:
            deflines = block.deflines or [[Defline((), decode_title(title))] for title in block.titles]
            if parse_seqids:
                deflines = [each if each[0].ids else _parsed(each[0], alphabet) for each in deflines]
            if self._taxid or self._taxids:
                deflines = [[self._with_taxid(defline) for defline in each] for each in deflines]
            yield dataclasses.replace(block, titles=[header_of(each).encode() for each in deflines], deflines=deflines)
        if self._path and self._taxids and not self._has_matched:
            raise InputError(f"{name_of(self._path)}: none of its ids is among the sequences")

    def _with_taxid(self, defline: Defline) -> Defline:
        if self._taxid:
            return defline._replace(taxid=self._taxid)
        for seqid in defline.ids:
            for key in (seqid.key, seqid.key.partition(".")[0], *sorted(seqid.keys)):
                if key in self._taxids:
                    self._has_matched = True
                    return defline._replace(taxid=self._taxids[key])
        return defline


def _parsed(defline: Defline, alphabet: Alphabet) -> list[Defline]:
    deflines = parse_header(defline.title, alphabet.name)
    return [each._replace(taxid=defline.taxid) for each in deflines] if defline.taxid else deflines


def _read_map(path: Path) -> dict[str, int]:
    taxids: dict[str, int] = {}
    for number, line in enumerate(read_lines(path), 1):
        if words := decode_title(line).split():
            if len(words) != 2 or not (words[1].isdecimal() and len(words[1]) < 11 and int(words[1]) <= LARGEST_TAXID):
                raise InputError(f"{name_of(path)}, line {number}: expected an id and a taxid")
            taxids |= dict.fromkeys(keys_for(words[0]), int(words[1]))
    return taxids
