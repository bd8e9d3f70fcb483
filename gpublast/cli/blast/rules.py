"""What the tools around databases share: the rules by which flags go together, and the log file."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gpublast.errors import GpublastError, SettingError
from gpublast.output import target_of


def given_flags(values: dict[str, Any], **defaults: object) -> set[str]:
    """Return the names of the flags that are set, to other than their defaults."""
    return {name for name, value in values.items() if value is not False and value != defaults.get(name)}


def check_flags(given: set[str], needs: dict[str, str], clashes: dict[str, str]) -> None:
    """Each key and each value of the tables is one or more flags, with spaces between."""
    for flags, others in clashes.items():
        for flag in sorted(given.intersection(flags.split())):
            if clashing := given.intersection(others.split()) - {flag}:
                raise SettingError(f"`{flag}` does not go with `{min(clashing)}`")
    for flags, others in needs.items():
        if (needing := given.intersection(flags.split())) and (lacking := set(others.split()) - given):
            raise SettingError(f"`{min(needing)}` needs `{min(lacking)}`")


def check_choice(setting: str, value: str | None, *choices: str) -> None:
    if value is not None and value not in choices:
        raise SettingError(f"`{setting}` must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}")


@contextlib.contextmanager
def logging_to(logfile: Path | None, inputs: Iterable[Path]) -> Iterator[None]:
    """Add what would go to standard error to the end of a file. An error that ends the command goes to both."""
    if logfile is None or str(logfile) == "-":
        yield
        return
    target_of(logfile, "logfile", inputs)
    with logfile.open("a", encoding="utf-8", errors="surrogateescape") as log, contextlib.redirect_stderr(log):
        try:
            yield
        except GpublastError as error:
            print(f"Error: {error}", file=log)
            raise
