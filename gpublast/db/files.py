"""Tell the files of databases by their names, so that no output takes the place of one."""

import re
from pathlib import Path

from gpublast.db.hdf5.manifest import INDEX_FILE, SUFFIX

# Indexes, headers, sequences, aliases, the tables of ids, taxids and hashes, masks, and metadata.
_BLAST_FILE = re.compile(r"(.+\.[pn])(in|hr|sq|al|db|ot|tf|to|og|os|js|[nspht][di]|a[abc]|xm)")
_SHARED_FILES = {
    ".ncbirc",
    "merged.dmp",
    "names.dmp",
    "new_taxdump.tar.gz",
    "nodes.dmp",
    "taxdb.btd",
    "taxdb.bti",
    "taxdump.tar.gz",
    "taxonomy4blast.sqlite3",
}


def is_part_of_database(path: Path) -> bool:
    """Whether writing here would change a database of ours or of BLAST+'s, or the taxonomy that they share."""
    if not path.is_file():
        return path.suffix in (".pal", ".nal") and path.with_suffix(path.suffix[:2] + "in").is_file()
    if path.parent.suffix == SUFFIX or path.name in _SHARED_FILES or INDEX_FILE.search(path.name):
        return True
    if blast_file := _BLAST_FILE.fullmatch(path.name):
        return any(path.with_name(blast_file[1] + ending).is_file() for ending in ("in", "al"))
    if path.with_suffix(".pin").is_file():
        from gpublast.db.profiles.layout import ENDINGS, has_profile_files

        if path.suffix in ENDINGS and has_profile_files(path.with_suffix("")):
            return True
    return path.suffix == ".msk" and any(path.parent.glob("*.[pn]al"))
