"""Tell which archive a bare accession is from, as BLAST+ does."""

import functools
import re

from gpublast import conf

UNIPROT = r"(?:[OPQ]\d[A-Z\d]|[A-Z]\d[A-Z])[A-Z\d]{2}\d|[A-NR-Z]\d[A-Z][A-Z\d]{2}\d[A-Z][A-Z\d]{2}\d"
_UNIPROT = re.compile(UNIPROT)
_PREFIXED = re.compile(r"([A-Z_]+)(\d+)")
_FLAGGED = re.compile(r"((?:NZ_)?[A-Z]{4,})(\d\d)([SP])(\d{5,})")  # a scaffold or a protein of a shotgun project


def archive_of(accession: str) -> tuple[str, str] | None:
    """The tag of an upper-case accession with no version, and its molecule: "protein", "dna" or "any"."""
    if plain := _PREFIXED.fullmatch(accession):
        return _by_prefix(plain[1], len(plain[2]))
    if _UNIPROT.fullmatch(accession):
        return "sp", "protein"
    if (flagged := _FLAGGED.fullmatch(accession)) and (found := _by_prefix(flagged[1], 2 + len(flagged[4]))):
        return found[0], "protein" if flagged[3] == "P" else found[1]
    return None


@functools.lru_cache(maxsize=1 << 12)
def _by_prefix(prefix: str, digits: int) -> tuple[str, str] | None:
    rules = _rules().get((len(prefix), digits), {})
    patterns = (pattern for pattern in rules if re.fullmatch(pattern.replace("?", "[A-Z]"), prefix))
    return rules.get(prefix) or rules.get(min(patterns, key=lambda pattern: pattern.count("?"), default=""))


@functools.cache
def _rules() -> dict[tuple[int, int], dict[str, tuple[str, str]]]:
    rules: dict[tuple[int, int], dict[str, tuple[str, str]]] = {}
    for line in conf.FOLDER.joinpath("accessions.txt").read_text().splitlines():
        if not line.startswith("#"):
            kind, molecule, counts, *prefixes = line.split()
            for count in counts.split(","):
                for prefix in prefixes:
                    rules.setdefault((len(prefix), int(count)), {})[prefix] = kind, molecule
    return rules
