"""A database's records in ASN.1 text, as blastdbcmd's %d and %b print them."""

from typing import Any

import numpy as np

from gpublast.asn1.binary import BinaryReader
from gpublast.asn1.text import spell
from gpublast.asn1.values import AsnWord, NotationError
from gpublast.db.ncbi.writing.headers import stored_headers
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.deflines import Defline
from gpublast.tools.blastdb.headers import joined_title

_DEFLINE_OBJECT = "str", "ASN1_BlastDefLine"


def record_object(store: Store, number: int, oid: int, field: str, target: Defline | None) -> str:
    """Spell a record's deflines for %d, or its Bioseq for %b. A target is the one defline that was asked for."""
    numbers = np.array([number])
    (deflines,) = store.deflines(numbers)
    (header,) = stored_headers([deflines], [store.raw_headers(numbers)[0] or b""]).encoded(oid)
    try:
        lines = BinaryReader(header.encode("latin-1")).read("Blast-def-line-set")
    except NotationError as error:
        raise DatabaseError(f"{store.manifest.title}: the header of sequence {oid} is damaged at {error}") from None
    at = deflines.index(target) if target else 0
    if field == "d":
        return spell("Blast-def-line", lines[at]) + "\n" if target else spell("Blast-def-line-set", lines)
    stored = [("label", _DEFLINE_OBJECT), ("num", 1), ("data", ("oss", [header.encode("latin-1")]))]
    descriptors = [
        ("title", joined_title([target] if target else deflines)),
        ("user", [("type", _DEFLINE_OBJECT), ("data", [stored])]),
        *(_source(store, each.taxid) for each in (deflines[at], *deflines[:at], *deflines[at + 1 :]) if each.taxid > 0),
    ]
    instance = _instance(store.part(number, slice(None)), store.alphabet is DNA)
    return spell("Bioseq", [("id", dict(lines[at])["seqid"]), ("descr", descriptors), ("inst", instance)])


def _source(store: Store, taxid: int) -> tuple[str, Any]:
    names = store.taxonomy.quiet_names(taxid)
    known = [("taxname", names.scientific), ("common", names.common)] if names else []
    return "source", [("org", [*known, ("db", [[("db", "taxon"), ("tag", ("id", taxid))]])])]


def _instance(codes: Array, is_dna: bool) -> list[tuple[str, Any]]:
    if not is_dna:
        letters = "ncbistdaa", codes.tobytes()
    elif (codes & (codes - 1)).any():
        letters = "ncbi4na", _packed(codes, 4)
    else:
        letters = "ncbi2na", _packed((codes >> 1) - (codes >> 3), 2)
    molecule = AsnWord("na" if is_dna else "aa")
    return [("repr", AsnWord("raw")), ("mol", molecule), ("length", len(codes)), ("seq-data", letters)]


def _packed(codes: Array, bits: int) -> bytes:
    """As in BLAST+, the last byte is filled with A."""
    rows = np.pad(codes, (0, -len(codes) % (8 // bits)), constant_values=bits // 4).reshape(-1, 8 // bits)
    packed: Array = np.bitwise_or.reduce(rows << np.arange(8 - bits, -1, -bits, dtype=np.uint8), axis=1)
    return packed.tobytes()
