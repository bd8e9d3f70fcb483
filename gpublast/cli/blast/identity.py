"""What BLAST+'s commands say of themselves. Pipelines read BLAST+'s version from these lines, and people the rest."""

import gpublast
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.options.settings import BLAST_VERSION

MASKERS = ("dustmasker", "segmasker")
COMMANDS = (*PROGRAMS, *MASKERS, "blast_formatter", "makeblastdb", "makeprofiledb", "blastdbcmd", "blastdb_aliastool")


def version(command: str) -> str:
    """A masker has a version of its own, and pipelines read BLAST+'s from its second line."""
    if command in MASKERS:
        return f"{command}: 1.0.0\n Package: blast {BLAST_VERSION.rstrip('+')}, from gpublast {gpublast.__version__}"
    return f"{command}: {BLAST_VERSION}\n Package: gpublast {gpublast.__version__}, in place of NCBI BLAST+"


def description(command: str) -> str:
    """Return the line under DESCRIPTION in the help. Proteinortho reads its last word as the version."""
    return f"gpublast {gpublast.__version__}, with the flags and defaults of NCBI's {command} {BLAST_VERSION}"
