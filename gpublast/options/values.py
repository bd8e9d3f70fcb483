"""Read the values of settings, which may be spelled in several ways, and refuse those that cannot work."""

from __future__ import annotations

import dataclasses
import math
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from gpublast.errors import SettingError

if TYPE_CHECKING:
    from gpublast.options.settings import Settings

_USUAL_EVALUE = 10.0
_SHORT_TASK_EVALUES: dict[str | None, float] = {"blastn-short": 1000.0, "blastp-short": 20000.0}
DEFAULT_TARGETS = 500
DEFAULT_ALIGNMENTS = 250  # subjects whose alignments the pairwise text shows
LARGEST = 2**31 - 1
_BACKENDS = ("auto", "cpu", "cuda", "emulated")
LARGEST_TAXID = 2**31 - 1
_FILTERS = [sign + kind for kind in ("taxids", "taxidlist", "seqidlist", "gilist") for sign in ("", "negative_")]
_HOW = ("threads", "backend", "devices", "use_index", "max_memory", "scheduler", "shard")  # these change no result
_MOST_DEVICES = 64
_LEAST_MEMORY = 256 << 20
_Value = TypeVar("_Value")


def check_values(settings: Settings) -> None:
    """Read every value once, so that a bad one is refused before any work."""
    for read in (
        target_count,
        composition_mode,
        seg_parameters,
        dust_parameters,
        is_soft_masking,
        uses_sum_statistics,
        subject_filter,
        backend_name,
        device_numbers,
        memory_limit,
        shard_of,
        _check_together,
    ):
        read(settings)


def _check_together(settings: Settings) -> None:
    for name in ("best_hit_overhang", "best_hit_score_edge"):
        if getattr(settings, name) in (0, 0.5):
            raise SettingError(f"`{name}` must be above 0 and below 0.5")
        if getattr(settings, name) and settings.culling_limit:
            raise SettingError(f"give `culling_limit` or `{name}`, not both")
    if settings.top is not None and settings.max_targets:
        raise SettingError("give `top` or `max_targets`, not both")
    if settings.fast and settings.exhaustive:
        raise SettingError("give `fast` or `exhaustive`, not both")
    if settings.subject_loc is not None and settings.subject is None:
        raise SettingError("`subject_loc` needs `subject`")
    for name in ("query_loc", "subject_loc"):
        location(settings, name)


def given(value: _Value | None, default: _Value) -> _Value:
    return default if value is None else value


def target_count(settings: Settings) -> int:
    listed, aligned = settings.num_descriptions, settings.num_alignments
    if listed is None and aligned is None:
        return settings.max_targets or DEFAULT_TARGETS
    if settings.max_targets or settings.top is not None:
        first, second = (
            "max_targets" if settings.max_targets else "top",
            "alignments" if listed is None else "descriptions",
        )
        raise SettingError(f"give `{first}` or `num_{second}`, not both")
    if not (count := max(listed or 0, given(aligned, DEFAULT_ALIGNMENTS))):
        raise SettingError("`num_alignments` is 0 and no subjects are listed, so the report would have no hits")
    return count


def composition_mode(settings: Settings) -> int:
    modes = {"0": 0, "f": 0, "1": 1, "2": 2, "d": 2, "t": 2, "3": 3, "false": 0, "true": 2}
    if (mode := modes.get(str(given(settings.comp_based_stats, 2)).lower())) is None:
        raise SettingError(f"`comp_based_stats` must be 0, 1, 2 or 3, not {settings.comp_based_stats!r}")
    return mode


def seg_parameters(settings: Settings, default: bool = False) -> tuple[int, float, float] | None:
    """SEG's window and its two cutoffs, or None if it is off."""
    words = str(given(settings.seg, default)).lower().split()
    if words in (["no"], ["false"]):
        return None
    if words in (["yes"], ["true"]):
        return 12, 2.2, 2.5
    try:
        window, low, high = (kind(word) for kind, word in zip((int, float, float), words, strict=True))
        if 1 <= window <= 1000 and low > 0 and high > 0 and math.isfinite(low + high):
            return int(window), low, high
    except ValueError:
        pass
    raise SettingError(
        f"`seg` must be yes, no, or a window up to 1000 and two cutoffs ('12 2.2 2.5'), not {settings.seg!r}"
    )


def evalue_limit(settings: Settings) -> float:
    return given(settings.evalue, _SHORT_TASK_EVALUES.get(settings.task, _USUAL_EVALUE))


def dust_parameters(settings: Settings) -> tuple[int, int, int] | None:
    """DUST's level, window and linker, or None if it is off."""
    words = str(given(settings.dust, settings.task != "blastn-short")).lower().split()
    if words in (["no"], ["false"]):
        return None
    if words in (["yes"], ["true"]):
        return 20, 64, 1
    if len(words) == 3 and all(word.isdecimal() for word in words):
        level, window, linker = map(int, words)
        if 2 <= level <= 64 and 8 <= window <= 64 and 1 <= linker <= 32:
            return level, window, linker
    raise SettingError(
        "`dust` must be yes, no, or a level from 2 to 64, a window from 8 to 64 and a linker from 1 to 32 "
        f"('20 64 1'), not {settings.dust!r}"
    )


def location(settings: Settings, name: str) -> range:
    """The letters that `query_loc` or `subject_loc` names, counting from 0."""
    if (text := getattr(settings, name)) is None:
        return range(LARGEST)
    if not (ends := re.fullmatch(r"(\d{1,10})-(\d{1,10})", str(text))) or not 0 < int(ends[1]) < int(ends[2]):
        raise SettingError(f"`{name}` must be a first letter and a later one, such as 10-90, not {text!r}")
    return range(int(ends[1]) - 1, int(ends[2]))


def is_soft_masking(settings: Settings, default: bool = True) -> bool:
    return _truth("soft_masking", given(settings.soft_masking, default))


def uses_sum_statistics(settings: Settings) -> bool:
    return _truth("sum_stats", given(settings.sum_stats, True))


def _truth(name: str, value: bool | str) -> bool:
    word = str(value).lower()
    if word not in ("true", "t", "yes", "y", "1", "false", "f", "no", "n", "0"):
        raise SettingError(f"`{name}` must be true or false, not {value!r}")
    return word[0] in "ty1"


def subject_filter(settings: Settings) -> tuple[str, Any] | None:
    """The one setting that chooses subjects, if any, and its file or its taxids."""
    name, *others = [name for name in _FILTERS if getattr(settings, name) is not None] or [""]
    if others:
        raise SettingError(f"give `{name}` or `{others[0]}`, not both")
    if name and settings.subject is not None:
        raise SettingError(f"`{name}` chooses from a database, so it does not go with `subject`")
    if settings.no_taxid_expansion and "taxid" not in name:
        raise SettingError("`no_taxid_expansion` needs `taxids`, `taxidlist` or one of their negatives")
    if not name:
        return None
    value = getattr(settings, name)
    return name, _taxids(name, value) if name.endswith("taxids") else value


def _taxids(name: str, value: object) -> list[int]:
    items = value if isinstance(value, Collection) and not isinstance(value, str | bytes) else str(value).split(",")
    words = [word for item in items if (word := str(item).strip())]
    if not words or not all(re.fullmatch(r"[0-9]{1,10}", word) and int(word) <= LARGEST_TAXID for word in words):
        raise SettingError(f"`{name}` must be taxids, such as 562,9606, not {str(value)[:60]!r}")
    return list(map(int, words))


def deciding_fields(settings: Settings) -> list[dataclasses.Field[Any]]:
    """Those that are not at their defaults and may change a result, but for the program."""
    fields = (field for field in dataclasses.fields(settings) if field.name not in (*_HOW, "program"))
    return [field for field in fields if getattr(settings, field.name) != field.default]


def input_files(settings: Settings) -> list[Path]:
    fields = (field for field in dataclasses.fields(settings) if field.metadata["kind"] is Path)
    return [
        Path(path) for field in fields if not field.name.startswith("out_") and (path := getattr(settings, field.name))
    ]


def slurm_profile(name: str) -> Path:
    """The file that follows `slurm:` in the scheduler's name, or else the usual one."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    return Path(name or os.environ.get("GPUBLAST_SLURM") or home / "gpublast" / "slurm.toml")


def parse_size(size: int | str, kilo: int = 1024) -> int | None:
    """A number, or one such as 64M or 1.5 GiB; None if it is neither. With an i in the unit, a K is always 1,024."""
    if not (match := re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(?:([KMGT])(I?))?B?", str(size).upper())):
        return None
    unit: int = (1024 if match[3] else kilo) ** " KMGT".index(match[2] or " ")
    return int(float(match[1]) * unit)


def memory_limit(settings: Settings) -> int | None:
    """In bytes."""
    if settings.max_memory is None:
        return None
    if (limit := parse_size(settings.max_memory) or 0) < _LEAST_MEMORY:
        raise SettingError(f"`max_memory` must be a size of at least 256M, such as 2G, not {settings.max_memory!r}")
    return limit


def shard_of(settings: Settings) -> tuple[int, int] | None:
    if (shard := settings.shard) is None:
        return None
    pair = re.fullmatch(r"(\d{1,9})/(\d{1,9})", "/".join(map(str, shard)) if isinstance(shard, tuple) else str(shard))
    if not pair or not 1 <= int(pair[1]) <= int(pair[2]):
        raise SettingError(f"`shard` must be I/N with I from 1 to N, such as 2/8, not {shard!r}")
    if settings.in_msa or settings.in_pssm:
        raise SettingError("`shard` shares out queries, and a search from `in_msa` or `in_pssm` has only one")
    return int(pair[1]), int(pair[2])


def backend_name(settings: Settings) -> str:
    name = settings.backend or os.environ.get("GPUBLAST_BACKEND") or "auto"
    if name not in _BACKENDS:
        source = "`backend`" if settings.backend else "GPUBLAST_BACKEND"
        raise SettingError(f"{source} must be one of {', '.join(_BACKENDS)}, not {name!r}")
    return name


def device_numbers(settings: Settings) -> list[int] | None:
    """None stands for all."""
    if backend_name(settings) == "cpu":
        if settings.devices is not None:
            raise SettingError("`devices` names GPUs, which the cpu back end does not use")
        return None
    if (value := given(settings.devices, os.environ.get("GPUBLAST_DEVICES") or None)) is None:
        return None
    words = [
        str(word).strip() for word in (value if isinstance(value, list | tuple | range) else str(value).split(","))
    ]
    chosen = [int(word) for word in words if word.isdecimal() and len(word) < 9 and int(word) < _MOST_DEVICES]
    if not words or len(set(chosen)) < len(words):
        source = "GPUBLAST_DEVICES" if settings.devices is None else "`devices`"
        raise SettingError(f"{source} must be different numbers below {_MOST_DEVICES}, such as 0,2, not {value!r}")
    return chosen
