"""What a report needs that follows from all its queries together.

Writers remember nothing from one query to the next, so their text can be written in any number of shards and runs.
A finisher then takes the whole, in whole lines.
"""

import itertools
import re
import shutil
import tempfile
from typing import TextIO

_IN_MEMORY = 1 << 22


class Finisher:
    """This one changes nothing."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, text: str) -> None:
        self._file.write(text)

    def close(self) -> None:
        pass


class _XmlRounds(Finisher):
    """PSI-BLAST's XML numbers its rounds through all the queries."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._numbers = file, itertools.count(1)

    def write(self, text: str) -> None:
        self._file.write(re.sub(r"(?<=<Iteration_iter-num>)\d+", lambda _: str(next(self._numbers)), text))


class _CommentedRounds(Finisher):
    """The last line of its format 7 counts rounds as queries."""

    _rounds = 0

    def write(self, text: str) -> None:
        self._rounds += len(re.findall(r"(?m)^# Iteration: \d+$", text))
        self._file.write(re.sub(r"(?m)(?<=^# BLAST processed )\d+", str(self._rounds), text))


class _SamHeader(Finisher):
    """The header lists the references that have hits, so the rows wait in a temporary file until all are known.

    The writer gives a reference as a line of @SQ, a key, a name and a length, and puts that key in its rows.
    """

    def __init__(self, file: TextIO) -> None:
        self._file, self._header = file, list[str]()
        self._names, self._lengths = dict[str, str](), dict[str, str]()
        self._rows = tempfile.SpooledTemporaryFile(_IN_MEMORY, "w+", encoding="ascii", prefix="gpublast-")  # noqa: SIM115

    def write(self, text: str) -> None:
        rows = []
        for line in text.splitlines(keepends=True):
            if not line.startswith("@"):
                read, flags, key, rest = line.split("\t", 3)
                rows.append(f"{read}\t{flags}\t{self._names[key]}\t{rest}")
            elif line.startswith("@SQ"):
                self._add(*line.split()[1:])
            else:
                self._header.append(line)
        self._rows.write("".join(rows))

    def close(self) -> None:
        references = (f"@SQ\tSN:{name}\tLN:{length}\n" for name, length in self._lengths.items())
        self._file.writelines(itertools.chain(self._header[:1], references, self._header[1:]))
        with self._rows:
            self._rows.seek(0)
            shutil.copyfileobj(self._rows, self._file)

    def _add(self, key: str, name: str, length: str) -> None:
        """SAM allows no name twice."""
        if key not in self._names:
            while name in self._lengths:
                name = f"{name}_{len(self._lengths) + 1}"
            self._names[key], self._lengths[name] = name, length


FINISHERS: dict[str, type[Finisher]] = {"xml": _XmlRounds, "comments": _CommentedRounds, "sam": _SamHeader}


def finishing(name: str | None, file: TextIO) -> Finisher:
    return (FINISHERS[name] if name else Finisher)(file)
