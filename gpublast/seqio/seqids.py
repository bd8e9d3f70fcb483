"""Seq-ids as BLAST+ has them: parsing one from FASTA, spelling it, and the keys that find it."""

import re
from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

from gpublast.seqio.accessions import UNIPROT, archive_of

ARCHIVES = ("gb", "emb", "dbj", "tpg", "tpe", "tpd", "ref", "sp", "tr", "pir", "prf", "gpp", "nat")
_NUMBERED = ("gi", "bbs", "bbm", "gim")
_FIELDS = dict.fromkeys((*_NUMBERED, "lcl"), 1) | dict.fromkeys((*ARCHIVES, "pdb", "gnl"), 2) | {"pat": 3, "pgp": 3}
_RANKS = {"ref": 8, "gpp": 9, "nat": 9, "lcl": 10, "pat": 10, "gnl": 15, "bbs": 15, "bbm": 15, "gi": 20, "gim": 20}
_BARE_DATABASES = re.compile(
    r"(?i)(ATGC|BCMHGSC|BERKELEY|CELERA|GSDB|HOOD|LANLCHGS|LRG|MIPS|NCBI_GENOMES|NCBI_MITO|PGEC|SGD|SHGC|SRA|TIGR"
    r"|UOKNOR|UWGC|WASHU|WIBR|WUGSC):(.+)"
)
_VERSIONED = re.compile(r"([^.]*)(?:\.(0*[1-9][0-9]{0,8}))?")
_NUMBER = re.compile(r"[0-9]{1,18}")
_STRUCTURE = re.compile(r"(?!\d{4}$)(\d[A-Za-z\d]{3})(?:[-_|](?:.?|[A-Za-z\d].{0,11}))?")
_PATENT = re.compile(r"[A-Z]{2}(\w+)_\d+")
_USUAL_TAGGED = r"(sp|tr|ref|gb|emb|dbj)\|(\w+)(?:\.([1-9][0-9]{0,8}))?\|([^|\n]*)$"
_ONE_TAGGED = rf"(?m)^{_USUAL_TAGGED}"
_GI_AND_TAGGED = rf"(?m)^gi\|([1-9][0-9]{{0,17}})\|{_USUAL_TAGGED}"
_ALL_UNIPROT = rf"(?:(?:{UNIPROT})(?:\n(?!$)|\Z))++"


class SeqId(NamedTuple):
    """`kind` is the tag that FASTA gives it.

    gnl|name|accession, pdb|accession|name and pat|name|accession|version show how those kinds use the fields.
    """

    kind: str
    accession: str
    name: str = ""
    version: int = 0

    @property
    def fasta(self) -> str:
        """As in sp|P01013.1|OVAX_CHICK."""
        kind, accession, name, version = self
        if kind in ARCHIVES:
            return f"{kind}|{accession}.{version}|{name}" if version else f"{kind}|{accession}|{name}"
        if kind == "gnl":
            return f"gnl|{name}|{accession}"
        if kind == "pdb":
            return f"pdb|{accession}|{name or ' '}"
        return f"pat|{name}|{accession}|{version}" if kind == "pat" else f"{kind}|{accession}"

    def label(self, with_version: bool = True) -> str:
        """As in P01013.1."""
        kind, accession, name, version = self
        if kind in ARCHIVES:
            return (accession.upper() or name) + (f".{version}" if version and with_version else "")
        if kind == "gnl":
            return f"{name}:{accession}"
        if kind == "pdb" and name:
            return f"{accession}_{name}"
        return f"{name}{accession}_{version}" if kind == "pat" else accession

    @property
    def bare(self) -> str:
        """The label, unless that would say too little."""
        return self.fasta if self.kind in ("gi", "pir", "prf") else self.label()

    @property
    def rank(self) -> int:
        """Of a record's ids, the one with the lowest rank is shown."""
        lacking = 4 * (not self.version) + 3 * (not self.accession) + 2 * (not self.name)
        return 10 * _RANKS.get(self.kind, 5) + lacking * (self.kind in ARCHIVES)

    @property
    def key(self) -> str:
        """Case is ignored, except in a structure's chain."""
        if self.kind == "pdb":
            return self._replace(accession=self.accession.upper()).label()
        return (self.fasta if self.kind == "gi" else self.label()).upper()

    @property
    def keys(self) -> set[str]:
        """Every key that finds it."""
        if self.kind in ARCHIVES:
            return {self.key, self.label(with_version=False).upper(), self.name.upper()} - {""}
        return {self.key, self.accession.upper()} if self.kind == "pdb" else {self.key}


def parse_ids(text: str, molecule: str = "any") -> tuple[SeqId, ...]:
    """The ids in a header's first word. What is no valid id is a local one, as is another molecule's accession."""
    if "|" in text[:-1][2:4]:
        return _tagged(text.split("|")) or (SeqId("lcl", text),)
    return (_untagged(text, molecule),)


def parse_words(words: list[str], molecule: str) -> list[tuple[SeqId, ...]]:
    """Return `parse_ids` of each word, or nothing for an empty one.

    A block whose words all have one of the commonest forms is parsed by one search, several times faster.
    """
    lines = "\n".join(words)
    if re.match(_ONE_TAGGED, lines) and len(found := re.findall(_ONE_TAGGED, lines)) == len(words):
        return list(zip(_made((kind, accession, name, int(version or 0)) for kind, accession, version, name in found)))
    if re.match(_GI_AND_TAGGED, lines) and len(found := re.findall(_GI_AND_TAGGED, lines)) == len(words):
        gis = _made(("gi", each[0], "", 0) for each in found)
        others = _made((kind, accession, name, int(version or 0)) for _, kind, accession, version, name in found)
        return list(zip(gis, others, strict=True))
    if molecule != "dna" and re.fullmatch(_ALL_UNIPROT, lines):
        return list(zip(_made(zip(repeat("sp"), words, repeat(""), repeat(0)))))
    return [parse_ids(word, molecule) if word else () for word in words]


def _made(fields: Iterable[tuple[str, str, str, int]]) -> Iterable[SeqId]:
    return map(tuple.__new__, repeat(SeqId), fields)  # SeqId() itself takes three times as long


def is_numeric(text: str) -> bool:
    """Whether BLAST+ stores this local id, or this tag of a general one, as a number and not as a string."""
    return text.isdigit() and len(text) <= 10 and text[0] != "0" and int(text) < 2**31


def ordinal_id(oid: int) -> SeqId:
    """Return the id that BLAST+ knows a database's sequence by, if its header was not parsed."""
    return SeqId("gnl", str(oid), "BL_ORD_ID")


def from_fasta(text: str) -> SeqId:
    """The inverse of `SeqId.fasta`."""
    kind, _, rest = text.partition("|")
    return _from_fields(kind, rest.split("|", _FIELDS.get(kind, 1) - 1)) or SeqId("lcl", text)


def keys_for(name: str) -> list[str]:
    """The keys to try in turn for a name that a user gave: an accession, a gi or a full id."""
    if _NUMBER.fullmatch(name):
        return [f"GI|{int(name)}", name]
    return list(dict.fromkeys([parse_ids(name)[0].key, name.upper()]))


def fields_of(key: str) -> set[str]:
    """One of these is the accession or the name of any id that has this key."""
    fields = {key, key.rpartition(".")[0], key.partition(":")[2], key.removeprefix("GI|")}
    if structure := _STRUCTURE.fullmatch(key) or re.match(r"(\w{4})_.{1,4}$", key):
        fields.add(structure[1])
    if patent := _PATENT.fullmatch(key):
        fields.add(patent[1])
    return fields - {""}


def _tagged(pieces: list[str]) -> tuple[SeqId, ...]:
    if len(pieces) == 2 and pieces[0].lower() not in _FIELDS:
        pieces = ["gnl", *pieces]
    ids = []
    while pieces:
        kind, *pieces = pieces
        if (count := _FIELDS.get(kind := kind.lower())) is None:
            return ()
        if kind == "gnl" and pieces and pieces[0].lower() == "dbsnp":
            pieces = [pieces[0], "|".join(pieces[1:])]
        elif count == 2 and kind != "gnl" and [piece.lower() in _FIELDS for piece in pieces[1:3]] == [True, False]:
            count = 1  # the name is left out, and the next id follows
        if (parsed := _from_fields(kind, pieces[:count])) is None:
            return ()
        ids.append(parsed)
        pieces = pieces[count:]
        while pieces and not pieces[0]:
            del pieces[0]
    return tuple(ids)


def _from_fields(kind: str, fields: list[str]) -> SeqId | None:
    first, second, third = *fields, *[""] * (3 - len(fields))
    if kind in ("pir", "prf"):
        return SeqId(kind, first, second) if first or second else None
    if kind in ARCHIVES:
        split = _VERSIONED.fullmatch(first)
        return SeqId(kind, split[1], second, int(split[2] or 0)) if split and (first or second) else None
    if kind in _NUMBERED:
        return SeqId(kind, str(int(first))) if _NUMBER.fullmatch(first) else None
    if kind in ("pat", "pgp"):
        return SeqId("pat", second, first, int(third)) if _NUMBER.fullmatch(third) else None
    if kind == "pdb":
        chain = second.strip() or first[5:] or first[4:]
        return SeqId(kind, first[:4], chain) if len(first) >= 4 else None
    if kind == "gnl":
        return SeqId(kind, second, first) if second else None
    return SeqId(kind, first) if kind == "lcl" and first else None


def _untagged(text: str, molecule: str) -> SeqId:
    split = _VERSIONED.fullmatch(text)
    if split and (archive := archive_of(split[1].upper())):
        parsed = SeqId(archive[0], split[1], "", int(split[2] or 0))
        return parsed if {archive[1], molecule} != {"protein", "dna"} else SeqId("lcl", parsed.label())
    if "." not in text and (structure := _STRUCTURE.fullmatch(text)):
        return SeqId("pdb", structure[1], text[5:] or text[4:].strip("|"))
    if (general := _BARE_DATABASES.fullmatch(text)) and (general[1].upper(), molecule) != ("SRA", "protein"):
        return SeqId("gnl", general[2], general[1])
    return SeqId("lcl", text)
