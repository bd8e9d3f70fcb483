"""Choose the half of the q-gram index that serves a word size."""

from typing import Protocol

from gpublast.db.index.files import Part
from gpublast.db.index.stored import indexes_of
from gpublast.db.store import Store
from gpublast.kernels.layout import Array


class WordIndex(Protocol):
    """Letters are a batch's contexts end to end, as uint8 codes. A code that is not a definite letter is in no word."""

    letters_read: int  # of the database, by the joins so far

    def join(self, letters: Array, word_size: int) -> Array:
        """Sorted, disjoint (start, stop) positions, each within a sequence. Every word that occurs starts in one."""

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]:
        """About how many seconds `join` would take, and the share of the database's letters that it would return."""


def serving(store: Store, word_size: int) -> tuple[str, list[Part]] | None:
    """Return the name and the parts of the best index for these words, if there is one. This loads no kernel."""
    indexes = indexes_of(store, "qgram")
    if "sampled" in indexes and word_size >= indexes["sampled"][0].facts["word_size"]:
        return "sampled", indexes["sampled"]
    return ("qgram", indexes["qgram"]) if "qgram" in indexes else None


def open_index(store: Store, word_size: int) -> WordIndex | None:
    """Open the best index for these words, if there is one."""
    match serving(store, word_size):
        case "sampled", parts:
            from gpublast.db.index.sampled.join import SampledIndex

            return SampledIndex(store, parts)
        case "qgram", parts:
            from gpublast.db.index.qgram.join import QgramIndex

            return QgramIndex(store, parts)
    return None
