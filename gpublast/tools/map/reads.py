"""Turn blocks of reads into the arrays that the kernels of `map` and `reads overlap` take."""

import itertools
import logging
from collections.abc import Iterator

import numpy as np

from gpublast.arrays import line_starts
from gpublast.errors import InputError
from gpublast.kernels.cpu.map.map_encode import encode_reads
from gpublast.kernels.cpu.map.map_layout import UNCALLED, Reads
from gpublast.kernels.layout import COMPLEMENTS, Array
from gpublast.seqio import fasta, sources
from gpublast.seqio.blocks import LONGEST_RECORD, PLUS, ReadBlock, split_blocks
from gpublast.seqio.long_records import Room
from gpublast.seqio.phred import QualityScale
from gpublast.seqio.records import Records, decode_title, id_of
from gpublast.seqio.untidy import heads

LONGEST = 10_000
_BLOCK = 1 << 22  # bytes
_COMPLEMENTS = (COMPLEMENTS.tobytes() + bytes([UNCALLED])).ljust(256, b"\0")
_log = logging.getLogger("gpublast")


class ReadFile:
    """One input of DNA reads, in any layout that sequences may have."""

    def __init__(self, source: sources.Source) -> None:
        self.name = sources.name_of(source)
        self.count = 0  # of the reads that were accepted
        self._source = source
        self._parser = fasta.Parser(self.name, keep_empty=True)

    def blocks(self, size: int) -> Iterator[ReadBlock]:
        """Yield blocks of about so many bytes. Each is to be passed to `accept`, in order."""
        head, texts = heads.split_head(sources.read_text(self._source))
        heads.refuse_foreign(head, self.name)
        texts = itertools.chain([head], texts)
        if not heads.is_for_blocks(head):
            found = fasta.parse(texts, self.name, keep_empty=True, is_list=True, room=Room(LONGEST_RECORD))
            texts = map(_as_fasta, found)
        return split_blocks(texts, self.name, size)

    def accept(self, block: ReadBlock, reads: Reads | None) -> Reads:
        """Take what `encoded` gave for the block. Return its reads, tidied if need be and each with an id."""
        if reads is None:
            if not block.is_fastq:
                text = _as_fasta(self._parser.parse_block(block))
                block = _as_one_block(text, self.name, self.count)
            reads, row, at = _encode(block)
            if row < block.size:
                letter = block.text[at : at + 4].tobytes().decode(errors="replace")[0]
                what = "a DNA letter" if at < block.lines[row, PLUS] else "a quality"
                raise InputError(f"{block.place(row)}: {letter!r} is not {what}")
        before = self.count
        self.count += len(reads.starts) - 1
        if has_plain_names(reads):
            return reads
        names = reads.names.tobytes()
        ranges = enumerate(itertools.pairwise(reads.name_starts.tolist()), before + 1)
        return renamed(reads, [id_of(decode_title(names[a:b])) or f"Query_{number}" for number, (a, b) in ranges])

    def warn_if_empty(self) -> None:
        if not self.count:
            _log.warning("%s: no reads", self.name)


def read_blocks(source: sources.Source, errors: int) -> Iterator[Reads]:
    """Yield the reads for `map`, with both strands. A read must be longer than its `errors`, or else empty."""
    file = ReadFile(source)
    scale = QualityScale(file.name)
    for block in file.blocks(_BLOCK):
        reads = file.accept(block, encoded(block))
        lengths = np.diff(reads.starts)
        if (is_unfit := (lengths > LONGEST) | ((lengths > 0) & (lengths <= errors))).any():
            unfit = int(is_unfit.argmax())
            limits = f"map takes reads of {errors + 1} to {LONGEST:,}"
            raise InputError(f"{file.name}: {name_at(reads, unfit)[:60]} has {lengths[unfit]:,} letters; {limits}")
        qualities = scale.as_phred_33(reads.qualities.copy())
        yield reads._replace(codes=_both_strands(reads.codes), qualities=qualities, names=reads.names.copy())
    file.warn_if_empty()


def encoded(block: ReadBlock) -> Reads | None:
    """Return the forward strands of the block's reads, unless it has a byte that must be tidied or refused."""
    reads, count, _ = _encode(block)
    return reads if count == block.size else None


def has_plain_names(reads: Reads) -> bool:
    """Whether every read has an id, and all are in ASCII."""
    return bool(np.diff(reads.name_starts).all() and reads.names.max(initial=0) < 128)


def name_at(reads: Reads, number: int) -> str:
    return reads.names[reads.name_starts[number] : reads.name_starts[number + 1]].tobytes().decode()


def part_of(reads: Reads, start: int, stop: int) -> Reads:
    return reads._replace(starts=reads.starts[start : stop + 1], name_starts=reads.name_starts[start : stop + 1])


def renamed(reads: Reads, ids: list[str]) -> Reads:
    names = [name.encode() for name in ids]
    joined = np.frombuffer(bytearray().join(names), np.uint8)
    return reads._replace(names=joined, name_starts=np.cumsum([0, *map(len, names)]))


def _encode(block: ReadBlock) -> tuple[Reads, int, int]:
    """Return the reads before the first odd byte, how many they are, and where that byte is."""
    codes, qualities, names = np.empty((3, len(block.text)), np.uint8)
    starts, name_starts = np.empty((2, block.size + 1), np.int64)
    room = Reads(codes, qualities, starts, names, name_starts)
    count, at = encode_reads(block.text, block.lines, block.is_fastq, room)
    end = starts[count]
    reads = Reads(codes[:end], qualities[: end * block.is_fastq], starts, names[: name_starts[count]], name_starts)
    return reads, count, at


def _as_fasta(records: Records) -> bytes:
    sequences = records.letters.split(b"\0")
    return b"".join(map(b">%b\n%b\n".__mod__, zip(records.titles, sequences, strict=False)))


def _as_one_block(fasta_text: bytes, name: str, before: int) -> ReadBlock:
    """Take the text that `_as_fasta` gave for the records that follow so many others."""
    starts = line_starts(fasta_text)
    lines = np.column_stack([starts[:-1:2], starts[1::2], starts[2::2]])
    return ReadBlock(name, range(before + 1, before + len(lines) + 1), np.frombuffer(fasta_text, np.uint8), lines)


def _both_strands(codes: Array) -> Array:
    return np.concatenate([codes, np.frombuffer(codes.tobytes().translate(_COMPLEMENTS)[::-1], np.uint8)])
