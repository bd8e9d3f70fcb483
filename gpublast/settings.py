"""Every search setting, declared once: as a Python keyword, as our flag, and as BLAST+'s."""

import dataclasses
import math
import numbers
import os
from dataclasses import dataclass
from typing import Any

from gpublast.errors import SettingError

BACKENDS = ("auto", "cpu", "cuda", "emulated")
DEFAULT_TARGETS = 500
_LARGEST = 2**31 - 1


def _setting(default: Any, blast: str | None, kind: type, text: str, low: float = 0, high: float = _LARGEST) -> Any:
    """`blast` is BLAST+'s flag, `kind` the type on a command line, and a number must lie from `low` to `high`."""
    return dataclasses.field(
        default=default, metadata={"blast": blast, "kind": kind, "help": text, "range": (low, high)}
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to search. `None` takes the default that BLAST+ has for the program and matrix."""

    program: str | None = _setting(None, "-task", str, "The program. By default it follows from the two alphabets.")
    evalue: float = _setting(10.0, "-evalue", float, "Report hits up to this E-value.", high=1e300)
    max_targets: int | None = _setting(
        None, "-max_target_seqs", int, "Subjects to keep for each query: 500 unless given.", low=1
    )
    max_hsps: int | None = _setting(
        None, "-max_hsps", int, "Alignments to keep for each subject: all unless given.", low=1
    )
    matrix: str = _setting("BLOSUM62", "-matrix", str, "BLOSUM45, 50, 62, 80 or 90, or PAM30, 70 or 250.")
    gap_open: int | None = _setting(None, "-gapopen", int, "The cost of opening a gap: 11 for BLOSUM62.")
    gap_extend: int | None = _setting(None, "-gapextend", int, "The cost of each letter of a gap: 1 for BLOSUM62.")
    comp_based_stats: int | str = _setting(
        2,
        "-comp_based_stats",
        str,
        "Composition-based statistics: 0 for none, 1 to rescale the matrix, 2 to adjust it where that helps, "
        "3 to adjust it always.",
    )
    seg: bool | str = _setting(
        "no", "-seg", str, "Mask low-complexity query letters: yes, no, or 'WINDOW LOCUT HICUT'."
    )
    word_size: int = _setting(3, "-word_size", int, "Letters in a seed word, from 2 to 7.", low=2, high=7)
    threshold: float | None = _setting(
        None, "-threshold", float, "The least score of a word hit: 11 for BLOSUM62.", low=1, high=1000
    )
    window_size: int | None = _setting(
        None, "-window_size", int, "Two word hits this close start an extension: 40 for BLOSUM62. 0 needs only one."
    )
    xdrop_ungap: float = _setting(7.0, "-xdrop_ungap", float, "X-drop of ungapped extension, in bits.", high=10000)
    xdrop_gap: float = _setting(15.0, "-xdrop_gap", float, "X-drop of the first gapped extension, in bits.", high=10000)
    xdrop_gap_final: float = _setting(
        25.0, "-xdrop_gap_final", float, "X-drop of the final alignment, in bits.", high=10000
    )
    gap_trigger: float = _setting(22.0, "-gap_trigger", float, "Bits that an ungapped hit needs to go on.", high=10000)
    ungapped: bool = _setting(False, "-ungapped", bool, "Align without gaps. Needs composition-based statistics off.")
    dbsize: int | None = _setting(
        None, "-dbsize", int, "Compute E-values as if the database had this many letters.", high=1e18
    )
    threads: int | None = _setting(None, "-num_threads", int, "Threads to run on.", low=1, high=4096)
    backend: str | None = _setting(
        None, None, str, "auto, cpu, cuda or emulated. The default is GPUBLAST_BACKEND, or else auto."
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, kind, (low, high) = getattr(self, field.name), field.metadata["kind"], field.metadata["range"]
            if kind in (int, float) and not (value is None and field.default is None):
                if not isinstance(value, numbers.Integral if kind is int else numbers.Real):
                    raise SettingError(f"`{field.name}` must be a {'whole ' * (kind is int)}number, not {value!r}")
                if not low <= value <= high:
                    raise SettingError(f"`{field.name}` must be from {low} to {high}, not {value}")
            elif kind is bool and value not in (True, False):
                raise SettingError(f"`{field.name}` must be True or False, not {value!r}")
        if not isinstance(self.matrix, str):
            raise SettingError(f"`matrix` must be a name such as 'BLOSUM62', not {self.matrix!r}")
        if self.evalue == 0:
            raise SettingError("`evalue` must be above 0")
        if composition_mode(self) and self.ungapped:
            raise SettingError("`ungapped` cannot use composition-based statistics: add `comp_based_stats` 0")
        seg_parameters(self)
        backend_name(self)


def composition_mode(settings: Settings) -> int:
    modes = {"0": 0, "f": 0, "1": 1, "2": 2, "d": 2, "t": 2, "3": 3, "false": 0, "true": 2}
    if (mode := modes.get(str(settings.comp_based_stats).lower())) is None:
        raise SettingError(f"`comp_based_stats` must be 0, 1, 2 or 3, not {settings.comp_based_stats!r}")
    return mode


def seg_parameters(settings: Settings) -> tuple[int, float, float] | None:
    """SEG's window and its two cutoffs, or None if it is off."""
    words = str(settings.seg).lower().split()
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


def backend_name(settings: Settings) -> str:
    name = settings.backend or os.environ.get("GPUBLAST_BACKEND") or "auto"
    if name not in BACKENDS:
        source = "`backend`" if settings.backend else "GPUBLAST_BACKEND"
        raise SettingError(f"{source} must be one of {', '.join(BACKENDS)}, not {name!r}")
    return name
