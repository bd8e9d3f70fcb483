"""What to call a database before people who should not learn the folders of its machine."""

import re

from gpublast.db.database import Database

_PATH = re.compile(r"(?:^|\s)(?:[~.]*/\S|\S+/\S*\.[A-Za-z]\w*(?!\S))")  # it starts at a root, or ends in a suffix
_FOLDERS = re.compile(r"(?<![\w/])[~.]*/(?:[^/\s]*(?: [^/\s]+)*/)*|(?<!\S)(?:[^/\s]*/)+")


def short_name(name: str) -> str:
    """Take the folders out of a database's name, which may list several."""
    return _FOLDERS.sub("", name.rstrip("/")) or "database"


def shown_title(database: Database) -> str:
    """Return the title, or the name if the title is what a build gives by default: the paths of its inputs."""
    return database.title if database.title and not _PATH.search(database.title) else short_name(database.name)
