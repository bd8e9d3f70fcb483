"""Declare a setting as a field of a dataclass, and parse a value by what its field declares."""

import dataclasses
import numbers
import os
from pathlib import Path
from typing import Any

from gpublast.errors import SettingError
from gpublast.options import values
from gpublast.options.values import LARGEST, Reader


def setting(
    blast: str | None,
    kind: type,
    text: str,
    low: float = 0,
    high: float = LARGEST,
    default: Any = None,
    read: Reader = values.read_name,
    heading: str | None = None,
) -> Any:
    """Declare a setting. `blast` is BLAST+'s flag, and `kind` is the value's type on a command line.

    A number must lie from `low` to `high`, and text is parsed by `read`. A `heading` starts a section of the help.
    """
    metadata = {"blast": blast, "kind": kind, "help": text, "range": (low, high), "read": read, "heading": heading}
    return dataclasses.field(default=False if kind is bool else default, metadata=metadata)


def parse_value(field: dataclasses.Field[Any], value: Any) -> Any:
    """Return the typed value, or raise SettingError."""
    name = field.name
    kind = field.metadata["kind"]
    if kind is str:
        return field.metadata["read"](name, value)
    if kind is Path:
        if not isinstance(value, str | os.PathLike):
            raise SettingError(f"`{name}` must be a file's name, not {value!r}")
        return value
    if kind is bool:
        if value not in (True, False):
            raise SettingError(f"`{name}` must be True or False, not {value!r}")
        return bool(value)
    if not isinstance(value, numbers.Integral if kind is int else numbers.Real):
        raise SettingError(f"`{name}` must be a {'whole number' if kind is int else 'number'}, not {value!r}")
    low, high = field.metadata["range"]
    if not low <= value <= high:
        raise SettingError(f"`{name}` must be from {low} to {high}, not {value}")
    return kind(value)
