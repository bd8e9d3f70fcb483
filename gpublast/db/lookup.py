"""Find a database by its name in each folder of the search path: ours, or NCBI's volumes if those are newer."""

import functools
import os
import re
import stat
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from gpublast.db.chunks import Member
from gpublast.db.hdf5.hdf5_chunks import open_own
from gpublast.db.hdf5.manifest import MANIFEST, SUFFIX, damaged, folder_of, read_manifest
from gpublast.db.markers import LETTERS, blast_file, is_marker, marked_folder
from gpublast.db.ncbi.aliases import Alias, read_alias, split_names
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.db.ncbi.ncbi_chunks import as_member
from gpublast.db.store import Store, Totals
from gpublast.errors import DatabaseError
from gpublast.seqio.alphabets import ALPHABETS

_DEEPEST = 32  # aliases within aliases
_ENDING = re.compile(rf"\.(\w+{re.escape(SUFFIX)}|[pn](in|al))$")


class Opened(NamedTuple):
    members: list[Member]
    volumes: list[Path]  # as blastdbcmd lists them, where an alias within an alias stands for its own
    title: str
    sequences: int  # the size that statistics go by, which an alias may set
    letters: int
    sources: list[Path]  # every alias file, index file and folder of ours that it is made of
    scanned: Totals | None = None  # if an alias filters and does not give the totals, so that they were counted


class _Leaf(NamedTuple):
    path: Path  # our folder, or NCBI's index file
    aliases: tuple[Alias, ...]  # that lead to it


def search_path() -> list[Path]:
    """The working folder, then those in BLASTDB, then those in BLAST+'s settings file."""
    lists = [os.environ.get("BLASTDB", "")]
    for folder in filter(None, (".", os.path.expanduser("~"), os.environ.get("NCBI"), "/etc")):
        if os.path.isfile(path := Path(folder, ".ncbirc")) and os.access(path, os.R_OK):
            lists += re.findall(r'(?im)^\s*BLASTDB[ \t]*=[ \t]*"?([^"\0\n]*?)"?\s*$', os.fsdecode(path.read_bytes()))
            break
    return [Path(), *(Path(folder) for text in lists for folder in text.split(os.pathsep) if folder)]


def located(name: str | os.PathLike[str]) -> Path:
    """Find a list of ids or taxids. As in BLAST+, it may lie where the databases do."""
    return next(filter(os.path.exists, (folder / name for folder in search_path())), Path(name))


def locate(name: str | os.PathLike[str]) -> dict[str | None, list[Path]]:
    """The folders, alias files and index files that go by this name, or by each name in it, for each alphabet.

    Under None is the folder of ours that it names itself.
    """
    path = Path(name)
    folders = search_path()
    is_folder = os.path.isdir(path) and (path.suffix == SUFFIX or os.path.exists(path / MANIFEST))
    if is_folder and not any(os.path.isdir(folder_of(path, kind)) for kind in ALPHABETS):
        return {None: [path]}
    names = [Path(each) for each in split_names(os.fspath(name))]
    is_list = names != [path] and not os.path.exists(path)
    return _located([path], folders) or (_located(names, folders) if names and is_list else {})


def _located(names: list[Path], folders: list[Path]) -> dict[str | None, list[Path]]:
    found: dict[str | None, list[Path]] = {}
    for kind in ALPHABETS:
        paths = [_chosen(name, kind, folders) for name in names]
        if all(paths):
            found[kind] = list(filter(None, paths))
    return found


def _chosen(name: Path, kind: str, folders: list[Path]) -> Path | None:
    path = _first(name, kind, folders)
    return _newer(path, kind) if path and name.suffix != SUFFIX else path


def _first(name: Path, kind: str, folders: list[Path]) -> Path | None:
    return next(filter(None, (_at(folder / name, kind) for folder in folders)), None)


def _at(name: Path, kind: str) -> Path | None:
    if os.path.isdir(folder := folder_of(name, kind)):
        return folder
    if name.name.endswith(f".{kind}{SUFFIX}"):
        return name if os.path.isdir(name) else None
    return blast_file(name, kind) or marked_folder(name, kind)


def open_located(paths: list[Path], kind: str | None, may_be_empty: bool = False) -> Opened:
    """As in BLAST+, volumes are taken in the order of their names, and each only once."""
    opener = _Opener(kind or "")
    trees = [opener.walk(path, ()) for path in dict.fromkeys(paths)]
    members = opener.members()
    if len(trees) == 1 and trees[0].alias:
        members = {key: member._replace(alias=trees[0].alias) for key, member in members.items()}
    sequences, letters = map(sum, zip(*map(opener.size, trees), strict=True))
    kept = sum(member.manifest.sequences for member in members.values())
    scanned = None
    if kept and any(tree.needs_scan for tree in trees):
        scanned = Store(list(members.values())).chosen_totals
        sequences, letters = kept, max(scanned.letters, kept)
    if may_be_empty and not kept:
        sequences = letters = 0
    elif not 0 < sequences <= letters or not kept:
        raise DatabaseError(f"{paths[0]}: the database has no sequences")
    title = "; ".join(filter(None, map(opener.title, trees)))
    listed = (each for tree in trees for each in tree.children or [tree])
    volumes = {each.path if each.alias else name_of_located(each.path) for each in listed}
    sources = [path.absolute() for tree in trees for path in tree.paths()]
    return Opened(list(members.values()), sorted(volumes, key=_order), title, sequences, letters, sources, scanned)


class _Tree(NamedTuple):
    path: Path
    alias: Alias | None = None
    children: tuple["_Tree", ...] = ()
    key: str = ""  # a leaf's path with its links followed

    def paths(self) -> list[Path]:
        return [self.path, *(path for child in self.children for path in child.paths())]

    @property
    def needs_scan(self) -> bool:
        """Whether BLAST+ would count the sequences and letters that are kept. It does not for a range of oids."""
        if self.alias is None or self.alias.has_totals:
            return False
        return bool(self.alias.mask or self.alias.lists) or any(child.needs_scan for child in self.children)


class _Opener:
    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._leaves: dict[str, list[_Leaf]] = {}
        self._members: dict[str, Member] = {}
        self._real_folder = functools.cache(os.path.realpath)

    def walk(self, path: Path, aliases: tuple[Alias, ...]) -> _Tree:
        if not _is_alias(path):
            folder, name = os.path.split(path)
            key = os.path.realpath(path) if os.path.islink(path) else os.path.join(self._real_folder(folder), name)
            self._leaves.setdefault(key, []).append(_Leaf(path, aliases))
            return _Tree(path, key=key)
        if len(aliases) > _DEEPEST or any(alias.path.resolve() == path.resolve() for alias in aliases):
            raise damaged(path, "it leads back to itself")
        alias = read_alias(path)
        return _Tree(path, alias, tuple(self.walk(each, (*aliases, alias)) for each in self._listed(alias)))

    def _listed(self, alias: Alias) -> Iterator[Path]:
        folders = [alias.path.parent, alias.path.resolve().parent, *search_path()]
        for name in dict.fromkeys(alias.names):
            beside = os.path.join(folders[0], name)
            index = Path(f"{beside}.{LETTERS[self._kind]}in")
            rivals = beside + alias.path.suffix, f"{beside}.{self._kind}{SUFFIX}"
            is_first = not any(map(os.path.exists, rivals)) or index.with_suffix(alias.path.suffix) == alias.path
            if is_first and os.path.isfile(index) and not is_marker(index):
                yield index  # as hundreds may be; a volume may also share its alias's name
            elif found := _first(Path(name), self._kind, folders):
                theirs = blast_file(name_of_located(found), self._kind)
                yield found if theirs and _is_alias(theirs) else _newer(found, self._kind)  # an alias may lead back
            else:
                raise DatabaseError(f"{alias.path}: it lists {name}, which is missing")

    def members(self) -> dict[str, Member]:
        keys = sorted(self._leaves, key=lambda key: _order(self._leaves[key][0].path))
        members = [self._open(self._leaves[key][0].path) for key in keys]
        routes = [[[alias for alias in leaf.aliases if alias.filters] for leaf in self._leaves[key]] for key in keys]
        if any(map(all, routes)):
            from gpublast.db.ncbi.alias_filters import filtered

            members = filtered(members, routes, list(map(Path, keys)))
        self._members = dict(zip(keys, members, strict=True))
        return self._members

    def _open(self, path: Path) -> Member:
        if path.is_dir():
            return open_own(path)
        if is_marker(path):
            folder = folder_of(Path(path.stem), self._kind)
            raise DatabaseError(f"{path}: only a marker; the database is the folder {folder}, which must go with it")
        return as_member(BlastVolume(path.with_suffix(""), self._kind == "protein"))

    def title(self, tree: _Tree) -> str:
        if tree.alias is None:
            return self._members[tree.key].manifest.title
        return tree.alias.title or "; ".join(filter(None, map(self.title, tree.children)))

    def size(self, tree: _Tree) -> tuple[int, int]:
        """An alias's own figures, or else the sum of all that it lists. A volume that is listed twice counts once."""
        if tree.alias is None:
            member = self._members[tree.key]
            return (member.sequences, member.letters) if self._leaves.pop(tree.key, None) else (0, 0)
        sequences, letters = map(sum, zip(*map(self.size, tree.children), strict=True))
        return tree.alias.numbers.get("NSEQ") or sequences, tree.alias.numbers.get("LENGTH") or letters


def _is_alias(path: Path) -> bool:
    return path.suffix in (".pal", ".nal") and not path.is_dir()


def identity_of(path: Path) -> tuple[int, int] | None:
    """Return what changes when a build replaces this alias file or index file. Our own folders see to that."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return (status.st_ino, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else (0, 0)


def name_of_located(path: Path) -> Path:
    """The name that a folder, an alias file or an index file goes by."""
    return Path(_ENDING.sub("", str(path)))


def _order(path: Path) -> tuple[str, str]:
    name = _ENDING.sub("", str(path))
    return os.path.basename(name), os.path.abspath(name)


def _newer(path: Path, kind: str) -> Path:
    """Choose between a folder of ours and BLAST+'s files of the same name.

    Copying changes a file's time, so the dates inside must agree with it, unless both hold the same sequences.
    """
    theirs = blast_file(name_of_located(path), kind) if os.path.exists(path / MANIFEST) else None
    if theirs is None or theirs.stat().st_mtime_ns <= (path / MANIFEST).stat().st_mtime_ns:
        return path
    ours = read_manifest(path)
    opened = open_located([theirs], kind)
    made = max(datetime.fromisoformat(member.manifest.created) for member in opened.members)
    if made >= datetime.fromisoformat(ours.created).replace(second=0):  # BLAST+'s dates have no seconds
        return theirs
    if (opened.sequences, opened.letters) == (ours.sequences, ours.letters):
        return path
    raise DatabaseError(f"{theirs} and {path} are different databases of one name, and either may be newer; remove one")
