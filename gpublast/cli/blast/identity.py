"""What BLAST+'s commands say of themselves. Pipelines read BLAST+'s version from these lines, and people the rest."""

import gpublast
from gpublast.options.settings import BLAST_VERSION, PROGRAM_NAMES

COMMANDS = (*PROGRAM_NAMES, "makeblastdb", "blastdbcmd")


def version(command: str) -> str:
    return f"{command}: {BLAST_VERSION}\n Package: gpublast {gpublast.__version__}, in place of NCBI BLAST+"


def description(command: str) -> str:
    """Proteinortho takes the last word."""
    return f"gpublast {gpublast.__version__}, with the flags and defaults of NCBI's {command} {BLAST_VERSION}"
