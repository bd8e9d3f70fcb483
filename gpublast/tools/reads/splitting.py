"""`split_reads`: deal reads out to several files, in one pass."""

import contextlib
import dataclasses
import functools
import glob
import numbers
from collections.abc import Iterator
from pathlib import Path

from gpublast.disk import names_stream
from gpublast.errors import SettingError
from gpublast.execution.limits import thread_count
from gpublast.execution.scheduler import within_threads
from gpublast.output import compression_of
from gpublast.seqio.blocks import ReadBlock
from gpublast.tools.reads.mates import Batch, FileName, check_in_step, input_paths, read_batches
from gpublast.tools.reads.outputs import all_or_none, packed

MOST_PARTS = 9999
_COMPRESSIONS = ("none", "gz", "bz2", "xz", "zst")
_SUFFIXES = (".fastq", ".fq", ".fasta", ".fa", ".fna", ".faa", ".txt")


def split_reads(
    reads: FileName,
    mates: FileName | None = None,
    *,
    out: FileName,
    parts: int | None = None,
    size: int | None = None,
    interleaved: bool = False,
    compress: str | None = None,
    threads: int | None = None,
) -> list[tuple[Path, ...]]:
    """Split FASTQ or FASTA into the folder `out`, and return each part's file, or its two files of mates.

    Either reads are dealt in turn to so many `parts`, or each part takes the next `size` of them. A pair counts as one.
    """
    if (parts is None) == (size is None):
        raise SettingError("give either `parts` or `size`")
    if parts is not None and not (isinstance(parts, numbers.Integral) and 1 <= parts <= MOST_PARTS):
        raise SettingError(f"`parts` must be a whole number from 1 to {MOST_PARTS}, not {parts!r}")
    if size is not None and not (isinstance(size, numbers.Integral) and size >= 1):
        raise SettingError(f"`size` must be a whole number from 1 up, not {size!r}")
    if compress not in (None, *_COMPRESSIONS):
        raise SettingError(f"`compress` must be one of {', '.join(_COMPRESSIONS)}, not {compress!r}")
    if interleaved and mates is not None:
        raise SettingError("`interleaved` is for pairs in one file")
    if str(out) == "-":
        raise SettingError("`out` must be a folder")
    inputs = input_paths(reads, mates)
    threads = thread_count(threads)
    dealer = _Dealer(Path(out), _names(inputs, compress), int(parts or 0), int(size or 0))
    files: list[tuple[Path, ...]] = []
    with _folder(dealer), all_or_none(inputs) as outputs, within_threads(threads) as scheduler:

        def open_parts(count: int) -> None:
            for part in range(len(files), count):
                files.append(dealer.files(part))
                for path in files[part]:
                    outputs.add(path, "out")

        open_parts(parts or 1)
        for dealt in scheduler.map(functools.partial(dealer, batch) for batch in read_batches(inputs, interleaved)):
            for part, pieces in dealt.items():
                open_parts(part + 1)
                for path, piece in zip(files[part], pieces, strict=True):
                    outputs.write(path, piece)
    return files


def _names(inputs: list[Path], compress: str | None) -> list[tuple[str, str]]:
    """What comes before and after a part's number, for each input."""
    names = []
    for path in inputs:
        compression = compress or compression_of(path) or "none"
        name = Path(path.stem if compression_of(path) else path.name)
        if names_stream(path):
            name = Path("reads")
        suffix = name.suffix if name.suffix.lower() in _SUFFIXES else ""
        names.append((name.name.removesuffix(suffix), suffix + f".{compression}" * (compression != "none")))
    if len({stem for stem, _ in names}) < len(names):
        return [(f"{stem}_{mate}", suffix) for mate, (stem, suffix) in enumerate(names, 1)]
    return names


@dataclasses.dataclass(frozen=True)
class _Dealer:
    folder: Path
    names: list[tuple[str, str]]
    parts: int
    size: int

    def files(self, part: int) -> tuple[Path, ...]:
        return tuple(self.folder / f"{stem}.{part + 1:04}{suffix}" for stem, suffix in self.names)

    def __call__(self, batch: Batch) -> dict[int, list[bytes]]:
        """What each part's files get of this batch."""
        check_in_step(batch)
        numbers = batch[0].numbers
        dealt = {}
        mates = list(map(_records, batch))
        if len(mates) > len(self.names):
            mates = [list(map(b"".join, zip(*mates, strict=True)))]
        for part, which in self._shares((numbers.start - 1) // numbers.step, len(numbers)):
            dealt[part] = list(map(packed, (b"".join(records[which]) for records in mates), self.files(part)))
        return dealt

    def _shares(self, before: int, count: int) -> Iterator[tuple[int, slice]]:
        if self.parts:
            for row in range(min(count, self.parts)):
                yield (before + row) % self.parts, slice(row, None, self.parts)
            return
        if before + count > MOST_PARTS * self.size:
            raise SettingError(f"a `size` of {self.size} makes more than the limit of {MOST_PARTS} parts")
        for start in range(before - before % self.size, before + count, self.size):
            yield start // self.size, slice(max(start - before, 0), start + self.size - before)


def _records(block: ReadBlock) -> list[bytes]:
    text = block.text.tobytes()
    return [text[start:end] for start, end in zip(*block.lines[:, [0, -1]].T.tolist(), strict=True)]


@contextlib.contextmanager
def _folder(dealer: _Dealer) -> Iterator[None]:
    """Parts of an earlier run would pass for this one's. A folder that was made for nothing is removed."""
    for stem, suffix in dealer.names:
        for old in sorted(dealer.folder.glob(f"{glob.escape(stem)}.{'[0-9]' * 4}{suffix}")):
            raise SettingError(f"`out` already has parts, such as {old}; remove them, or name another folder")
    with contextlib.ExitStack() as undo:
        if not dealer.folder.is_dir():
            dealer.folder.mkdir(parents=True)
            undo.callback(_remove_if_empty, dealer.folder)
        yield
        undo.pop_all()


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
