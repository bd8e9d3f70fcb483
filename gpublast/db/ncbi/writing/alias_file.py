"""Write NCBI's alias files, which name other databases and may keep only some of their sequences."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from gpublast.errors import SettingError


def write_alias(path: Path, values: Mapping[str, object], comment: str | None = None) -> None:
    """Write a line for each key, such as TITLE or DBLIST, in the order given. A value of None is left out.

    The comment heads the file. The caller gives a draft's path, and renames it when it is whole.
    """
    lines = ["#", f"# {comment}", "#"] if comment else []
    # A line break in a title would start a line with a meaning of its own.
    lines += [re.sub(r"[\r\n]", " ", f"{key} {value}") for key, value in values.items() if value is not None]
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8", errors="surrogateescape")


def dblist(names: Iterable[str], quotes_all: bool = False) -> str:
    """Return the value of DBLIST for these names. One that holds a space is quoted."""
    words = []
    for name in names:
        if re.search(r'["\x00-\x1f\x7f]', name):
            raise SettingError(f"an alias cannot list {name!r}, which has a quotation mark or a control character")
        words.append(f'"{name}"' if quotes_all or " " in name else name)
    return " ".join(words)
