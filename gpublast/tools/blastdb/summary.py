"""What blastdbcmd says of a database as a whole."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from gpublast.arrays import ascending
from gpublast.db.chunks import Member
from gpublast.db.database import Database, counted_totals, sources_of, store_of, volumes_of
from gpublast.db.hdf5.manifest import blast_date
from gpublast.db.lookup import name_of_located
from gpublast.db.masks.stored import StoredMasks
from gpublast.db.store import Store
from gpublast.db.taxonomy.tree import Names
from gpublast.seqio.alphabets import DNA
from gpublast.tools.blastdb.fields import parse_layout

_AT_ONCE = 1 << 20  # sequences
_TAXON_FIELDS = "%T\t%S\t%L\t%K\t%B"
_NAMES = {"S": "scientific", "L": "common", "K": "kingdom", "B": "blast"}
_UNKNOWN = Names("N/A", "N/A", "N/A", "N/A")


def date_of(members: Sequence[Member]) -> str:
    """Return the date of the newest volume, as that spells it."""
    newest = max(members, key=lambda each: datetime.fromisoformat(each.manifest.created))
    return newest.blast_date or blast_date(newest.manifest.created)


def version_of(members: Sequence[Member]) -> int:
    """Our own databases can do what version 5 does."""
    return members[0].blast_version or 5


def volume_names(database: Database) -> list[Path]:
    """Return the absolute name of each volume, however deep in aliases it lies."""
    leaves = (path for path in sources_of(database) if path.is_dir() or path.suffix.endswith("in"))
    return sorted({name_of_located(path) for path in leaves}, key=lambda name: (name.name, name))


def summary(database: Database, is_exact: bool) -> str:
    """Return the text of `-info`."""
    unit = "bases" if database.type == DNA.name else "residues"
    store = store_of(database)
    letters = database.letters
    longest = database.longest
    if is_exact and counted_totals(database):
        measured = [
            (int(each.sum()), int(each.max())) for part in store.chosen(_AT_ONCE) for _, each in store.lengths(part)
        ]
        letters = sum(total for total, _ in measured)
        longest = max(most for _, most in measured)
    volumes = "".join(f"\t{os.path.abspath(path)}\n" for path in volumes_of(database))
    return (
        f"Database: {database.title}\n\t{database.sequences:,} sequences; {letters:,} total {unit}\n\n"
        f"Date: {date_of(store.members)}\tLongest sequence: {longest:,} {unit}\n\n"
        f"BLASTDB Version: {version_of(store.members)}\n{StoredMasks(store).table()}\nVolumes:\n{volumes}"
    )


def taxa_lines(store: Store, outfmt: str) -> Iterator[str]:
    """Yield the lines of `-tax_info`: the number of taxids, and then a line for each."""
    layout = parse_layout("outfmt", outfmt.replace("%f", _TAXON_FIELDS), {"T", "n", *_NAMES}, is_lenient=True)
    counts = _counts(store) if "n" in layout.fields else dict.fromkeys(store.distinct_taxids().tolist(), 0)
    is_named = not _NAMES.keys().isdisjoint(layout.fields)
    yield f"# of Tax IDs in Database: {len(counts)}\n"
    for taxid in sorted(counts):
        names = (store.taxonomy.quiet_names(taxid) if is_named else None) or _UNKNOWN
        values = {"T": taxid, "n": counts[taxid]} | {key: getattr(names, kind) or "-" for key, kind in _NAMES.items()}
        yield layout.template.format(*map(values.get, layout.fields))


def _counts(store: Store) -> dict[int, int]:
    """Return the number of sequences that have each taxid."""
    counts = Counter[int]()
    for numbers, taxids in store.taxids_by_chunk(with_zero=True):
        pairs = ascending(taxids.astype(np.int64) << 32 | numbers)
        distinct, sizes = np.unique(pairs >> 32, return_counts=True)
        counts.update(dict(zip(distinct.tolist(), sizes.tolist(), strict=True)))
    return counts
