"""Write a profile database. The old one, if there is one, stays whole until the new one is."""

import itertools
import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from gpublast.blast.pssm.scoremat import TYPE, Scoremat
from gpublast.db.build.batches import Encoder, Taxids
from gpublast.db.build.installing import installing
from gpublast.db.hdf5.manifest import blast_date
from gpublast.db.masks.mask_data import MaskData, MaskFlags
from gpublast.db.ncbi.writing.database_writer import write_database
from gpublast.db.ncbi.writing.volume_ids import RepeatedIdError
from gpublast.db.ncbi.writing.volume_writer import LARGEST_FILE, Batch, Layout
from gpublast.db.profiles.writing import ProfileWriter
from gpublast.errors import InputError
from gpublast.seqio.alphabets import PROTEIN
from gpublast.seqio.records import Records
from gpublast.seqio.streams import name_of, read_lines
from gpublast.tools.blastdb.aliases import created_now, make_alias, quoted_list
from gpublast.tools.profiles.options import ProfileOptions
from gpublast.tools.profiles.scoremats import defline_of, profile_of, scoring_of, why_excluded


class Made(NamedTuple):
    profiles: int
    volumes: int
    excluded: list[tuple[Path, str]]  # each file, and why
    is_replacement: bool


def make_profiles(listing: Path, listed: list[Path], name: Path, options: ProfileOptions) -> Made:
    """Take the file that lists the PSSMs' files, and those files."""
    reasons: list[str | None] = [None] * len(listed)
    if options.kind == "delta":
        reasons = [why_excluded(Scoremat(path, options.is_binary), options) for path in listed]
    paths = [path for path, reason in zip(listed, reasons, strict=True) if not reason]
    if not paths:
        raise InputError(f"{name_of(listing)}: every PSSM is excluded; see `obsr_threshold` and `exclude_invalid`")
    taxids = Taxids(options.taxid, options.taxid_map)
    parts = _by_volume(paths, options.volume_size)
    with installing(name, PROTEIN.name) as installation:
        draft = installation.draft
        names = [f"{draft.name}.{number:02}" for number in range(len(parts))] if len(parts) > 1 else [draft.name]
        for volume, part in zip(names, parts, strict=True):
            try:
                _write_volume(draft.with_name(volume), part, taxids, options)
            except RepeatedIdError as error:
                raise InputError(
                    f"{name_of(listing)}: the id {error} is repeated; give each PSSM's query an id of its own"
                ) from None
        if len(parts) > 1:
            make_alias(str(draft), PROTEIN.name, {"TITLE": options.title, "DBLIST": quoted_list(names)}, created_now())
        taxids.report()
        is_replacement = installation.commit([listing, *listed, *filter(None, [options.taxid_map])])
    excluded = [(path, reason) for path, reason in zip(listed, reasons, strict=True) if reason]
    return Made(len(paths), len(parts), excluded, is_replacement)


def listed_files(listing: Path) -> list[Path]:
    paths = []
    for number, line in enumerate(read_lines(listing), 1):
        for word in map(os.fsdecode, line.split()):
            if "\0" in word:
                raise InputError(f"{name_of(listing)}: it is binary, but -in is a list of the PSSMs' files")
            if not os.path.exists(word):
                hint = "; -in is a list of the PSSMs' files" if word == TYPE else ""
                raise InputError(f"{name_of(listing)}, line {number}: no such file: {word[:200]!r}{hint}")
            paths.append(Path(word))
    if not paths:
        raise InputError(f"{name_of(listing)}: it lists no files")
    return paths


def _by_volume(paths: list[Path], volume_size: int) -> list[list[Path]]:
    """Share the files out as BLAST+ does: evenly, with those left over going to the volumes after the first."""
    count = min(len(paths) // volume_size + 1, len(paths))
    size, left = divmod(len(paths), count)
    rest = iter(paths)
    return [list(itertools.islice(rest, size + (0 < number <= left))) for number in range(count)]


def _write_volume(name: Path, paths: list[Path], taxids: Taxids, options: ProfileOptions) -> None:
    """Each volume is a database of its own, with the scoring of its first PSSM."""
    layout = Layout(
        name=name,
        is_protein=True,
        title=options.title,
        date=blast_date(datetime.now().isoformat()),
        version=options.version,
        max_file_size=LARGEST_FILE,
        has_ids=options.parse_seqids,
        has_hashes=False,
        masks_models=False,
        mask_algorithms=[],
    )
    encoder = Encoder(layout, taxids, MaskData(MaskFlags()))
    files = (Scoremat(path, options.is_binary) for path in paths)
    first = next(files)
    scoring = scoring_of(first, options.scoring)

    def batches(writer: ProfileWriter) -> Iterator[Batch]:
        for file in itertools.chain([first], files):
            writer.add(profile_of(file, scoring, options))
            letters = PROTEIN.decode(file.query.letters).encode() + b"\0"
            yield from encoder.from_deflines(Records(file.name, [b""], letters, [[defline_of(file)]]))

    with ProfileWriter(name, len(paths), scoring) as writer:
        write_database(layout, batches(writer))
        writer.finish()
    Path(f"{name}.pog").unlink(missing_ok=True)  # BLAST+ leaves this table of gis out
