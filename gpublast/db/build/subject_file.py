"""The sequences of `subject`, formatted on the fly. Unlike a database's name, this is only ever a file's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.db.build.inputs import Parsed
from gpublast.db.build.opening import ON_THE_FLY_CHUNK, format_on_the_fly
from gpublast.db.database import Database
from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.long_records import Room
from gpublast.seqio.ranges import within
from gpublast.seqio.records import Records
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile


def open_subjects(
    path: Path, alphabet: Alphabet | None, letters: range | None, lcase_masking: bool, as_blast: bool
) -> tuple[Database, Array | None]:
    """Also returns the lengths of the whole sequences, if only a range of each is searched.

    BLAST+ counts an empty record among the subjects. A database holds none, so one unknown letter stands in for it.
    """
    lengths: list[int] = []
    empty_records = 0

    def records() -> Iterator[Records]:
        nonlocal empty_records
        file = BlastFile(path, alphabet) if as_blast and alphabet else path
        blocks = read_records(file, room=Room(ON_THE_FLY_CHUNK, spools=True))
        for block in within(blocks, letters) if letters else blocks:
            if lcase_masking and any(piece != piece.upper() for piece in block.pieces()):
                raise SettingError(f"`lcase_masking` cannot mask the lower-case letters of {path}: give it as `db`")
            lengths.extend(block.lengths or ())
            if alphabet and (count := int((np.diff(block.starts) == 1).sum())):
                empty_records += count
                filled = (each or alphabet.unknown.encode() for each in block.letters.split(b"\0")[:-1])
                block = Records(block.source, block.titles, b"\0".join([*filled, b""]))
            yield block
        if letters and not lengths:
            raise InputError(f"{path}: no sequences reach letter {letters.start + 1}")

    source = Parsed(str(path), records(), as_blast)
    database = format_on_the_fly(source, str(path), type=alphabet.name if alphabet else "auto", title=str(path))
    database.letters = max(database.letters - empty_records, 1)
    return database, np.array(lengths) if letters else None
