"""The sequences that a masker reads, from FASTA or from a database, with the ids and titles that it gives them."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpublast.db.masks.mask_data import ordinal_id
from gpublast.db.store import Store
from gpublast.formats.fields.names import Named
from gpublast.formats.fields.titles import query_title
from gpublast.kernels.layout import Sequences
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, Defline, parse_header
from gpublast.seqio.records import decode_title
from gpublast.seqio.seqids import SeqId
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile

_AT_ONCE = 1 << 22  # letters


class Block(NamedTuple):
    sequences: Sequences
    deflines: list[Defline]  # one for each sequence, with at least one id


def header_of(defline: Defline, alphabet: Alphabet, shows_ids: bool) -> str:
    """Return the line that names a sequence in the formats that are plain text."""
    title = Named(
        [defline._replace(title=defline.title or _implied_title(defline.ids[0]))], alphabet, True, False
    ).title
    return f">{'|'.join(each.fasta for each in defline.ids)} {title}" if shows_ids else f">{title}"


def from_fasta(path: Path, alphabet: Alphabet, parses_ids: bool) -> Iterator[Block]:
    """A record that has no id is numbered as makeblastdb numbers it. One that has no letters is left out."""
    empty: set[int] = set()
    file = BlastFile(path, alphabet, is_for_makeblastdb=True, on_empty=lambda number, _: empty.add(number))
    numbers = (number for number in itertools.count(1) if parses_ids or number not in empty)
    for records in read_records(file):
        deflines = []
        for title in map(decode_title, records.titles):
            header = title.partition(MERGED)[0]
            defline = parse_header(header, alphabet.name)[0] if parses_ids else Defline((), header)
            ids = defline.ids or (SeqId("lcl", str(next(numbers))),)
            deflines.append(Defline(ids, query_title(defline.title.lstrip())))
        yield Block(Sequences(alphabet.encode(records.letters), records.starts), deflines)


def from_database(store: Store) -> Iterator[Block]:
    for numbers in store.in_batches(_AT_ONCE):
        deflines = [
            first if first.ids else first._replace(ids=(ordinal_id(oid),))
            for (first, *_), oid in zip(store.deflines(numbers), store.oids(numbers).tolist(), strict=True)
        ]
        yield Block(store.read(store.spans(numbers)), deflines)


def _implied_title(seqid: SeqId) -> str:
    if seqid.kind == "pat":
        return f"Sequence {seqid.version} from Patent {seqid.name} {seqid.accession}"
    return f"Chain {seqid.name}" if seqid.kind == "pdb" and seqid.name else ""
