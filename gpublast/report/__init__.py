"""Private. One writer for each output format."""

import re
from typing import Protocol

from gpublast.errors import SettingError
from gpublast.pipeline.results import Round
from gpublast.report.pairwise import PairwiseWriter
from gpublast.report.tabular import CommentedWriter, TabularWriter
from gpublast.report.text import Heading


class Writer(Protocol):
    def start(self) -> str: ...

    def text(self, found: Round) -> str: ...

    def finish(self, queries: int) -> str: ...


def make_writer(outfmt: int | str, heading: Heading) -> Writer:
    """`outfmt` is a format's number and, for a table, its columns, as BLAST+ takes them."""
    number, *words = re.split(r"\s+", str(outfmt).strip())
    if number == "0" and not words:
        return PairwiseWriter(heading)
    if number in ("6", "7"):
        return TabularWriter(words) if number == "6" else CommentedWriter(words, heading)
    raise SettingError(f"`outfmt` must be 0, or 6 or 7 with any columns, not {outfmt!r}")
