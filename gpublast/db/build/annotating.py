"""Give records their Seq-ids and taxids, as makeblastdb does."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path

from gpublast.db.build.taxid_maps import TaxidMap, check_taxids
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import Defline, header_of, parse_header
from gpublast.seqio.records import Records, decode_title


class Annotator:
    def __init__(self, taxid: int | None, taxid_map: str | os.PathLike[str] | None) -> None:
        check_taxids(taxid, taxid_map)
        self._taxid = int(taxid or 0)
        self._map = None if taxid_map is None else TaxidMap(Path(taxid_map))

    def annotate(self, blocks: Iterator[Records], alphabet: Alphabet, parse_seqids: bool) -> Iterator[Records]:
        for block in blocks:
            deflines = block.deflines or [[Defline((), decode_title(title))] for title in block.titles]
            if parse_seqids:
                deflines = [each if each[0].ids else _parsed(each[0], alphabet) for each in deflines]
            if self._taxid or self._map:
                deflines = [[self._with_taxid(defline) for defline in each] for each in deflines]
            yield dataclasses.replace(block, titles=[header_of(each).encode() for each in deflines], deflines=deflines)
        if self._map:
            self._map.report()

    def _with_taxid(self, defline: Defline) -> Defline:
        if not self._map:
            return defline._replace(taxid=self._taxid)
        return defline._replace(taxid=self._map.look_up(defline.ids, defline.taxid))


def _parsed(defline: Defline, alphabet: Alphabet) -> list[Defline]:
    deflines = parse_header(defline.title, alphabet.name)
    return [each._replace(taxid=defline.taxid) for each in deflines] if defline.taxid else deflines
