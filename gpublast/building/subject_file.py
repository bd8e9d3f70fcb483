"""The sequences of `subject`, formatted on the fly. Unlike a database's name, this is only ever a file's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.building.opening import format_on_the_fly
from gpublast.database.reader import Database
from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.sequences.ranges import within
from gpublast.sequences.records import decode_title
from gpublast.sequences.sources import read_records
from gpublast.setting_values import location
from gpublast.settings import Settings


def open_subjects(path: Path, type: str, settings: Settings) -> tuple[Database, Array | None]:
    """Also returns the lengths of the whole sequences, if only a range of each is searched."""
    letters = location(settings, "subject_loc")
    lengths: list[int] = []

    def records() -> Iterator[tuple[str, str]]:
        for block in within(read_records(path), letters):
            if settings.lcase_masking and block.letters != block.letters.upper():
                raise SettingError(f"`lcase_masking` cannot mask the lower-case letters of {path}: give it as `db`")
            lengths.extend(block.lengths or ())
            yield from zip(map(decode_title, block.titles), block.letters.decode().split("\0"), strict=False)
        if not lengths:
            raise InputError(f"{path}: no sequences" + f" reach letter {letters.start + 1}" * bool(letters.start))

    is_whole = settings.subject_loc is None and not settings.lcase_masking and path.is_file()
    database = format_on_the_fly(path if is_whole else records(), str(path), type=type, title=str(path))
    return database, np.array(lengths) if settings.subject_loc else None
