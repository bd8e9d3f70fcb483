"""Run `reads trim`. A plain command line is read here, because loading typer takes as long as trimming 100,000 reads.

Any other, such as --help or a mistake, is left to typer and the declaration in reads.py, to which a test holds `FLAGS`.
"""

import re
import sys
from pathlib import Path
from typing import Any

import gpublast
from gpublast.errors import SettingError

FLAGS: dict[str, type] = {
    **dict.fromkeys(("--quality", "--method"), str),
    **dict.fromkeys(("--min-length", "--quality-base", "--threads"), int),
    **dict.fromkeys(("--out", "--paired-out"), Path),
    "--max-n": float,
    "--interleaved": bool,
}
SHORT_FLAGS = {"-q": "--quality", "-m": "--min-length", "-o": "--out", "-p": "--paired-out", "-j": "--threads"}


def read_plain(arguments: list[str]) -> dict[str, Any] | None:
    """The keywords for `run`, if this is a plain command line of `reads trim`."""
    if arguments[:2] != ["reads", "trim"]:
        return None
    values = dict[str, Any]()
    positions = iter(("file", "mates"))
    words = iter(arguments[2:])
    try:
        for word in words:
            if word == "-" or not word.startswith("-"):
                values[next(positions)] = Path(word)
            else:
                flag = SHORT_FLAGS.get(word, word)
                values[flag[2:].replace("-", "_")] = FLAGS[flag] is bool or FLAGS[flag](next(words))
    except (KeyError, StopIteration, ValueError):
        return None
    return values if "file" in values else None


def run(file: Path, quality: str | None = None, out: Path = Path("-"), **keywords: Any) -> None:
    summary = gpublast.trim_reads(file, out=out, quality=None if quality is None else _cutoffs(quality), **keywords)
    is_paired = keywords.get("mates") or keywords.get("interleaved")
    print(_describe(summary, "pairs" if is_paired else "reads"), file=sys.stderr)


def _cutoffs(text: str) -> int | tuple[int, int]:
    if not (match := re.fullmatch(r"(?:(\d{1,9}), ?)?(\d{1,9})", text)):
        raise SettingError(f"`quality` must look like 20 or 15,20, not {text!r}")
    return (int(match[1]), int(match[2])) if match[1] else int(match[2])


def _describe(summary: "gpublast.TrimSummary", unit: str) -> str:
    groups = {
        (unit, summary.reads): {
            "too short": summary.too_short,
            "too many Ns": summary.too_many_n,
            "written": summary.reads_written,
        },
        ("bases", summary.bases): {"trimmed": summary.bases_trimmed, "written": summary.bases_written},
    }
    lines = []
    width = len(f"{max(summary):,}")
    for (name, total), counts in groups.items():
        lines.append(f"{name:15}{total:{width},}")
        lines += [f"  {kind:13}{count:{width},}{count / (total or 1):8.1%}" for kind, count in counts.items()]
    return "\n".join(lines)
