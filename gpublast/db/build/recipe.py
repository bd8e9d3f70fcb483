"""What a build stores beside the letters: as asked for, or as the database that it adds to has it."""

import dataclasses
from dataclasses import dataclass

from gpublast.db.hdf5.qualities import CODINGS
from gpublast.db.index.options import IndexOptions
from gpublast.db.store import Store
from gpublast.errors import SettingError
from gpublast.seqio.alphabets import DNA, TEXT, Alphabet


@dataclass(frozen=True)
class Recipe:
    indexes: frozenset[str]
    q: int | None
    codec: str | None
    compact: bool
    threads: int | None
    parse_seqids: bool
    has_taxid: bool
    has_taxid_map: bool
    qualities: str | None

    def check(self, alphabet: Alphabet | None) -> None:
        """Refuse what cannot work with this alphabet, or with any if it is not yet known."""
        IndexOptions(self.indexes, self.q, self.codec, self.compact, self.threads).check(alphabet)
        if self.has_taxid_map and not self.has_taxid and not self.parse_seqids:
            raise SettingError("`taxid_map` needs `parse_seqids`")
        if alphabet is TEXT and (self.parse_seqids or self.has_taxid):
            raise SettingError("a text database has no ids to parse, and no taxids")
        if self.qualities not in (None, *CODINGS):
            raise SettingError(f"`qualities` must be binned or exact, not {self.qualities!r}")
        if self.qualities and alphabet not in (None, DNA):
            raise SettingError(f"`qualities` are kept for DNA, not for {alphabet}")

    def following(self, old: Store, name: str) -> "Recipe":
        """With the old database's settings. Those that were given must agree with them."""
        indexes = old.manifest.indexes
        kinds = frozenset("qgram" if name == "sampled" else name for name in indexes)
        has_seqids = old.members[0].chunks[0].has_seqids
        qgram = indexes.get("qgram", {})
        fm = indexes.get("fm", {})
        own = {
            "q": qgram.get("q"),
            "codec": qgram.get("codec"),
            "compact": fm.get("compact", False),
            "parse_seqids": has_seqids,
            "qualities": old.quality_coding,
        }
        if unknown := sorted(kinds - {"qgram", "fm"}):
            raise SettingError(f"{name} has a {unknown[0]} index, which only a newer gpublast can append to")
        faults = [f"without `index` {index}" for index in sorted(self.indexes - kinds)]
        for key, value in own.items():
            if (given := getattr(self, key)) is not None and given is not False and given != value:
                faults.append(f"with `{key}` {value}" if value else f"without `{key}`")
        if self.has_taxid_map and not has_seqids:
            faults.append("without the `parse_seqids` that `taxid_map` needs")
        if faults:
            raise SettingError(f"{name} was made {faults[0]}, and `append` cannot change that; format it again")
        return dataclasses.replace(self, indexes=kinds, **own)
