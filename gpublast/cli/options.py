"""The options that several commands have, and the checks that they share."""

import dataclasses
import inspect
import itertools
from pathlib import Path
from typing import Annotated, Any

from gpublast.errors import SettingError
from gpublast.options.settings import Settings

REQUIRED = inspect.Parameter.empty  # the default of an option that must be given
SEQUENCES = "FASTA or FASTQ, compressed or not; - is standard input."
THREADS = "Run on N threads. The default is all the cores that this process may use."
_HELP = {field.name: field.metadata["help"] for field in dataclasses.fields(Settings)}


class Option:
    """The arguments for typer's class of this name. BLAST+'s spellings read them without the slow import of typer."""

    def __init__(self, *flags: str, **keywords: Any) -> None:
        self.flags = flags
        self.keywords = keywords


class Argument(Option):
    pass


DatabaseName = Annotated[Path, Argument(metavar="DB", help="The database's name.")]
DatabaseType = Annotated[
    str | None, Option(help="The database's type, if several share the name: protein, dna or text.")
]
Indexed = Annotated[str, Option(help="A database with an FM-index, or a FASTA file or URL to index on the fly.")]
Q = Annotated[
    int | None,
    Option("--q", help="Index every word of N letters: up to 15 for DNA (usually 11), and up to 6 for protein (4)."),
]
Codec = Annotated[str | None, Option(help="The q-gram index's codec: elias-fano (the default), delta, gamma or raw.")]
Compact = Annotated[bool, Option("--compact", help="Compress the FM-index, which makes it slower.")]
Patterns = Annotated[Path, Option(help="FASTA, FASTQ or one pattern a line, compressed or not; - is standard input.")]
BothStrands = Annotated[bool, Option("--both-strands", help="Look for each DNA sequence's reverse complement too.")]
Out = Annotated[Path | None, Option(help="Write here, and not to standard output.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Resume = Annotated[
    bool, Option("--resume", help="Continue a killed run, and keep a finished --out. It fails if the job has changed.")
]
Journal = Annotated[Path | None, Option(help="Save the unfinished work in this folder, and not in OUT.journal.")]
Verbose = Annotated[bool, Option("--verbose", help="Log the progress, the rate and the time left.")]
Threads = Annotated[int | None, Option(help=THREADS)]
Backend = Annotated[str | None, Option(help=_HELP["backend"])]
Devices = Annotated[str | None, Option(help=_HELP["devices"])]
MaxMemory = Annotated[str | None, Option(help=_HELP["max_memory"])]
Scheduler = Annotated[str | None, Option(help=_HELP["scheduler"])]
MetadataPrefix = Annotated[str | None, Option(help="A folder to put before the name of each file in the metadata.")]
Taxonomy = Annotated[Path | None, Option(help=_HELP["taxonomy"])]


def distinct_inputs(**inputs: Path | str) -> list[Path]:
    """Return the inputs as paths. Only one of them may be standard input."""
    if len(piped := [name for name, path in inputs.items() if str(path) == "-"]) > 1:
        raise SettingError(f"`{piped[0]}` and `{piped[1]}` cannot both be standard input")
    return list(map(Path, inputs.values()))


def same_place(one: Path, other: Path) -> bool:
    """Say whether two outputs would overwrite each other. A terminal or /dev/null can take both."""
    return one.resolve() == other.resolve() and not one.is_char_device()


def refuse_same_file(**outputs: Path | None) -> None:
    named = [(name, path) for name, path in outputs.items() if path]
    for (name, path), (other_name, other) in itertools.combinations(named, 2):
        if same_place(path, other):
            raise SettingError(f"`{name}` and `{other_name}` are the same file, {path}")
