"""Recast FASTQ as FASTA, with the qualities blanked out so that line numbers stay true."""

import itertools
from collections.abc import Iterator

from gpublast.errors import InputError
from gpublast.seqio.streams import TruncatedError

_QUALITIES = bytes(range(ord("!"), ord("~") + 1))
_LETTERS = bytes(filter(lambda code: chr(code).isalpha(), _QUALITIES))


def is_fastq(head: bytes) -> bool:
    return head.lstrip().startswith(b"@")


class Fastq:
    """Letters and qualities may each take several lines. Any lines before are of records that take four."""

    def __init__(self, name: str, keep_qualities: bool, lines_before: int) -> None:
        self._name, self._keeps, self._lines_before = name, keep_qualities, lines_before
        self._record = lines_before // 4 + 1  # the one that is being read
        self.qualities = b""  # if they are kept: those of the piece that was last yielded

    def as_fasta(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Pieces of whole records."""
        try:
            yield from self._pieces(blocks)
        except TruncatedError as error:
            raise InputError(f"{error} near record {self._record}") from None

    def _pieces(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        number, rest, lines, keeps = self._lines_before, b"", [b""], self._keeps
        letters: int | None = None  # in the current record; None between records
        qualities: list[bytes] = []
        in_qualities, whole, whole_qualities = False, 1, 0
        for block in itertools.chain(blocks, [b"\n"]):
            *complete, rest = (rest + block).split(b"\n")
            for line in complete:
                number, line = number + 1, line.strip()
                if letters is None:
                    if line and not line.startswith(b"@"):
                        raise self._fault(number, "a FASTQ record must start with '@'")
                    if line:
                        letters, line = 0, b">" + line[1:]
                elif in_qualities:
                    if (letters := letters - len(line)) < 0:
                        raise self._fault(number, "a FASTQ record's qualities and letters differ in number")
                    if keeps:
                        qualities.append(self._only(_QUALITIES, line, number, "a quality"))
                    line = b""
                elif line.startswith(b"+"):
                    in_qualities, line = True, b""
                else:
                    letters += len(line)
                    if keeps and not line.isalpha():  # the parser would drop a gap or a digit, but not its quality
                        self._only(_LETTERS, line, number, "a base")
                lines.append(line)
                if in_qualities and letters == 0:
                    in_qualities, letters, whole, whole_qualities = False, None, len(lines), len(qualities)
                    self._record += 1
            self.qualities = b"".join(qualities[:whole_qualities])
            yield b"\n".join(lines[:whole])
            lines, whole, qualities, whole_qualities = [b"", *lines[whole:]], 1, qualities[whole_qualities:], 0
        if letters is not None:
            raise self._fault(number, "the last FASTQ record is truncated")

    def _only(self, allowed: bytes, line: bytes, number: int, what: str) -> bytes:
        if others := line.translate(None, allowed):
            raise self._fault(number, f"{others.decode(errors='replace')[0]!r} is not {what}")
        return line

    def _fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._name}, line {line}: {cause} (record {self._record})")
