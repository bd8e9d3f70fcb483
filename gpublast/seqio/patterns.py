"""Read patterns a batch at a time, with no Python object for each one that comes from a tidy file."""

import functools
import io
import itertools
import logging
import os
import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpublast.arrays import line_starts
from gpublast.errors import InputError
from gpublast.kernels.cpu.util.rows import write_rows
from gpublast.kernels.layout import Array, Sequences
from gpublast.seqio import fasta, sources
from gpublast.seqio.alphabets import BASES, DNA, SURE_LENGTH, TEXT, Alphabet, Sample
from gpublast.seqio.blocks import HEADER, LETTERS, LONGEST_RECORD, PLUS, ReadBlock, split_blocks
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import Records, title_lines
from gpublast.seqio.streams import LONGEST_LINE, as_plain_text, encoding_of, whole_lines
from gpublast.seqio.texts import as_bytes
from gpublast.seqio.untidy import heads, layouts
from gpublast.seqio.untidy.tidying import STRAYS, without_primer_marks

PatternSource: TypeAlias = sources.Source | bytes | Iterable[bytes | tuple[str, bytes]]

FOREIGN = 255  # the code of a DNA or protein pattern's letter that can match nothing
_BLOCK = 1 << 20
_JUDGED = 1 << 16  # bytes of the first patterns, which tell their alphabet
_ITEMS = 1 << 12  # patterns in memory that are taken at once
_NO_PATTERN = re.compile(rb'(?m)^(?:(?:Grand )?Total\b.*|[",]+$)')  # a spreadsheet's total, or its empty row
_DEGENERATE = re.compile(rb"(?mi)^[ACGTUN]*+[RYSWKMBDHVI][ACGTUNRYSWKMBDHVI]*+$")
_NOT_LETTERS = bytes(range(256)).translate(None, string.ascii_letters.encode())
_LF = ord("\n")
_log = logging.getLogger("gpublast")


@dataclass(frozen=True)
class Patterns:
    letters: bytes  # as they were written, with one more byte after each pattern
    codes: Sequences  # at the same places
    titles: bytes | None  # with a line break after each
    first: int  # the number of the first one in its input, from 1

    def __len__(self) -> int:
        return len(self.codes.starts) - 1

    def spellings(self) -> list[str]:
        places = itertools.pairwise(self.codes.starts.tolist())
        return [self.letters[start : stop - 1].decode(errors="surrogateescape") for start, stop in places]

    def split(self, keys: Array) -> Iterator["Patterns"]:
        """A batch for each run of equal keys, which are in order."""
        if keys[0] == keys[-1]:
            yield self
            return
        starts = self.codes.starts
        title_starts = line_starts(self.titles or b"")
        for low, high in itertools.pairwise([0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(self)]):
            part = slice(starts[low], starts[high])
            codes = Sequences(self.codes.letters[part], starts[low : high + 1] - starts[low])
            titles = self.titles and self.titles[title_starts[low] : title_starts[high]]
            yield Patterns(self.letters[part], codes, titles, self.first + low)


def read_patterns(source: PatternSource, alphabet: Alphabet) -> Iterator[Patterns]:
    """Batches of one or more patterns. An empty record is a pattern too."""
    given: Any = source
    reader = _Reader(sources.name_of(given), alphabet)
    if not isinstance(source, str | os.PathLike | io.TextIOBase):
        yield from reader.items(source)
    elif alphabet is TEXT:
        yield from reader.raw_lines(sources.read_bytes(given))
    else:
        yield from reader.file(sources.read_text(given))
    if not reader.taken:
        _log.warning("%s: no patterns", reader.name)


@functools.cache
def _encoding(alphabet: Alphabet) -> bytes:
    letters = b"ACGTUacgtu" if alphabet is DNA else string.ascii_letters.encode() + b"*"
    table = np.full(256, FOREIGN, np.uint8)
    table[_LF] = 0
    table[list(letters)] = alphabet.encode(letters)
    return table.tobytes()


def _lines_at(text: bytes, starts: Array, stops: Array) -> bytes:
    return write_rows(np.stack([starts, stops - 1])[None], text, b"")


class _Reader:
    def __init__(self, name: str, alphabet: Alphabet) -> None:
        self.name = name
        self._alphabet = alphabet
        self.taken = 0
        self._warned: set[str] = set()

    def items(self, source: Any) -> Iterator[Patterns]:
        items = iter([source]) if isinstance(source, bytes) else sources.items_of(source)
        while pairs := [self._item(item) for item in itertools.islice(items, _ITEMS)]:
            titles, letters = zip(*pairs, strict=True)
            starts = np.cumsum([0, *(len(pattern) + 1 for pattern in letters)])
            yield self._batch(b"\n".join([*letters, b""]), starts, title_lines(list(titles)))

    def raw_lines(self, blocks: Iterator[bytes]) -> Iterator[Patterns]:
        """Every byte but a line feed is a letter, unless the file is clearly one that Windows saved."""
        head, blocks = heads.split_head(blocks)
        blocks = itertools.chain([head], blocks)
        has_mark = encoding_of(head) in ("utf-8-sig", "utf-16")
        if has_mark or head.count(b"\r\n") == head.count(b"\n") > 0:
            blocks = as_plain_text(blocks, self.name)
        for text in self._whole_lines(blocks):
            yield self._batch(text, line_starts(text))

    def file(self, blocks: Iterator[bytes]) -> Iterator[Patterns]:
        head, blocks = heads.split_head(blocks)
        heads.refuse_foreign(head, self.name)
        whole = itertools.chain([head], blocks)
        if heads.is_for_blocks(head):
            parser = fasta.Parser(self.name, keep_empty=True)
            for block in split_blocks(whole, self.name, _BLOCK):
                yield self._of_tidy_block(block) or self._of_records(parser.parse_block(block))
        elif not heads.starts_with_records(head) and layouts.is_just_lines(head, self.name):
            yield from self._lines(itertools.chain([layouts.without_title(head, self.name)], blocks))
        else:
            found = fasta.parse(whole, self.name, keep_empty=True, is_list=True, room=Room(LONGEST_RECORD))
            yield from map(self._of_records, found)

    def _item(self, item: Any) -> tuple[bytes, bytes]:
        title, letters = item if isinstance(item, tuple) and len(item) == 2 else ("", item)
        if self._alphabet is not TEXT and not isinstance(letters, bytes):
            title, letters = sources.title_and_letters(item)
            letters = "".join(letters.split())
        return as_bytes(" ".join(str(title).split()), "a name"), as_bytes(letters, "a pattern")

    def _whole_lines(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        pieces = (block[start : start + _BLOCK] for block in blocks for start in range(0, len(block), _BLOCK))
        for text in whole_lines(pieces, LONGEST_LINE, lambda: self.name):
            yield text if text.endswith(b"\n") else text + b"\n"

    def _lines(self, blocks: Iterator[bytes]) -> Iterator[Patterns]:
        lines = 0
        for text in self._whole_lines(blocks):
            starts = line_starts(text)
            codes = text.translate(_encoding(self._alphabet))
            is_plain = FOREIGN not in codes or _only_letters(text)
            if is_plain and np.diff(starts).min() > 1 and not text.endswith(b"Total\n"):
                yield self._batch(text, starts, codes=codes)
            elif mended := self._mend(text, lines):
                yield self._batch(mended, line_starts(mended))
            lines += len(starts) - 1

    def _mend(self, text: bytes, lines_before: int) -> bytes:
        """Drop comments, spaces, blank lines, a spreadsheet's total, and the marks of a primer's ends."""
        if re.search(rb"(?m)^[ \t]*\n", text.lstrip(b"\n")):
            self._warn("skipped its blank lines")
        text = without_primer_marks(_NO_PATTERN.sub(b"", STRAYS.sub(b"", text))).translate(None, b" \v\f\x1a")
        for pattern, cause in (
            (rb"(?<=\S)\t+\S", "several columns; give one pattern a line, or FASTA"),
            (rb"(?m)^\t*>", "a FASTA header, after patterns that have none"),
        ):
            if bad := re.search(pattern, text):
                line = lines_before + text.count(b"\n", 0, bad.start()) + 1
                raise InputError(f"{self.name}, line {line}: {cause}")
        return re.sub(rb"\n\n+", b"\n", text.replace(b"\t", b"")).lstrip(b"\n")

    def _of_tidy_block(self, block: ReadBlock) -> Patterns | None:
        """Return the block's patterns, if each has a plain title and then one line of nothing but letters."""
        lines = block.lines
        sizes = lines[:, PLUS] - lines[:, LETTERS]
        if not (sizes.all() and (block.text[lines[:, HEADER] + 1] > ord(" ")).all()):
            return None
        text = block.text.tobytes()
        letters = _lines_at(text, lines[:, LETTERS], lines[:, PLUS])
        if not (text.isascii() and _only_letters(letters) and _count_lines(letters) == block.size):
            return None
        titles = _lines_at(text, lines[:, HEADER] + 1, lines[:, LETTERS])
        return self._batch(letters, np.append(0, sizes.cumsum()), titles)

    def _of_records(self, records: Records) -> Patterns:
        return self._batch(records.letters.replace(b"\0", b"\n"), records.starts, title_lines(records.titles))

    def _batch(self, letters: bytes, starts: Array, titles: bytes | None = None, codes: bytes = b"") -> Patterns:
        codes = codes or (letters if self._alphabet is TEXT else letters.translate(_encoding(self._alphabet)))
        if self._alphabet is not TEXT and not self.taken:
            self._refuse_other_alphabet(Sample(letters[:_JUDGED].translate(None, _NOT_LETTERS)))
        if self._alphabet is not TEXT and (at := codes.find(FOREIGN)) >= 0:
            self._refuse_degenerate(letters, starts)
            number = self.taken + starts.searchsorted(at, "right")
            letter = letters[at:][:4].decode(errors="replace")[0]
            known = "A, C, G and T" if self._alphabet is DNA else "amino acids"
            place = f", first {letter!r} in pattern {number}"
            if self._alphabet is DNA and letter in "Nn":
                place += "; to let N match any base, use 'gpublast map --mismatches 0 --all'"
            self._warn(f"patterns with letters other than {known} match nothing", place)
        patterns = Patterns(letters, Sequences(np.frombuffer(codes, np.uint8), starts), titles, self.taken + 1)
        self.taken += len(patterns)
        return patterns

    def _refuse_other_alphabet(self, sample: Sample) -> None:
        """Counting 0 would say that the patterns are absent, though only a translated search can tell."""
        if self._alphabet is DNA:
            is_other = len(sample.letters) >= SURE_LENGTH and not sample.fits(DNA)
        else:
            is_other = sample.is_surely_dna
        if is_other:
            raise InputError(
                f"{self.name}: this looks like {sample.alphabet}, but the database is {self._alphabet}; "
                "'gpublast search' translates between the two"
            )

    def _refuse_degenerate(self, letters: bytes, starts: Array) -> None:
        """Counting 0 would say that a primer has no site. N alone is let through, since reads and k-mers have it."""
        if self._alphabet is DNA and letters.translate(None, BASES + b"\n") and (found := _DEGENERATE.search(letters)):
            number = self.taken + starts.searchsorted(found.start(), "right")
            raise InputError(
                f"{self.name}: pattern {number}, {found[0][:40].decode()}, has ambiguity codes, which an exact match "
                "cannot follow; 'gpublast map --mismatches 0 --all' finds its sites"
            )

    def _warn(self, message: str, place: str = "") -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s: %s%s", self.name, message, place)


def _only_letters(text: bytes) -> bool:
    letters = np.frombuffer(text, np.uint8)
    return bool((((letters | 32) - ord("a") < 26) | (letters == _LF)).all())


def _count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == _LF))
