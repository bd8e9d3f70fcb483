"""What makeblastdb needs of a Bioseq, which is NCBI's record of one sequence, and of the sets that it lies in."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Piece(NamedTuple):
    length: int
    coding: str
    data: bytes | str | None  # a gap has none


class Descriptors:
    """Those of one Bioseq or one set."""

    def __init__(self) -> None:
        self.first: dict[str, Any] = {}  # of each kind; a user's object goes by its type
        self.taxid = 0

    def add(self, kind: str, value: Any) -> None:
        if kind == "user" and (kind := dict(value)["type"][1]) not in ("Unverified", "TpaAssembly"):
            return
        self.first.setdefault(kind, value)
        if kind in ("source", "org") and not self.taxid:
            tags = map(dict, dict(dict(value)["org"] if kind == "source" else value).get("db", ()))
            self.taxid = next((each["tag"][1] for each in tags if (each["db"], each["tag"][0]) == ("taxon", "id")), 0)
            if not 0 <= self.taxid < 2**31:
                raise ValueError(f"{self.taxid} is no taxid")


@dataclass(eq=False, repr=False)
class Bioseq:
    levels: list[Descriptors]  # its own, and then those of each set around it
    ids: list[Any] = field(default_factory=list)
    is_protein: bool = False
    is_circular: bool = False
    is_delta: bool = False
    pieces: list[Piece] = field(default_factory=list)
    protein: dict[str, Any] = field(default_factory=dict)  # the Prot-ref that names it
    _protein_rank: tuple[int, bool] = (-1, False)

    @property
    def taxid(self) -> int:
        return next((each.taxid for each in self.levels if each.first.keys() & {"source", "org"}), 0)

    def nearest(self, kind: str) -> dict[str, Any]:
        """Return the members of the nearest descriptor of this kind, if there is one."""
        return next((dict(each.first[kind]) for each in self.levels if kind in each.first), {})

    def add_feature(self, feature: dict[str, Any]) -> None:
        """The longest protein names it, and one that is not processed comes before one that is."""
        kind, value = feature["data"]
        shape, place = feature["location"]
        if kind == "prot":
            length = sum(piece.length for piece in self.pieces) if shape == "whole" else 0
            if shape == "int":
                length = dict(place)["to"] - dict(place)["from"] + 1
            if (rank := (length, dict(value).get("processed", "not-set") == "not-set")) > self._protein_rank:
                self.protein = dict(value)
                self._protein_rank = rank
