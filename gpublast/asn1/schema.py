"""The types of NCBI's modules that we read or write. Binary ASN.1 and XML cannot be understood without them.

A name with a dot is a type that is declared inside another. Every member of a SEQUENCE is taken to be optional.
A member whose type is Unused is listed only because those after it count their places from it.
"""

from typing import NamedTuple


class Members(NamedTuple):
    """A SEQUENCE or a CHOICE. A member's tag is its place in the declaration."""

    is_choice: bool
    names: tuple[str, ...]
    types: tuple[str, ...]


class ListOf(NamedTuple):
    item: str
    is_set: bool = False


class Named(NamedTuple):
    """An ENUMERATED, or an INTEGER that has names for some of its values."""

    is_enumerated: bool
    numbers: dict[str, int]


def _sequence(declaration: str) -> Members:
    names, types = zip(*map(str.split, declaration.split(",")), strict=True)
    return Members(False, names, types)


def _choice(declaration: str) -> Members:
    return _sequence(declaration)._replace(is_choice=True)


def _named(names: str, is_enumerated: bool = False) -> Named:
    """Take the names of the values from 0. A dash stands for one that we have no use for."""
    return Named(is_enumerated, {name: number for number, name in enumerate(names.split()) if name != "-"})


def _unused(names: str) -> str:
    return ", ".join(f"{name} Unused" for name in names.split())


INTEGER = "INTEGER"
STRING = "VisibleString"
REAL = "REAL"
BOOLEAN = "BOOLEAN"
NULL = "NULL"
OCTETS = "Octets"
STORED_STRING = "StringStore"
UNUSED = "Unused"
FILTER_PROGRAMS = {"not-set": 0, "dust": 10, "seg": 20, "windowmasker": 30, "repeat": 40, "other": 100, "max": 255}

# A text is another name for the type that it names.
TYPES: dict[str, Members | ListOf | Named | str] = {
    "Object-id": _choice("id INTEGER, str VisibleString"),
    "Dbtag": _sequence("db VisibleString, tag Object-id"),
    "Date": _choice("str VisibleString, std Date-std"),
    "Date-std": _sequence(
        "year INTEGER, month INTEGER, day INTEGER, season VisibleString, hour INTEGER, minute INTEGER, second INTEGER"
    ),
    "Int-fuzz": _choice("p-m INTEGER, range Int-fuzz.range, pct INTEGER, lim Int-fuzz.lim, alt Int-fuzz.alt"),
    "Int-fuzz.range": _sequence("max INTEGER, min INTEGER"),
    "Int-fuzz.lim": Named(True, {"unk": 0, "gt": 1, "lt": 2, "tr": 3, "tl": 4, "circle": 5, "other": 255}),
    "Int-fuzz.alt": ListOf(INTEGER, is_set=True),
    "Id-pat": _sequence("country VisibleString, id Id-pat.id, doc-type VisibleString"),
    "Id-pat.id": _choice("number VisibleString, app-number VisibleString"),
    "Seq-id": _choice(
        "local Object-id, gibbsq INTEGER, gibbmt INTEGER, giim Giimport-id, genbank Textseq-id, embl Textseq-id, "
        "pir Textseq-id, swissprot Textseq-id, patent Patent-seq-id, other Textseq-id, general Dbtag, gi INTEGER, "
        "ddbj Textseq-id, prf Textseq-id, pdb PDB-seq-id, tpg Textseq-id, tpe Textseq-id, tpd Textseq-id, "
        "gpipe Textseq-id, named-annot-track Textseq-id"
    ),
    "Textseq-id": _sequence("name VisibleString, accession VisibleString, release VisibleString, version INTEGER"),
    "Giimport-id": _sequence("id INTEGER, db VisibleString, release VisibleString"),
    "Patent-seq-id": _sequence("seqid INTEGER, cit Id-pat"),
    "PDB-seq-id": _sequence("mol PDB-mol-id, chain INTEGER, rel Date, chain-id VisibleString"),
    "PDB-mol-id": STRING,
    "Na-strand": Named(True, {"unknown": 0, "plus": 1, "minus": 2, "both": 3, "both-rev": 4, "other": 255}),
    "Seq-loc": _choice(
        "null NULL, empty Seq-id, whole Seq-id, int Seq-interval, packed-int Packed-seqint, pnt Seq-point, "
        "packed-pnt Packed-seqpnt, mix Seq-loc-mix"
    ),
    "Seq-interval": _sequence(
        "from INTEGER, to INTEGER, strand Na-strand, id Seq-id, fuzz-from Int-fuzz, fuzz-to Int-fuzz"
    ),
    "Packed-seqint": ListOf("Seq-interval"),
    "Seq-point": _sequence("point INTEGER, strand Na-strand, id Seq-id, fuzz Int-fuzz"),
    "Packed-seqpnt": _sequence("strand Na-strand, id Seq-id, fuzz Int-fuzz, points Packed-seqpnt.points"),
    "Packed-seqpnt.points": ListOf(INTEGER),
    "Seq-loc-mix": ListOf("Seq-loc"),
    "Seq-annot": _sequence("id Unused, db Unused, name VisibleString, desc Annot-descr, data Seq-annot.data"),
    "Seq-annot.data": _choice(
        f"ftable Seq-feat.set, align Seq-annot.data.align, {_unused('graph ids locs seq-table')}"
    ),
    "Seq-feat.set": ListOf("Seq-feat", is_set=True),
    "Seq-feat": _sequence(
        f"id Unused, data SeqFeatData, {_unused('partial except comment product')}, location Seq-feat.location, "
        + _unused("qual title ext cit exp-ev xref dbxref pseudo except-text ids exts support")
    ),
    "Seq-feat.location": _choice(
        f"{_unused('null empty whole')}, int Seq-interval, {_unused('packed-int pnt packed-pnt mix equiv bond feat')}"
    ),
    "SeqFeatData": _choice(
        f"{_unused('gene org cdregion')}, prot Prot-ref, {_unused('rna pub seq imp region comment bond site rsite')}, "
        + _unused("user txinit num psec-str non-std-residue het biosrc clone variation")
    ),
    "Prot-ref": _sequence(
        "name Prot-ref.names, desc VisibleString, ec Unused, activity Prot-ref.names, db Unused, "
        "processed Prot-ref.processed"
    ),
    "Prot-ref.names": ListOf(STRING, is_set=True),
    "Prot-ref.processed": _named("not-set", is_enumerated=True),
    "Seq-annot.data.align": ListOf("Seq-align", is_set=True),
    "Annot-descr": ListOf("Annotdesc", is_set=True),
    "Annotdesc": _choice(
        "name VisibleString, title VisibleString, comment VisibleString, pub Unused, user User-object"
    ),
    "User-object": _sequence("class VisibleString, type Object-id, data User-object.data"),
    "User-object.data": ListOf("User-field"),
    "User-field": _sequence("label Object-id, num INTEGER, data User-field.data"),
    "User-field.data": _choice(
        "str VisibleString, int INTEGER, real REAL, bool BOOLEAN, os Unused, object User-object, strs User-field.strs"
    ),
    "User-field.strs": ListOf(STRING),
    "Seq-align": _sequence(
        "type Seq-align.type, dim INTEGER, score Score-set, segs Seq-align.segs, bounds Unused, id Unused, "
        "ext Seq-align.ext"
    ),
    "Seq-align.type": Named(True, {"not-set": 0, "global": 1, "diags": 2, "partial": 3, "disc": 4, "other": 255}),
    "Seq-align.segs": _choice("dendiag Seq-align.dendiag, denseg Dense-seg, std Seq-align.std"),
    "Seq-align.dendiag": ListOf("Dense-diag"),
    "Seq-align.std": ListOf("Std-seg"),
    "Seq-align.ext": ListOf("User-object"),
    "Dense-diag": _sequence(
        "dim INTEGER, ids Seq-id.list, starts INTEGER.list, len INTEGER, strands Na-strand.list, scores Score-set"
    ),
    "Dense-seg": _sequence(
        "dim INTEGER, numseg INTEGER, ids Seq-id.list, starts INTEGER.list, lens INTEGER.list, strands Na-strand.list"
    ),
    "Seq-id.list": ListOf("Seq-id"),
    "INTEGER.list": ListOf(INTEGER),
    "Na-strand.list": ListOf("Na-strand"),
    "Std-seg": _sequence("dim INTEGER, ids Seq-id.list, loc Std-seg.loc, scores Score-set"),
    "Std-seg.loc": ListOf("Seq-loc"),
    "Score-set": ListOf("Score", is_set=True),
    "Score": _sequence("id Object-id, value Score.value"),
    "Score.value": _choice("real REAL, int INTEGER"),
    "Seq-entry": _choice("seq Bioseq, set Bioseq-set"),
    "Bioseq-set": _sequence(
        f"{_unused('id coll level class release date')}, descr Seq-descr, seq-set Bioseq-set.seq-set, annot Unused"
    ),
    "Bioseq-set.seq-set": ListOf("Seq-entry"),
    "Bioseq": _sequence("id Bioseq.id, descr Seq-descr, inst Seq-inst, annot Unused"),
    "Bioseq.id": ListOf("Seq-id", is_set=True),
    "Bioseq.annot": ListOf("Seq-annot", is_set=True),
    "Seq-descr": ListOf("Seqdesc", is_set=True),
    "Seqdesc": _choice(
        "mol-type Unused, modif Unused, method Unused, name VisibleString, title VisibleString, org Org-ref, "
        "comment VisibleString, num Unused, maploc Dbtag, pir Unused, genbank GB-block, pub Unused, "
        "region VisibleString, user Seqdesc.user, sp Unused, dbxref Dbtag, embl EMBL-block, create-date Date, "
        "update-date Date, prf Unused, pdb Unused, het Unused, source BioSource, molinfo MolInfo, modelev Unused"
    ),
    "Seqdesc.user": _sequence("class Unused, type Object-id, data Unused"),
    "GB-block": _sequence(
        f"extra-accessions Unused, source Unused, keywords Keywords, {_unused('origin date entry-date div taxonomy')}"
    ),
    "EMBL-block": _sequence(
        f"{_unused('class div creation-date update-date extra-acc')}, keywords Keywords, xref Unused"
    ),
    "Keywords": ListOf(STRING),
    "MolInfo": _sequence(
        "biomol MolInfo.biomol, tech MolInfo.tech, techexp Unused, completeness MolInfo.completeness, gbmoltype Unused"
    ),
    "MolInfo.biomol": _named("- - pre-RNA mRNA rRNA - snRNA scRNA - - - cRNA snoRNA transcribed-RNA ncRNA"),
    "MolInfo.tech": _named("- - est sts survey - - - - - - - - - htgs-1 htgs-2 htgs-3 - htgs-0 - wgs - - tsa targeted"),
    "MolInfo.completeness": _named("- complete partial no-left no-right no-ends"),
    "BioSource": _sequence(
        "genome BioSource.genome, origin Unused, org Org-ref, subtype BioSource.subtype, is-focus Unused, "
        "pcr-primers Unused"
    ),
    "BioSource.genome": _named(
        "- - chloroplast chromoplast kinetoplast mitochondrion plastid macronuclear - plasmid - - cyanelle - - "
        "nucleomorph apicoplast leucoplast proplastid endogenous-virus hydrogenosome chromosome chromatophore"
    ),
    "BioSource.subtype": ListOf("SubSource"),
    "SubSource": _sequence("subtype SubSource.subtype, name VisibleString, attrib Unused"),
    "SubSource.subtype": Named(False, {"chromosome": 1, "map": 2, "clone": 3, "plasmid-name": 19, "linkage-group": 39}),
    "Org-ref": _sequence(
        "taxname VisibleString, common VisibleString, mod Unused, db Org-ref.db, syn Unused, orgname OrgName"
    ),
    "Org-ref.db": ListOf("Dbtag", is_set=True),
    "OrgName": _sequence(
        f"name OrgName.name, attrib Unused, mod OrgName.mod, {_unused('lineage gcode mgcode div pgcode')}"
    ),
    "OrgName.name": _choice(f"binomial BinomialOrgName, {_unused('virus hybrid namedhybrid partial')}"),
    "BinomialOrgName": _sequence("genus VisibleString, species VisibleString, subspecies Unused"),
    "OrgName.mod": ListOf("OrgMod"),
    "OrgMod": _sequence("subtype OrgMod.subtype, subname VisibleString, attrib Unused"),
    "OrgMod.subtype": _named(
        "- - strain substrain - - - - - - cultivar - - - - - - isolate - - - - - specimen-voucher - - - - - - - breed "
        "- - - - - metagenome-source"
    ),
    "Seq-inst": _sequence(
        "repr Seq-inst.repr, mol Seq-inst.mol, length INTEGER, fuzz Int-fuzz, topology Seq-inst.topology, "
        "strand Unused, seq-data Seq-data, ext Seq-ext, hist Unused"
    ),
    "Seq-inst.topology": Named(True, {"circular": 2}),
    "Seq-ext": _choice(f"{_unused('seg ref map')}, delta Delta-ext"),
    "Delta-ext": ListOf("Delta-seq"),
    "Delta-seq": _choice("loc Seq-feat.location, literal Seq-literal"),
    "Seq-literal": _sequence("length INTEGER, fuzz Unused, seq-data Seq-data"),
    "Seq-inst.repr": Named(True, {"raw": 2}),
    "Seq-inst.mol": Named(True, {"aa": 3}),
    "Seq-data": _choice(
        "iupacna StringStore, iupacaa StringStore, ncbi2na Octets, ncbi4na Octets, ncbi8na Octets, ncbipna Octets, "
        "ncbi8aa Octets, ncbieaa StringStore, ncbipaa Octets, ncbistdaa Octets, gap Unused"
    ),
    "PssmWithParameters": _sequence("pssm Pssm, params PssmParameters"),
    "Pssm": _sequence(
        "isProtein BOOLEAN, identifier Object-id, numRows INTEGER, numColumns INTEGER, rowLabels Unused, "
        "byRow BOOLEAN, query Seq-entry, intermediateData PssmIntermediateData, finalData PssmFinalData"
    ),
    "Pssm.integers": ListOf(INTEGER),
    "Pssm.reals": ListOf(REAL),
    "PssmIntermediateData": _sequence(
        "resFreqsPerPos Pssm.integers, weightedResFreqsPerPos Pssm.reals, freqRatios Pssm.reals, "
        "informationContent Pssm.reals, gaplessColumnWeights Pssm.reals, sigma Pssm.reals, "
        "intervalSizes Pssm.integers, numMatchingSeqs Pssm.integers, numIndeptObsr Pssm.reals"
    ),
    "PssmFinalData": _sequence(
        "scores Pssm.integers, lambda REAL, kappa REAL, h REAL, scalingFactor INTEGER, lambdaUngapped REAL, "
        "kappaUngapped REAL, hUngapped REAL, wordScoreThreshold REAL"
    ),
    "PssmParameters": _sequence(
        "pseudocount INTEGER, rpsdbparams FormatRpsDbParameters, constraints CoreDef, bitScoreThresh REAL, "
        "bitScoreReportingThresh REAL, annotatedSites Unused"
    ),
    "FormatRpsDbParameters": _sequence("matrixName VisibleString, gapOpen INTEGER, gapExtend INTEGER"),
    "CoreDef": _sequence(
        "nblocks INTEGER, blocks CoreDef.blocks, loops CoreDef.loops, isDiscontinuous BOOLEAN, insertions Unused"
    ),
    "CoreDef.loops": ListOf(UNUSED),
    "CoreDef.blocks": ListOf("CoreBlock"),
    "CoreBlock": _sequence("start INTEGER, stop INTEGER, minstart INTEGER, maxstop INTEGER, property Unused"),
    "Blast-def-line-set": ListOf("Blast-def-line"),
    "Blast-def-line": _sequence(
        "title VisibleString, seqid Seq-id.list, taxid INTEGER, memberships INTEGER.list, "
        "links INTEGER.list, other-info INTEGER.list"
    ),
    "Blast-filter-program": Named(False, FILTER_PROGRAMS),
    "Blast-mask-list": _sequence("masks Blast-mask-list.masks, more BOOLEAN"),
    "Blast-mask-list.masks": ListOf("Seq-loc"),
    "Blast-db-mask-info": _sequence(
        "algo-id INTEGER, algo-program Blast-filter-program, algo-options VisibleString, masks Blast-mask-list"
    ),
}
DEFAULTS = {"PDB-seq-id": {"chain": ord(" ")}}  # only JSON spells these members out
MODULES = {"Seq-loc": "Seqloc", "Blast-db-mask-info": "BlastDL"}  # of the types that can be a whole XML document
