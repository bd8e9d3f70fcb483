"""Write a database in NCBI's format: its volumes, the alias that joins them, and the tables that they share."""

from collections.abc import Iterable
from pathlib import Path

from gpublast.db.masks.gi_masks import GiMaskWriter
from gpublast.db.ncbi.writing.alias_file import dblist, write_alias
from gpublast.db.ncbi.writing.scratch import Scratch
from gpublast.db.ncbi.writing.volume_writer import Batch, Layout, VolumeWriter


def write_database(layout: Layout, batches: Iterable[Batch], gi_masks: Iterable[GiMaskWriter] = ()) -> None:
    """Write the files in the folder that `layout.name` is in. There must be at least one record.

    Masks by gi are filled as the batches are made. The alias lists those that are then not empty.
    """
    with Scratch(layout.name.parent) as scratch:
        writer = _DatabaseWriter(layout, scratch)
        for batch in batches:
            writer.add(batch)
        writer.finish([each.name for each in gi_masks if each])


class _DatabaseWriter:
    def __init__(self, layout: Layout, scratch: Scratch) -> None:
        self._layout = layout
        self._volume_scratch = scratch.enter_context(Scratch(scratch.folder))
        self._volume = VolumeWriter(layout, 0, self._volume_scratch)
        self._finished: list[tuple[int, list[Path]]] = []  # each volume's number of sequences, and its files
        if layout.version == 5:
            from gpublast.db.ncbi.writing.lmdb_tables import IdTables, TaxidTables

            self._ids = IdTables(scratch)
            self._taxids = TaxidTables(scratch)

    def add(self, batch: Batch) -> None:
        first = 0
        while first < len(batch.letters.lengths):
            offered = batch.part(first, first + self._volume.most_at_once)
            first_oid = self._volume.sequences
            count = self._volume.add(offered)
            if self._layout.version == 5 and count:
                added = offered.headers.part(0, count)
                self._taxids.add(added.taxids)
                if self._layout.has_ids:
                    self._ids.add(added.stored_ids(first_oid))
            if count < len(offered.letters.lengths):
                self._finish_volume()
                self._volume = VolumeWriter(self._layout, len(self._finished), self._volume_scratch)
            first += count

    def finish(self, gi_masks: list[str]) -> None:
        self._finish_volume()
        volumes = self._named_volumes()
        if len(volumes) > 1 or gi_masks:
            masklist = f"{dblist(gi_masks)} " if gi_masks else None
            values = {"TITLE": self._layout.title, "DBLIST": dblist(volumes), "MASKLIST": masklist}
            write_alias(self._path("al"), values, f"Alias file created: {self._layout.date}")
        if self._layout.version == 5:
            self._ids.write(self._path("db"), self._path("os"), volumes)
            self._taxids.write(self._path("tf"), self._path("to"), self._path("ot"))

    def _finish_volume(self) -> None:
        self._volume.finish()
        self._volume_scratch.close()
        self._finished.append((self._volume.sequences, self._volume.files))

    def _named_volumes(self) -> dict[str, int]:
        """Rename the volumes now that their number is known, and return the number of sequences in each."""
        whole = self._layout.name.name
        count = len(self._finished)
        digits = len(str(count)) if count > 100 else 2
        volumes = {}
        for number, (sequences, files) in enumerate(self._finished):
            name = f"{whole}.{number:0{digits}}" if count > 1 else whole
            volumes[name] = sequences
            for path in filter(Path.exists, files):
                path.rename(path.with_name(name + path.suffix))
        return volumes

    def _path(self, ending: str) -> Path:
        return Path(f"{self._layout.name}.{self._layout.letter}{ending}")
