"""All that decides a job's output, so that the work of two different jobs is never joined."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import xxhash

from gpublast.options.settings import Settings, deciding_fields

Identity = dict[str, str]  # a setting's name is in backquotes, as in a SettingError

_OUTPUTS = ("out_pssm", "out_ascii_pssm")


def of_settings(settings: Settings) -> Identity:
    """Return the identity of the settings. A file that a setting names is known by its content."""
    identity = {}
    for field in deciding_fields(settings):
        value = getattr(settings, field.name)
        is_read = (field.metadata["kind"] is Path or field.name == "matrix") and field.name != "subject"
        identity[f"`{field.name}`"] = "given" if field.name in _OUTPUTS else _text(value, is_read)
    return identity


def difference(one: Identity, other: Identity) -> str | None:
    """Return the name of the first thing in which two identities differ."""
    return next((name for name in one | other if one.get(name) != other.get(name)), None)


def _text(value: Any, is_read: bool) -> str:
    if is_read and os.path.isfile(value):
        import hashlib  # here, because it is slow to import

        with open(value, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if isinstance(value, Collection) and not isinstance(value, str):
        return xxhash.xxh3_128_hexdigest(repr(sorted(map(str, value))).encode())
    return f"{value:g}" if isinstance(value, float) and value.is_integer() and abs(value) < 1e6 else str(value)
