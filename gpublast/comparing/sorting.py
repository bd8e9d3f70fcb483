"""Sort the rows of two files together, in bounded memory. SQLite does it, in temporary files that have no names."""

import contextlib
import errno
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any

from gpublast.comparing.rows import Place, Row, Scores

_CACHE_KB = 16_000  # for the table, and again for each thread that sorts
_MOST_THREADS = 8
_COLUMNS = ("query", "subject", *Place._fields, "side", *Scores._fields)
PAIR, PLACE, SIDE, SCORES = slice(2), slice(2, 7), 7, slice(8, None)


def sorted_rows(sides: Iterable[Iterable[Row]], threads: int) -> Iterator[tuple[Any, ...]]:
    """Flat tuples of `PAIR`, `PLACE`, `SIDE` (the file's number) and `SCORES`, in the order of all of these."""
    columns = ", ".join(_COLUMNS)
    try:
        with contextlib.closing(sqlite3.connect("")) as store:
            store.executescript(
                f"PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; PRAGMA cache_size = -{_CACHE_KB};"
                f"PRAGMA threads = {min(threads, _MOST_THREADS) - 1}; CREATE TABLE rows ({columns})"
            )
            for side, rows in enumerate(sides):
                flat = ((query, subject, *place, side, *scores) for query, subject, place, scores in rows)
                store.executemany(f"INSERT INTO rows VALUES ({', '.join('?' * len(_COLUMNS))})", flat)
            yield from store.execute(f"SELECT * FROM rows ORDER BY {columns}")
    except sqlite3.OperationalError as error:
        raise OSError(errno.EIO, f"{error}; set TMPDIR to a folder with room", "temporary files") from None
