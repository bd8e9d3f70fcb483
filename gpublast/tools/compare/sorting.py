"""Sort the rows of two files together, in bounded memory. SQLite does it, in temporary files that have no names."""

import contextlib
import errno
import sqlite3
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from gpublast.tools.compare.rows import Row

_CACHE_KB = 16_000  # for the table, and again for each thread that sorts
_MOST_THREADS = 8
_COLUMNS = "query, subject, place, side, scores"

Sorted: TypeAlias = tuple[str, str, str, int, str]  # the side is the file's number, and tabs part the scores


def sorted_rows(sides: Iterable[Iterable[Row]], threads: int) -> Iterator[Sorted]:
    try:
        with contextlib.closing(sqlite3.connect("")) as store:
            store.executescript(
                f"PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; PRAGMA cache_size = -{_CACHE_KB};"
                f"PRAGMA threads = {min(threads, _MOST_THREADS) - 1}; CREATE TABLE rows ({_COLUMNS})"
            )
            for side, rows in enumerate(sides):
                flat = ((query, subject, place, side, "\t".join(scores)) for query, subject, place, scores in rows)
                store.executemany("INSERT INTO rows VALUES (?, ?, ?, ?, ?)", flat)
            yield from store.execute(f"SELECT * FROM rows ORDER BY {_COLUMNS}")
    except sqlite3.OperationalError as error:
        raise OSError(errno.EIO, f"{error}; set TMPDIR to a folder with room", "temporary files") from None
