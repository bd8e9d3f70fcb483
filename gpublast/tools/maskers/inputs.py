"""The sequences that a masker reads, from FASTA or from a database, with the ids and titles that it gives them."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpublast.asn1.seqids import value_of
from gpublast.db.store import Store
from gpublast.formats.fields.names import Named
from gpublast.formats.fields.titles import query_title
from gpublast.kernels.layout import Sequences
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, Defline, parse_header
from gpublast.seqio.records import decode_title, id_of
from gpublast.seqio.seqids import SeqId, ordinal_id
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile

_AT_ONCE = 1 << 22  # letters


class Name(NamedTuple):
    defline: Defline  # it has at least one id
    is_tagged: bool = True  # whether the ids were spelled with their kinds

    def header(self, alphabet: Alphabet, shows_ids: bool) -> str:
        """Return the line that names the sequence in the formats that are plain text."""
        defline = self.defline
        best = defline.best
        title = Named([defline], alphabet, is_parsed=True, is_stored=False).title
        if not shows_ids:
            return f">{title}"
        gi = f"gi|{defline.gi}|" if defline.gi and best.kind != "gi" else ""
        return f">{gi}{best.fasta} {title}"

    def seqid(self) -> tuple[str, Any]:
        """Return the ASN.1 value that names the sequence in the other formats."""
        gis = (each for each in self.defline.ids if each.kind == "gi")
        return value_of(next(gis, self.defline.best), self.is_tagged)


class Block(NamedTuple):
    sequences: Sequences
    names: list[Name]


def from_fasta(path: Path, alphabet: Alphabet, parses_ids: bool) -> Iterator[Block]:
    """A record that has no id is numbered as makeblastdb numbers it. One that has no letters is left out."""
    empty: set[int] = set()
    file = BlastFile(path, alphabet, is_for_makeblastdb=True, on_empty=lambda number, _: empty.add(number))
    numbers = (number for number in itertools.count(1) if parses_ids or number not in empty)
    for records in read_records(file):
        names = []
        for title in map(decode_title, records.titles):
            header = title.partition(MERGED)[0].lstrip()
            defline = parse_header(header, "any")[0] if parses_ids else Defline((), header)
            ids = defline.ids or (SeqId("lcl", str(next(numbers))),)
            names.append(Name(Defline(ids, query_title(defline.title.lstrip())), "|" in id_of(header)))
        yield Block(Sequences(alphabet.encode(records.letters), records.starts), names)


def from_database(store: Store) -> Iterator[Block]:
    for numbers in store.in_batches(_AT_ONCE):
        names = list(map(_stored_name, store.deflines(numbers), store.oids(numbers).tolist()))
        yield Block(store.read(store.spans(numbers)), names)


def _stored_name(deflines: list[Defline], oid: int) -> Name:
    """A defline does not say how its id was spelled, but an id that has a name was spelled with its kind."""
    first, *others = deflines
    ids = first.ids or (ordinal_id(oid),)
    titles = [first.title, *(f">{'|'.join(seqid.fasta for seqid in each.ids)} {each.title}" for each in others)]
    return Name(Defline(ids, " ".join(titles)), any(seqid.name for seqid in ids))
