"""Seq-ids as ASN.1 values."""

from typing import Any

from gpublast.asn1.schema import TYPES, Members
from gpublast.seqio.seqids import ARCHIVES, SeqId, is_numeric, ordinal_id

_SEQ_ID = TYPES["Seq-id"]
assert isinstance(_SEQ_ID, Members)
_TAGS = "lcl bbs bbm gim gb emb pir sp pat ref gnl gi dbj prf pdb tpg tpe tpd gpp nat"  # FASTA's, in the same order
_KINDS = dict(zip(_SEQ_ID.names, _TAGS.split(), strict=True))
_NAMES = {kind: name for name, kind in _KINDS.items()} | {"tr": "swissprot"}
_RELEASES = {"sp": "reviewed", "tr": "unreviewed"}


def value_of(seqid: SeqId, is_tagged: bool = True) -> tuple[str, Any]:
    """Only an id that was spelled with its kind says whether UniProt has reviewed the entry."""
    kind, accession, name, version = seqid
    value: Any
    if kind in ARCHIVES:
        release = is_tagged and _RELEASES.get(kind)
        members = {"name": name, "accession": accession, "release": release, "version": version}
        value = [member for member in members.items() if member[1]]
    elif kind == "lcl":
        value = _object_id(accession)
    elif kind == "gnl":
        value = [("db", name), ("tag", ("id", 0) if seqid == ordinal_id(0) else _object_id(accession))]
    elif kind == "pdb":
        members = {"mol": accession, "chain": len(name) == 1 and ord(name), "chain-id": name}
        value = [member for member in members.items() if member[1]]
    elif kind == "pat":
        value = [("seqid", version), ("cit", [("country", name), ("id", ("number", accession))])]
    else:
        value = [("id", int(accession))] if kind == "gim" else int(accession)
    return _NAMES[kind], value


def seqid_of(choice: Any) -> SeqId:
    """Raise KeyError, TypeError or ValueError if the value is no Seq-id."""
    name, value = choice
    kind = _KINDS[name]
    if kind == "lcl":
        return SeqId(kind, str(value[1]))
    if isinstance(value, int):
        return SeqId(kind, str(value))
    members = dict(value)
    if kind in ARCHIVES:
        kind = "tr" if kind == "sp" and members.get("release") == _RELEASES["tr"] else kind
        accession = str(members.get("accession", ""))
        return SeqId(kind, accession, str(members.get("name", "")), int(members.get("version", 0)))
    if kind == "gnl":
        return SeqId(kind, str(members["tag"][1]), str(members["db"]))
    if kind == "pdb":
        if not 0 <= (code := members.get("chain", ord(" "))) < 128:
            raise ValueError(f"a structure's chain {code} is no ASCII letter")
        chain = members.get("chain-id") or chr(code)
        return SeqId(kind, str(members["mol"]), str(chain).strip())
    if kind == "pat":
        patent = dict(members["cit"])
        return SeqId(kind, str(patent["id"][1]), str(patent["country"]), int(members["seqid"]))
    return SeqId(kind, str(members["id"]))


def _object_id(text: str) -> tuple[str, Any]:
    return ("id", int(text)) if is_numeric(text) else ("str", text)
