"""The sequences of `subject`, formatted on the fly. Unlike a database's name, this is only ever a file's."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.arrays import runs_of
from gpublast.db.build.inputs import Parsed
from gpublast.db.build.opening import ON_THE_FLY_CHUNK, format_on_the_fly
from gpublast.db.database import Database
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.long_records import Room
from gpublast.seqio.ranges import within
from gpublast.seqio.records import Records
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile


class SubjectFile(NamedTuple):
    database: Database
    lengths: Array | None = None  # of the whole sequences, if only a range of each is searched
    lower_case: Array | None = None  # if it masks and there is any: rows of a sequence, and a run's start and stop


def open_subjects(
    path: Path, alphabet: Alphabet | None, letters: range | None, lcase_masking: bool, as_blast: bool
) -> SubjectFile:
    """BLAST+ counts an empty record among the subjects. A database holds none, so one unknown letter stands in."""
    lengths: list[int] = []
    runs = [np.empty((0, 3), np.int64)]
    sequences = empty_records = 0

    def records() -> Iterator[Records]:
        nonlocal sequences, empty_records
        file = BlastFile(path, alphabet) if as_blast and alphabet else path
        blocks = read_records(file, room=Room(ON_THE_FLY_CHUNK, spools=True))
        for block in within(blocks, letters) if letters else blocks:
            if lcase_masking:
                runs.append(_lower_case(block, sequences))
            sequences += len(block.titles)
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
    lower_case = np.concatenate(runs)
    return SubjectFile(database, np.array(lengths) if letters else None, lower_case if len(lower_case) else None)


def _lower_case(block: Records, first: int) -> Array:
    """Return the rows of a block whose first sequence has this number. A run may go on from one piece to the next."""
    edges = []
    before = 0
    for piece in block.pieces():
        edges.append(before + runs_of(np.frombuffer(piece, np.uint8) >= ord("a")).ravel())
        before += len(piece)
    places, counts = np.unique(np.concatenate(edges), return_counts=True)
    runs = places[counts == 1].reshape(-1, 2)
    owners = block.starts.searchsorted(runs[:, 0], "right") - 1
    return np.column_stack([first + owners, runs - block.starts[owners, None]])
