"""Read the value of one setting, which may be spelled in several ways.

Each reader takes the setting's name and its value. It returns a typed value, or raises SettingError.
"""

import math
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from gpublast.errors import SettingError

Reader = Callable[[str, Any], Any]
Seg = tuple[int, float, float]  # the window, the low cutoff and the high cutoff
Dust = tuple[int, int, int]  # the level, the window and the linker

USUAL_SEG: Seg = (12, 2.2, 2.5)
USUAL_DUST: Dust = (20, 64, 1)
DEFAULT_TARGETS = 500
DEFAULT_ALIGNMENTS = 250  # subjects whose alignments the pairwise text shows
LARGEST = 2**31 - 1
LARGEST_TAXID = 2**31 - 1
BACKENDS = ("auto", "cpu", "cuda", "emulated")
STRANDS = ("both", "plus", "minus")
TEMPLATE_TYPES = ("coding", "optimal", "coding_and_optimal")
_COMPOSITION_MODES = {"0": 0, "f": 0, "1": 1, "2": 2, "d": 2, "t": 2, "3": 3, "false": 0, "true": 2}
_MOST_DEVICES = 64
_LEAST_MEMORY = 256 << 20
_Value = TypeVar("_Value")


def given(value: _Value | None, default: _Value) -> _Value:
    return default if value is None else value


def read_mask(name: str, value: object) -> str:
    """A filtering algorithm is given by its number or its name."""
    return str(value) if type(value) is int else read_name(name, value)


def read_name(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise SettingError(f"`{name}` must be a name, not {value!r}")
    return value


def one_of(*choices: str) -> Reader:
    """Make a reader that accepts only these words."""

    def read(name: str, value: object) -> object:
        if not isinstance(value, str) or value not in choices:
            raise SettingError(f"`{name}` must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}")
        return value

    return read


def read_truth(name: str, value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "t", "yes", "y", "1", "false", "f", "no", "n", "0"):
        raise SettingError(f"`{name}` must be true or false, not {value!r}")
    return word[0] in "ty1"


def read_composition_mode(name: str, value: object) -> int:
    mode = _COMPOSITION_MODES.get(str(value).lower())
    if mode is None:
        raise SettingError(f"`{name}` must be 0, 1, 2 or 3, not {value!r}")
    return mode


def read_seg(name: str, value: object) -> Seg | None:
    """Return SEG's parameters, or None if the value turns SEG off."""
    words = str(value).lower().split()
    if words in (["no"], ["false"]):
        return None
    if words in (["yes"], ["true"]):
        return USUAL_SEG
    try:
        window, low, high = (kind(word) for kind, word in zip((int, float, float), words, strict=True))
        if 1 <= window <= 1000 and low > 0 and high > 0 and math.isfinite(low + high):
            return int(window), low, high
    except ValueError:
        pass
    raise SettingError(
        f"`{name}` must be yes, no, or a window up to 1000 and two cutoffs ('12 2.2 2.5'), not {value!r}"
    )


def read_dust(name: str, value: object) -> Dust | None:
    """Return DUST's parameters, or None if the value turns DUST off."""
    words = str(value).lower().split()
    if words in (["no"], ["false"]):
        return None
    if words in (["yes"], ["true"]):
        return USUAL_DUST
    if len(words) == 3 and all(word.isdecimal() for word in words):
        level, window, linker = map(int, words)
        if 2 <= level <= 64 and 8 <= window <= 64 and 1 <= linker <= 32:
            return level, window, linker
    raise SettingError(
        f"`{name}` must be yes, no, or a level from 2 to 64, a window from 8 to 64 and a linker from 1 to 32 "
        f"('20 64 1'), not {value!r}"
    )


def read_location(name: str, value: object) -> range:
    """Turn a range such as 10-90, which counts from 1, into one that counts from 0."""
    ends = re.fullmatch(r"(\d{1,10})-(\d{1,10})", str(value))
    if not ends or not 0 < int(ends[1]) < int(ends[2]):
        raise SettingError(f"`{name}` must be a first letter and a later one, such as 10-90, not {value!r}")
    return range(int(ends[1]) - 1, int(ends[2]))


def read_taxids(name: str, value: object) -> tuple[int, ...]:
    items = value if isinstance(value, Collection) and not isinstance(value, str | bytes) else str(value).split(",")
    words = [word for item in items if (word := str(item).strip())]
    if not words or not all(re.fullmatch(r"[0-9]{1,10}", word) and int(word) <= LARGEST_TAXID for word in words):
        raise SettingError(f"`{name}` must be taxids, such as 562,9606, not {str(value)[:60]!r}")
    return tuple(map(int, words))


def read_memory(name: str, value: int | str) -> int:
    """Return the limit in bytes."""
    limit = parse_size(value) or 0
    if limit < _LEAST_MEMORY:
        raise SettingError(f"`{name}` must be a size of at least 256M, such as 2G, not {value!r}")
    return limit


def read_shard(name: str, value: object) -> tuple[int, int]:
    """Return the shard's number, counting from 1, and the number of shards."""
    text = "/".join(map(str, value)) if isinstance(value, tuple) else str(value)
    pair = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not pair or not 1 <= int(pair[1]) <= int(pair[2]):
        raise SettingError(f"`{name}` must be I/N with I from 1 to N, such as 2/8, not {value!r}")
    return int(pair[1]), int(pair[2])


def read_backend(name: str, value: object) -> str | None:
    """An empty name counts as none. `name` may be that of an environment variable."""
    if value and value not in BACKENDS:
        raise SettingError(f"{_quoted(name)} must be one of {', '.join(BACKENDS)}, not {value!r}")
    return str(value) if value else None


def read_devices(name: str, value: object) -> tuple[int, ...]:
    """Return the numbers of the GPUs. `name` may be that of an environment variable."""
    items = value if isinstance(value, list | tuple | range) else str(value).split(",")
    words = [str(item).strip() for item in items]
    numbers = [int(word) for word in words if word.isdecimal() and len(word) < 9 and int(word) < _MOST_DEVICES]
    if not words or len(set(numbers)) < len(words):
        raise SettingError(
            f"{_quoted(name)} must be different numbers below {_MOST_DEVICES}, such as 0,2, not {value!r}"
        )
    return tuple(numbers)


def _quoted(name: str) -> str:
    """A message puts a setting in backquotes, so that it can be spelled as a flag, but not an environment variable."""
    return name if name.isupper() else f"`{name}`"


def slurm_profile(name: str) -> Path:
    """Return the file that follows `slurm:` in the scheduler's name, or else the usual one."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    return Path(name or os.environ.get("GPUBLAST_SLURM") or home / "gpublast" / "slurm.toml")


def parse_size(size: int | str, kilo: int = 1024) -> int | None:
    """Read a number, or a size such as 64M or 1.5 GiB, and return None for anything else. Ki is always 1,024."""
    if not (match := re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(?:([KMGT])(I?))?B?", str(size).upper())):
        return None
    unit: int = (1024 if match[3] else kilo) ** " KMGT".index(match[2] or " ")
    return int(float(match[1]) * unit)
