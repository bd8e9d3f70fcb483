"""What BLAST+'s commands say of themselves. Pipelines read BLAST+'s version from these lines, and people the rest."""

import gpublast
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.options.settings import BLAST_VERSION

COMMANDS = (*PROGRAMS, "makeblastdb", "blastdbcmd")


def version(command: str) -> str:
    return f"{command}: {BLAST_VERSION}\n Package: gpublast {gpublast.__version__}, in place of NCBI BLAST+"


def description(command: str) -> str:
    """Return the line under DESCRIPTION in the help. Proteinortho reads its last word as the version."""
    return f"gpublast {gpublast.__version__}, with the flags and defaults of NCBI's {command} {BLAST_VERSION}"
