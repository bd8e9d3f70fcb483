"""Read untidy FASTA as BLAST+ does: it drops what is not a residue, and takes all the rest for sequence."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gpublast.errors import BLAST_WARNS_TOO
from gpublast.seqio.accessions import archive_of
from gpublast.seqio.alphabets import DNA, Alphabet
from gpublast.seqio.untidy.heads import first_mark
from gpublast.seqio.untidy.tidying import LETTERS, SPACES, Tidier, split_records

_BASES = b"ACGTURYSWKMBDHVNacgturyswkmbdhvn"
_COMMENTS = re.compile(rb"(?m)^[ \t]*[!#].*|;.*")
_FIRST_LINE = re.compile(rb"\s*(.*)")
_JUDGED = 70  # bytes of a record's first line


@dataclass(frozen=True, eq=False, repr=False)
class BlastFile:
    """The path of a file that is to be read as BLAST+ would read it."""

    path: Path
    alphabet: Alphabet
    is_for_makeblastdb: bool = False  # and not a search's queries or subjects
    on_empty: Callable[[int, bytes], None] | None = None  # takes the number and title of a record that is left out

    def __fspath__(self) -> str:
        return str(self.path)


class BlastTidier(Tidier):
    """What BLAST+ would refuse is read by our own rules, which either mend it or name the cause.

    A search drops hyphens. makeblastdb makes them N in DNA, and keeps them in a protein, where they match nothing.
    """

    def __init__(self, name: str, file: BlastFile) -> None:
        super().__init__(name)
        self._file = file
        self.plain = _BASES if file.alphabet is DNA else LETTERS
        self.unknown = file.alphabet.unknown.encode()
        self.keeps_indents = file.is_for_makeblastdb
        kept = self.plain + b"-" * file.is_for_makeblastdb
        self._dropped = bytes(range(256)).translate(None, kept)
        self._stored = bytes.maketrans(b"-", b"N" if file.alphabet is DNA else b"-")

    def takes_as_it_is(self, head: bytes) -> bool:
        """BLAST+ would look an accession up, and we cannot."""
        if mark := first_mark(head):
            return mark == b">"
        body = _COMMENTS.sub(b"", head)
        is_accession = archive_of(_first_line(body).decode("latin-1").partition(".")[0].upper())
        return not (self._file.is_for_makeblastdb or is_accession) and self._is_plausible(body)

    def must_mend(self, text: bytes, others: bytes) -> bool:
        return bool(others.translate(None, SPACES))

    def mend(self, text: bytes, lines_before: int) -> tuple[list[bytes], bytes]:
        titles, bodies = split_records(text, self.keeps_indents)
        bodies = [_COMMENTS.sub(b"", body) for body in bodies]
        if self.is_fastq or not all(map(self._is_plausible, bodies)):
            return super().mend(text, lines_before)
        sequences = [body.translate(self._stored, self._dropped) for body in bodies]
        if sum(map(len, sequences)) < sum(len(body.translate(None, SPACES)) for body in bodies):
            self.warn_once(f"dropped the characters that are not letters of {self._file.alphabet}", BLAST_WARNS_TOO)
        return titles, b"\0".join([*sequences, b""])

    def _is_plausible(self, body: bytes) -> bool:
        """BLAST+ refuses a record if its first line has an odd character for every three letters."""
        line = _first_line(body)[:_JUDGED]
        letters = len(line) - len(line.translate(None, LETTERS + b"-" * self._file.is_for_makeblastdb))
        odd = len(line.translate(None, LETTERS + SPACES + b"-0123456789"))
        return not odd or odd < letters // 3 or (len(line) <= 3 and odd <= letters)


def _first_line(body: bytes) -> bytes:
    line = _FIRST_LINE.match(body)
    return line[1].rstrip() if line else b""
