"""The errors that a user can cause and mend. Their messages name the file, the place and the cause."""

import re
from collections.abc import Callable

# The `extra` of a warning that BLAST+ gives too. Its spellings keep all others from a pipeline's standard error.
BLAST_WARNS_TOO = {"blast_warns_too": True}


class GpublastError(Exception):
    """The base of all errors that bad input or a bad setting raises."""


class InputError(GpublastError):
    """Sequences cannot be read, or are of the wrong kind."""


class DatabaseError(GpublastError):
    """A database is missing, damaged or too new."""


class ClusterError(GpublastError):
    """A Dask cluster cannot be started or reached, or cannot do the work."""


class CommandError(GpublastError):
    """The command of `gpublast run` cannot be started. The arguments are the message, and a shell's exit code."""


class SettingError(GpublastError, ValueError):
    """A setting has a value that cannot work."""

    def __str__(self) -> str:
        return spelled(self, lambda name: name)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def spelled(error: SettingError, spell: Callable[[str], str]) -> str:
    """Return the error's message, with each `name` in backquotes spelled as the user would type it."""
    return re.sub(r"`(\w+)`", lambda match: spell(match[1]), error.args[0])
