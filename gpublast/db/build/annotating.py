"""Give records their Seq-ids and taxids, as makeblastdb does."""

import dataclasses
import numbers
import os
from collections.abc import Iterator
from pathlib import Path

from gpublast.db.build.taxid_maps import BlastTaxidMap, TaxidMap
from gpublast.errors import SettingError
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import Defline, header_of, parse_header
from gpublast.seqio.records import Records, decode_title
from gpublast.seqio.untidy.blast_tidying import BlastFile


class Annotator:
    def __init__(self, taxid: int | None, taxid_map: str | os.PathLike[str] | None) -> None:
        if taxid is not None and not (isinstance(taxid, numbers.Integral) and 0 <= taxid <= LARGEST_TAXID):
            raise SettingError(f"`taxid` must be a whole number from 0 up, not {taxid!r}")
        if taxid_map is not None and taxid is not None:
            raise SettingError("give `taxid` or `taxid_map`, not both")
        self._taxid = int(taxid or 0)
        self._map: TaxidMap | None = None
        if taxid_map is not None:
            self._map = (BlastTaxidMap if isinstance(taxid_map, BlastFile) else TaxidMap)(Path(taxid_map))
        self._matched = 0
        self._missed = 0
        self._first_missed = ""

    def annotate(self, blocks: Iterator[Records], alphabet: Alphabet, parse_seqids: bool) -> Iterator[Records]:
        for block in blocks:
            deflines = block.deflines or [[Defline((), decode_title(title))] for title in block.titles]
            if parse_seqids:
                deflines = [each if each[0].ids else _parsed(each[0], alphabet) for each in deflines]
            if self._taxid or self._map:
                deflines = [[self._with_taxid(defline) for defline in each] for each in deflines]
            yield dataclasses.replace(block, titles=[header_of(each).encode() for each in deflines], deflines=deflines)
        if self._map:
            self._map.report(self._matched, self._missed, self._first_missed)

    def _with_taxid(self, defline: Defline) -> Defline:
        if not self._map:
            return defline._replace(taxid=self._taxid)
        for seqid in defline.ids:
            if (taxid := self._map.taxid_of(seqid)) is not None:
                self._matched += 1
                return defline._replace(taxid=taxid)
        if not defline.taxid:
            self._missed += 1
            self._first_missed = self._first_missed or (defline.best.label() if defline.ids else "one with no id")
        return defline


def _parsed(defline: Defline, alphabet: Alphabet) -> list[Defline]:
    deflines = parse_header(defline.title, alphabet.name)
    return [each._replace(taxid=defline.taxid) for each in deflines] if defline.taxid else deflines
