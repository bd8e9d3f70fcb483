"""Which indexes a build is asked for, and their settings. This needs no numba."""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

from gpublast.db.index.qgram.layout import check_options
from gpublast.errors import SettingError
from gpublast.seqio.alphabets import Alphabet

KINDS = ("qgram", "fm")


def index_names(index: str | Sequence[str] | None) -> frozenset[str]:
    """Return the kinds of index that a user named, alone or in a list."""
    names = [] if index is None else [index] if isinstance(index, str) or not isinstance(index, Sequence) else [*index]
    for name in names:
        if name not in KINDS:
            raise SettingError(f"`index` must be qgram or fm, not {name!r}")
    return frozenset(names)


class IndexOptions(NamedTuple):
    names: frozenset[str]
    q: int | None
    codec: str | None
    compact: bool
    threads: int | None

    @classmethod
    def of(
        cls, index: str | Sequence[str] | None, q: int | None, codec: str | None, compact: bool, threads: int | None
    ) -> "IndexOptions":
        """Take the settings as a user gave them."""
        return cls(index_names(index), q, codec, compact, threads)

    def check(self, alphabet: Alphabet | None) -> None:
        """Refuse what cannot work with this alphabet, or with any if it is not yet known."""
        if self.compact and "fm" not in self.names:
            raise SettingError("`compact` is a setting of the FM-index: add `index` fm")
        if self.threads is not None and not (isinstance(self.threads, numbers.Integral) and self.threads >= 1):
            raise SettingError(f"`threads` must be 1 or more, not {self.threads!r}")
        check_options("qgram" if "qgram" in self.names else None, self.q, self.codec, alphabet)
