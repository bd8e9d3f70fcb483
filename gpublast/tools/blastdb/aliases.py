"""Make the aliases of blastdb_aliastool, which join databases or keep a part of one."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from gpublast.db.database import Database, sources_of
from gpublast.db.markers import LETTERS
from gpublast.db.ncbi.writing.alias_file import dblist, write_alias
from gpublast.disk import inherit_permissions, replacing
from gpublast.errors import DatabaseError, SettingError
from gpublast.output import target_of
from gpublast.tools.blastdb.id_lists import convert_gis
from gpublast.tools.blastdb.summary import volume_names


def alias_path(out: str, kind: str) -> Path:
    return Path(f"{out}.{LETTERS[kind]}al")


def quoted_list(names: list[str]) -> str:
    return dblist(names, quotes_all=True) + " "


def created_now() -> str:
    return f"Alias file created {time.strftime('%m/%d/%Y %H:%M:%S')}"


def numbered(out: str, count: int) -> list[str]:
    """Return the names of so many volumes."""
    return [f"{out}.{number:0{max(len(str(count)), 2)}}" for number in range(count)]


def seen_from(out: str, file: Path) -> str:
    """Return a file's name as an alias must give it. That is the name as it was typed, if the alias can use that."""
    folder = Path(out).parent
    return (
        str(file) if (folder / file).resolve() == file.resolve() else os.path.relpath(file.resolve(), folder.resolve())
    )


def make_alias(
    out: str, kind: str, values: Mapping[str, object], comment: str | None, last: Mapping[str, object] | None = None
) -> int:
    """Write an alias with these values, then its totals, then the last values. Return the number of its sequences.

    An alias that cannot be opened, or keeps nothing, replaces no older one.
    """
    target = alias_path(out, kind)
    database = _tried(out, kind, values)
    totals = {"NSEQ": database.sequences, "LENGTH": database.letters}
    with _writing(target), replacing(target) as draft:
        write_alias(draft, {**values, **totals, **(last or {})}, comment)
        inherit_permissions(draft, target)
    return database.sequences


def save_gis(source: Path, out: str, kind: str, values: Mapping[str, object]) -> tuple[Path, int]:
    """Save a text of gis in binary form for an alias with these values. Return the file, and the number of gis.

    An older alias may name that file, so it is replaced only if the new alias is sound.
    """
    saved = Path(f"{out}.{LETTERS[kind]}.gil")
    target_of(saved, "out", [source])
    with _writing(alias_path(out, kind)), replacing(saved) as draft:
        count = convert_gis(source, draft, "out")
        _tried(out, kind, {**values, "GILIST": draft.name})
        inherit_permissions(draft, saved)
    return saved, count


def _tried(out: str, kind: str, values: Mapping[str, object]) -> Database:
    """Open a hidden alias with these values, which lies where the real one will."""
    target = alias_path(out, kind)
    name = str(target.absolute().with_name(f".{target.stem[:200]}.{os.getpid()}.partial"))
    with _writing(target):
        try:
            write_alias(alias_path(name, kind), values)
            database = Database(name, type=kind)
        except DatabaseError as error:
            raise DatabaseError(str(error).replace(name, out)) from None
        finally:
            alias_path(name, kind).unlink(missing_ok=True)
    if any(source.resolve() == target.resolve() for source in sources_of(database)):
        raise SettingError(f"{target} would list itself; give `out` another name")
    return database


@contextlib.contextmanager
def _writing(alias: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DatabaseError(f"{alias}: cannot write the alias ({error.strerror})") from None


def make_masked_alias(out: str, kind: str, name: str, mask_type: int, title: str) -> None:
    """Leave out what the masks that `makeblastdb -oid_masks` wrote do. Each of several volumes gets its own alias."""
    database = Database(name, type=kind)
    if alias_path(out, kind).resolve() in [path.resolve() for path in sources_of(database)]:
        raise SettingError(f"{alias_path(out, kind)} would list itself; give `out` another name")
    parts = []
    for volume in volume_names(database):
        if not (mask := Path(f"{volume}.{LETTERS[kind]}xm")).is_file():
            raise DatabaseError(f"{mask}: no such file; make the database with makeblastdb -oid_masks {mask_type}")
        listed = os.path.relpath(volume, Path(out).parent.resolve())
        parts.append({"DBLIST": dblist([listed]), "OIDLIST": listed + mask.suffix, "OID_MASK_TYPE": mask_type})
    if len(parts) > 1:
        names = numbered(out, len(parts))
        for each, values in zip(names, parts, strict=True):
            with replacing(alias_path(each, kind)) as draft:
                write_alias(draft, values)
        parts = [{"DBLIST": dblist(map(os.path.basename, names))}]
    make_alias(out, kind, {"TITLE": title, **parts[0]}, None)


def make_list_of_runs(out: str, kind: str, values: Mapping[str, object]) -> None:
    """Write the alias that lists only SRA runs, which has an ending of its own."""
    with replacing(Path(f"{out}.{LETTERS[kind]}vl")) as draft:
        write_alias(draft, values, created_now())
