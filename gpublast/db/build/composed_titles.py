"""Compose a Bioseq's title from its descriptors, as makeblastdb does. docs/differences.md says what is left out."""

import html
import re
from typing import Any

from gpublast.asn1.seqids import seqid_of
from gpublast.db.build.bioseqs import Bioseq

_ENDS = ".,;~ "
_OLD_PREFIXES = re.compile(
    r"(?i)(MAG  *)?(MAG: *)?(MULTISPECIES: *)?(TLS: *)?(TPA(_exp|_inf|_reasm|_asm|_assembly)?: *)?(TSA: *)?"
    r"(UNVERIFIED(_ORG|_ASMBLY|_CONTAM)?: *)? *"
)
_THIRD_PARTY = {"tpa:experimental": "_exp", "tpa:inferential": "_inf", "tpa:reassembly": "_asm", "tpa:assembly": "_asm"}
_PARTIAL = ("partial", "no-left", "no-right", "no-ends")
_UNFINISHED = ("htgs-0", "htgs-1", "htgs-2")
_WITH_GENOMES = ("chloroplast", "kinetoplast", "mitochondrion", "plastid", "apicoplast")
_ORGANELLES = [*_WITH_GENOMES, "chromoplast", "macronuclear", "plasmid", "cyanelle", "nucleomorph", "leucoplast"]
_ORGANELLES += ["proplastid", "endogenous virus", "hydrogenosome", "chromatophore"]
# What ends the title of each technique, unless the title has those words already.
_SUFFIXES = {
    "htgs-0": "LOW-PASS SEQUENCE SAMPLING",
    "htgs-3": "complete sequence",
    "est": "mRNA sequence",
    "sts": "sequence tagged site",
    "survey": "genomic survey sequence",
    "wgs": "whole genome shotgun sequence",
    "targeted": "sequence",
}
_TRANSCRIBED = ("pre-RNA", "snRNA", "scRNA", "cRNA", "snoRNA", "transcribed-RNA")
_SPACES = "  +", " "
_UNTIDY = ((",,", ", "), (r"\( +", "("), (r" +\)", ")"), (" +([,;])", r"\1 "), (", [ ,]+", ", "), ("; [ ;]+", "; "))


def composed_title(bioseq: Bioseq) -> str:
    return _Composer(bioseq).title()


class _Composer:
    def __init__(self, bioseq: Bioseq) -> None:
        self._bioseq = bioseq
        self._ids = {each.kind: each for each in map(seqid_of, bioseq.ids)}
        self._molecule = bioseq.nearest("molinfo")
        self._technique = self._molecule.get("tech")
        source = bioseq.nearest("source")
        organism = dict(source.get("org", ()))
        self._name = dict(organism.get("orgname", ()))
        self._organism: str = organism.get("taxname", "")
        self._genome = str(source.get("genome", "")).replace("-", " ")
        self._notes = {each["subtype"]: each["name"] for each in map(dict, source.get("subtype", ()))}
        self._kinds = _kinds_in(source)
        block = bioseq.nearest("genbank") or bioseq.nearest("embl")
        self._keywords = ";".join(block.get("keywords", ())).lower().split(";")

    def title(self) -> str:
        bioseq = self._bioseq
        levels = bioseq.levels if "pdb" in self._ids else bioseq.levels[:1]
        stored = next((each.first["title"] for each in levels if "title" in each.first), "")
        stored = "" if self._technique in _UNFINISHED else _trimmed(stored)
        title = self._with_organism_renewed(stored) if bioseq.is_protein else stored
        title, ending = (title, "") if stored else self._made_anew()
        title = _OLD_PREFIXES.sub("", re.sub("[^ -~]", "#", title), count=1)
        decoded = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), title)
        title = self._prefix(title) + (decoded.rstrip(",;~ ") or decoded) + self._suffix(title) + ending
        for pattern, replacement in (_SPACES, *_UNTIDY, _SPACES):  # a long run of spaces would make the others slow
            title = re.sub(pattern, replacement, title)
        title = title.strip(" ")
        if bioseq.is_protein:
            return title.replace(". [", " [").replace(", [", " [")
        return title if stored or "pdb" in self._ids else title[:1].upper() + title[1:]

    def _with_organism_renewed(self, title: str) -> str:
        """A protein's title that ends in its organism has that ending made again."""
        shape, name = self._name.get("name", ("", ()))
        binomial = dict(name) if shape == "binomial" else {}
        for organism in (self._organism, f"{binomial.get('genus', '')} {binomial.get('species', '')}"):
            if organism and len(title) > len(organism) + 4 and title.lower().endswith(f" [{organism.lower()}]"):
                title = _trimmed(title[: -len(organism) - 2])
                title = _trimmed(re.sub(rf"\(({'|'.join(_ORGANELLES)})\)$", "", title))
                return self._of_protein(title.removesuffix(", partial"))
        return title

    def _of_protein(self, name: str) -> str:
        name = _trimmed(name) + ", partial" * (self._molecule.get("completeness") in _PARTIAL)
        if not self._organism:
            return name
        organelle = self._genome.replace("proplastid", "protoplast")  # as in BLAST+
        return name + f" ({organelle})" * (self._genome in _ORGANELLES) + f" [{self._organism}]"

    def _made_anew(self) -> tuple[str, str]:
        """Return the title, and what follows its suffix."""
        if patent := self._ids.get("pat"):
            return f"Sequence {patent.version} from Patent {patent.name} {patent.accession}", ""
        if self._bioseq.is_protein:
            protein = self._bioseq.protein
            names = [*protein.get("name", ())[:1], protein.get("desc"), *protein.get("activity", ())[:1]]
            name = next(filter(None, names), "unnamed protein product")
            return self._of_protein(name.removesuffix(f"[{self._organism}]")), ""
        is_shotgun = self._technique in ("wgs", "tsa", "targeted")
        title = " ".join(filter(None, self._source_words(is_shotgun)))
        if is_shotgun or self._molecule.get("completeness") != "complete" or re.search("^$|complete|partial", title):
            return title, ""
        is_chromosome = self._genome == "chromosome"
        if self._genome == "plasmid" or (is_chromosome and self._notes.keys() & {"chromosome", "linkage-group"}):
            return title, ", complete sequence"
        return title, ", complete genome" * (is_chromosome or self._genome in _WITH_GENOMES)

    def _source_words(self, is_shotgun: bool) -> list[str]:
        """A part of a shotgun project has only one of strain, breed and cultivar, and ends with its own name."""
        kinds, notes = self._kinds, self._notes
        words = [self._organism]
        lines = [kind for kind in ("strain", "breed", "cultivar") if kinds.get(kind)][: 1 if is_shotgun else None]
        for kind in ("strain", "substrain", "breed", "cultivar"):
            value = kinds.get(kind, "").partition(";")[0]
            is_named = kind.endswith("strain") and self._ends_organism(value)
            if value and not is_named and (kind.removeprefix("sub") in lines or not is_shotgun):
                words += [kind.replace("substrain", "substr."), value]
        voucher, isolate = kinds.get("specimen-voucher", ""), kinds.get("isolate", "")
        if voucher and _bare(voucher) != _bare(kinds.get("strain", "")):
            words += ["voucher", voucher]
        if isolate not in ("", voucher) and not self._ends_organism(isolate) and _bare(voucher) != _bare(isolate):
            words += ["isolate", isolate]
        plasmid = notes.get("plasmid-name", "")
        if place := next(filter(notes.get, ("chromosome", "linkage-group")), None):
            words += [place.replace("-", " "), notes[place]]
        elif not is_shotgun:
            words += [self._organelle(), plasmid]
        if self._technique in _UNFINISHED and "htgs_pooled_multiclone" in self._keywords and "clone" in notes:
            words.append(", pooled multiple clones")
        elif clone := notes.get("clone"):
            words.append(f", {clone.count(';') + 1} clones" if clone.count(";") > 2 else f"clone {clone}")
        words += ["map", notes["map"]] if notes.get("map") else []
        words += ["plasmid", plasmid] if plasmid and self._technique == "wgs" else []
        is_whole = self._genome == "chromosome" or (self._genome == "plasmid" and self._bioseq.is_circular)
        own = self._ids.get("gnl")
        if is_shotgun and own and not is_whole and own.name not in ("TMSMART", "BankIt", "NCBIFILE"):
            words += [own.accession] * (own.accession not in (notes.get("chromosome"), plasmid))
        if self._technique == "wgs" and not re.search(self._organelle()[:11], " ".join(words)):
            words += [self._organelle()] * (self._genome != "chromosome" or not place)
        return words

    def _ends_organism(self, strain: str) -> bool:
        ending = rf"(?i)[^a-z0-9]{re.escape(strain)}$|'{re.escape(strain)}'$"
        return self._organism.count(" ") > 1 and bool(re.search(ending, self._organism))

    def _organelle(self) -> str:
        is_shotgun = self._technique == "wgs"
        if self._genome == "mitochondrion" and (is_shotgun or self._notes.get("plasmid-name")):
            return "mitochondrial"
        is_shown = self._genome in (*_ORGANELLES, "chromosome")
        return self._genome if is_shown and not (is_shotgun and self._genome in ("plasmid", "nucleomorph")) else ""

    def _prefix(self, title: str) -> str:
        users = {kind for level in self._bioseq.levels for kind in level.first}
        if "Unverified" in users:
            prefix = "" if "UNVERIFIED" in title else "UNVERIFIED"
        elif "TpaAssembly" in users or self._ids.keys() & {"tpg", "tpe", "tpd"}:
            prefix = "TPA" + next((ending for word, ending in _THIRD_PARTY.items() if word in self._keywords), "")
        else:
            prefix = {"tsa": "TSA", "targeted": "TLS"}.get(str(self._technique), "")
        sources = (level.first["source"] for level in self._bioseq.levels if "source" in level.first)
        if any(_kinds_in(dict(source)).get("metagenome-source") for source in sources):
            prefix = f"MAG {prefix}".strip()
        return prefix and f"{prefix}: "

    def _suffix(self, title: str) -> str:
        suffix = _SUFFIXES.get(str(self._technique), "")
        kind = self._molecule.get("biomol")
        if self._technique == "tsa" and "RNA sequence" not in title:
            suffix = "transcribed RNA sequence" * (kind in _TRANSCRIBED)
            suffix += f"{kind} sequence" * (kind in ("mRNA", "rRNA", "ncRNA"))
        suffix = f", {suffix}" * (suffix not in title)
        gaps = sum(piece.data is None for piece in self._bioseq.pieces) if self._bioseq.is_delta else 0
        if self._technique in ("htgs-1", "htgs-2"):
            if "htgs_draft" in self._keywords:
                suffix = ", WORKING DRAFT SEQUENCE"
            elif "htgs_cancelled" not in self._keywords:
                suffix = ", *** SEQUENCING IN PROGRESS ***"
            suffix += f", {gaps + 1} {'un' * (self._technique == 'htgs-1')}ordered pieces" * bool(gaps)
        return suffix + f", {gaps + 1} unordered pieces" * bool(gaps and "unordered" in self._keywords)


def _kinds_in(source: dict[str, Any]) -> dict[str, str]:
    """Return a source's first strain, its first isolate and so on."""
    name = dict(dict(source.get("org", ())).get("orgname", ()))
    return {each["subtype"]: each["subname"] for each in map(dict, reversed(name.get("mod", ())))}


def _trimmed(text: str) -> str:
    return text.rstrip(_ENDS) or text


def _bare(text: str) -> str:
    return re.sub("[: \t]", "", text)
