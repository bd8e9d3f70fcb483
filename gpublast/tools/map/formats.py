"""SAM and the table: their headers, what they call the database's records, and their lines."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from gpublast.db.store import Store
from gpublast.errors import SettingError
from gpublast.kernels.cpu.map.map_align import make_scratch
from gpublast.kernels.cpu.map.map_layout import Reads, Reference
from gpublast.kernels.cpu.map.map_lines import Placements, ReferenceNames, longest_line, write_lines
from gpublast.output import FORMULA_STARTS, as_cell
from gpublast.seqio.records import id_of
from gpublast.tools.map.reads import name_at, renamed
from gpublast.version import VERSION

COLUMNS = ("read", "subject", "start", "end", "strand", "errors", "cigar", "mismatches", "site")
_BLOCK = 1 << 20
_NOT_IN_SAM = re.compile(r"^[*=]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]")
_log = logging.getLogger("gpublast")


class Format:
    def __init__(self, outfmt: str, store: Store, reference: Reference, is_for_file: bool) -> None:
        if outfmt not in ("sam", "table"):
            raise SettingError(f"`outfmt` must be sam or table, not {outfmt!r}")
        self._is_sam = outfmt == "sam"
        self._reference = reference
        self._guards_cells = is_for_file and not self._is_sam
        titles = store.titles(np.arange(store.manifest.sequences))
        ids = [id_of(title) or f"Subject_{number}" for number, title in enumerate(titles, 1)]
        if self._is_sam:
            ids = _sam_names(ids)
            lengths = (np.diff(reference.starts) - 1).tolist()
            records = "".join(f"@SQ\tSN:{name}\tLN:{length}\n" for name, length in zip(ids, lengths, strict=True))
            program = f"@PG\tID:gpublast\tPN:gpublast\tVN:{VERSION}\n"
            self.header = f"@HD\tVN:1.6\tSO:unsorted\tGO:query\n{records}{program}"
        else:
            ids = list(map(as_cell, ids)) if is_for_file else ids
            self.header = "#" + "\t".join(COLUMNS) + "\n"
        encoded = [name.encode() for name in ids]
        self._names = ReferenceNames(np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)]))
        self._longest_name = max(map(len, encoded))

    def lines(self, reads: Reads, placed: Placements) -> Iterator[str]:
        """Blocks of whole lines."""
        if self._guards_cells and np.isin(reads.names[reads.name_starts[:-1]], list(FORMULA_STARTS)).any():
            reads = renamed(reads, [as_cell(name_at(reads, number)) for number in range(len(reads.starts) - 1)])
        letters = int(np.diff(reads.starts).max())
        name = int(np.diff(reads.name_starts).max())
        row = 0
        output = np.empty(_BLOCK + longest_line(letters, name + self._longest_name), np.uint8)
        scratch = make_scratch(letters)
        while row < len(placed.placements):
            row, size = write_lines(
                self._reference, self._names, reads, placed, row, self._is_sam, scratch, output, _BLOCK
            )
            yield str(output[:size].data, "utf-8")


def _sam_names(ids: list[str]) -> list[str]:
    """SAM allows only some characters, and no name twice. The first record with a valid id keeps it."""
    valid = {name for name in ids if not _NOT_IN_SAM.search(name)}
    names: dict[str, str] = {}
    for number, original in enumerate(ids, 1):
        name = original if original in valid else _NOT_IN_SAM.sub("_", original)
        while name in names or (name != original and name in valid):
            name = f"{name}_{number}"
        names[name] = original
    if changed := [(original, name) for name, original in names.items() if name != original]:
        message = "renamed %d of the database's ids, which SAM forbids or which repeat, such as %s to %s"
        _log.warning(message, len(changed), *changed[0])
    return list(names)
