"""Read FASTA or FASTQ into arrays, a block at a time, with qualities and with no object for each read."""

import itertools
import logging
from collections.abc import Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.kernels.cpu.map import map_parse
from gpublast.kernels.cpu.map.map_layout import UNCALLED, Reads
from gpublast.kernels.layout import COMPLEMENTS, Array
from gpublast.seqio import fasta, sources
from gpublast.seqio.phred import QualityScale
from gpublast.seqio.records import Records, decode_title, id_of

LONGEST = 10_000
_LONGEST_RECORD = 1 << 24  # bytes of FASTQ that are held while a record is unfinished
_COMPLEMENTS = (COMPLEMENTS.tobytes() + bytes([UNCALLED])).ljust(256, b"\0")
FAULTS = {
    map_parse.CUT_SHORT: "the last FASTQ record is truncated",
    map_parse.BAD_START: "a FASTQ record must start with '@'",
    map_parse.BAD_LETTER: "{!r} is not a DNA letter",
    map_parse.BAD_QUALITY: "{!r} is not a quality",
    map_parse.UNEVEN: "a FASTQ record's qualities and letters differ in number",
}
_log = logging.getLogger("gpublast")


def read_blocks(source: sources.Source, errors: int) -> Iterator[Reads]:
    """A read must be longer than its `errors`, or else empty."""
    name, count = sources.name_of(source), 0
    for block in _parse(source, name):
        if not (lengths := np.diff(block.starts)).size:
            continue
        reads = with_plain_names(block, count)
        if (is_unfit := (lengths > LONGEST) | ((lengths > 0) & (lengths <= errors))).any():
            unfit = int(is_unfit.argmax())
            limits = f"map takes reads of {errors + 1} to {LONGEST:,}"
            raise InputError(f"{name}: {name_at(reads, unfit)[:60]} has {lengths[unfit]:,} letters; {limits}")
        count += len(lengths)
        yield reads
    if not count:
        _log.warning("%s: no reads", name)


def name_at(reads: Reads, number: int) -> str:
    return reads.names[reads.name_starts[number] : reads.name_starts[number + 1]].tobytes().decode()


def part_of(reads: Reads, start: int, stop: int) -> Reads:
    return reads._replace(starts=reads.starts[start : stop + 1], name_starts=reads.name_starts[start : stop + 1])


def _parse(source: sources.Source, name: str) -> Iterator[Reads]:
    blocks = sources.read_text(source)
    head = next(blocks, b"")
    return (_fastq if head.lstrip().startswith(b"@") else _fasta)(itertools.chain([head], blocks), name)


def _fastq(blocks: Iterator[bytes], name: str) -> Iterator[Reads]:
    scale = QualityScale(name)
    rest, lines = b"", 1
    for block in itertools.chain(blocks, [b""]):
        text = rest + (block or b"\n")
        reads, taken, fault, at = _split(text[: text.rfind(b"\n") + 1], is_fastq=True)
        if fault != map_parse.WHOLE and (fault != map_parse.CUT_SHORT or not block):
            line, letter = lines + text.count(b"\n", 0, at), text[at : at + 4].decode(errors="replace")[0]
            raise InputError(f"{name}, line {line}: {FAULTS[fault].format(letter)}")
        rest, lines = text[taken:], lines + text.count(b"\n", 0, taken)
        yield reads._replace(qualities=scale.as_phred_33(reads.qualities))
        if len(rest) > _LONGEST_RECORD:
            raise InputError(f"{name}, line {lines}: this read is past the limit of {LONGEST:,} letters")


def _fasta(blocks: Iterator[bytes], name: str) -> Iterator[Reads]:
    """From the first block with anything unusual in it, the parser that every command shares takes over."""
    rest, lines = b"", 0
    for block in blocks:
        rest += block
        cut = rest.rfind(b"\n>") + 1
        reads, _, fault, _ = _split(rest[:cut], is_fastq=False)
        if not cut or fault != map_parse.WHOLE:
            break
        rest, lines = rest[cut:], lines + rest.count(b"\n", 0, cut)
        yield reads
    others = itertools.chain([rest], blocks)
    yield from map(from_records, fasta.parse(others, name, keep_empty=True, lines_before=lines, is_list=True))


def _split(text: bytes, is_fastq: bool) -> tuple[Reads, int, int, int]:
    codes, qualities, names = np.empty((3, len(text)), np.uint8)
    starts, name_starts = np.empty((2, text.count(b"@" if is_fastq else b">") + 1), np.int64)
    room = Reads(codes, qualities, starts, names, name_starts)
    count, taken, fault, at = map_parse.split_reads(np.frombuffer(text, np.uint8), is_fastq, room)
    codes, qualities, names = codes[: starts[count]], qualities[: starts[count] * is_fastq], names[: name_starts[count]]
    reads = Reads(_both_strands(codes), qualities.copy(), starts[: count + 1], names.copy(), name_starts[: count + 1])
    return reads, taken, fault, at


def from_records(records: Records) -> Reads:
    letters, starts = records.letters.replace(b"\0", b""), records.starts - np.arange(len(records.starts))
    codes = map_parse.CODES[0, np.frombuffer(letters, np.uint8)]
    ids = [id_of(decode_title(title)) for title in records.titles]
    if not codes.all():
        at = int(codes.argmin())
        record = ids[starts.searchsorted(at, "right") - 1][:60] or "a read with no title"
        raise InputError(f"{records.source}: {chr(letters[at])!r} is not a DNA letter (in {record})")
    return Reads(_both_strands(codes), np.empty(0, np.uint8), starts, *_joined(ids))


def _both_strands(codes: Array) -> Array:
    return np.concatenate([codes, np.frombuffer(codes.tobytes().translate(_COMPLEMENTS)[::-1], np.uint8)])


def _joined(ids: list[str]) -> tuple[Array, Array]:
    encoded = [name.encode() for name in ids]
    return np.frombuffer(bytearray().join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])


def with_plain_names(reads: Reads, before: int) -> Reads:
    """Ids are in UTF-8, and a read with none is named by its number."""
    if np.diff(reads.name_starts).all() and reads.names.max() < 128:
        return reads
    text, ranges = reads.names.tobytes(), enumerate(itertools.pairwise(reads.name_starts.tolist()), before + 1)
    return renamed(reads, [id_of(decode_title(text[a:b])) or f"Query_{number}" for number, (a, b) in ranges])


def renamed(reads: Reads, ids: list[str]) -> Reads:
    names, starts = _joined(ids)
    return reads._replace(names=names, name_starts=starts)
