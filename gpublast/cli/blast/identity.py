"""What BLAST+'s commands say of themselves. Pipelines read BLAST+'s version from these lines, and people the rest."""

import gpublast
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.options.settings import BLAST_VERSION

MASKERS = ("dustmasker", "segmasker")
COMMANDS = (*PROGRAMS, *MASKERS, "blast_formatter", "makeblastdb", "makeprofiledb", "blastdbcmd", "blastdb_aliastool")
# Each of these flags is answered in place of running the command.
QUESTIONS = ("-h", "-help", "-xmlhelp", "-version", "-version-full", "-version-full-xml", "-version-full-json")


def own_version(command: str) -> str:
    return "1.0.0" if command in MASKERS else BLAST_VERSION


def version(command: str) -> str:
    """A masker has a version of its own, and pipelines read BLAST+'s from its second line."""
    package = f"gpublast {gpublast.__version__}, in place of NCBI BLAST+"
    if command in MASKERS:
        package = f"blast {BLAST_VERSION.rstrip('+')}, from gpublast {gpublast.__version__}"
    return f"{command}: {own_version(command)}\n Package: {package}"


def full_version(command: str) -> str:
    return f"{version(command)}\n Build-Signature:  {build_signature()}\n Built-As:  gpublast {gpublast.__version__}"


def build_signature() -> str:
    import platform
    import sysconfig

    return f"{platform.python_implementation()}_{platform.python_version()}--{sysconfig.get_platform()}"


def description(command: str) -> str:
    """Return the line under DESCRIPTION in the help. Proteinortho reads its last word as the version."""
    return f"gpublast {gpublast.__version__}, with the flags and defaults of NCBI's {command} {BLAST_VERSION}"
