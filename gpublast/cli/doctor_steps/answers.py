"""Searches of the bundled example that between them run every kernel, each with the checksum of its right answer."""

import contextlib
import io
import itertools
import zlib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

import gpublast
from gpublast.kernels.layout import Sequences
from gpublast.seqio.alphabets import PROTEIN

COLUMNS = "6 qseqid sseqid qstart qend sstart send score btop"  # no E-values, whose last digit may vary by platform

# The queries, the settings and the CRC-32 of the table. BLAST+ gives the same tables, where it has the settings.
SEARCHES: dict[str, tuple[str, dict[str, Any], int]] = {
    "blastp": ("proteins", {}, 0xD8D9AD89),
    "blastp with SEG": ("proteins", {"comp_based_stats": 0, "seg": "yes", "window_size": 0}, 0xDB81B610),
    "ungapped blastp": ("proteins", {"comp_based_stats": 0, "ungapped": True, "matrix": "PAM30"}, 0xFA17FF87),
    "blastp with long words": ("proteins", {"comp_based_stats": 1, "word_size": 6, "threshold": 21}, 0x4B50BF62),
    "blastp-fast": ("proteins", {"task": "blastp-fast"}, 0xB5238553),
    "culled blastp": ("proteins", {"culling_limit": 2}, 0x12189798),
    "blastp's best hits": ("proteins", {"best_hit_overhang": 0.1, "subject_besthit": True}, 0xF4963CB5),
    "blastp by Smith-Waterman": ("proteins", {"use_sw_tback": True}, 0x8374F0C4),
    "fast blastp": ("proteins", {"fast": True}, 0xFAAACE2E),
    "exhaustive blastp": ("proteins", {"exhaustive": True}, 0xEC501010),
    "exhaustive blastp, unadjusted": ("proteins", {"exhaustive": True, "comp_based_stats": 0}, 0xBAD2882E),
    "psiblast": ("proteins", {"program": "psiblast", "num_iterations": 2}, 0x3AF4A24D),
    "megablast": ("genes", {"use_index": "never"}, 0x96DD751C),
    "megablast from the index": ("genes", {"use_index": "always"}, 0x96DD751C),
    "blastn from the index": ("genes", {"task": "blastn", "use_index": "always", "perc_identity": 80}, 0xB08C42A3),
    "dc-megablast": ("genes", {"task": "dc-megablast"}, 0xB9B047F3),
    "dc-megablast of a genome": ("genome", {"task": "dc-megablast"}, 0xB9B047F3),
    "dc-megablast across diagonals": ("genes", {"task": "dc-megablast", "off_diagonal_range": 9}, 0xB9B047F3),
    "ungapped blastn-short": ("genes", {"task": "blastn-short", "ungapped": True, "evalue": 0.1}, 0x98E8432C),
    "blastx": ("genes", {"program": "blastx"}, 0x59D2EA81),
    "tblastn": ("proteins", {"program": "tblastn", "comp_based_stats": 0}, 0xD2CCC856),
    "tblastx": ("genes", {"program": "tblastx", "evalue": 1e-30}, 0x6FFD473F),
    "rpsblast": ("proteins", {"program": "rpsblast"}, 0x96AD0A4B),
    "rpsblast, unadjusted": ("proteins", {"program": "rpsblast", "comp_based_stats": 0}, 0x79E917E0),
    "rpstblastn": ("genes", {"program": "rpstblastn", "evalue": 1}, 0x15B0C92E),
}
# Other searches are of the queries' own kind.
_SUBJECTS = {"blastx": "proteins", "tblastn": "genes", "dc-megablast of a genome": "genes"}
_SUBJECTS |= {name: "profiles" for name in SEARCHES if name.startswith("rps")}
# The queries, the word size, and the number of pairs that share a word.
SCREENS = [("genes", 20, 8), ("genes", 9, 96), ("proteins", 5, 158)]

# The subjects of an FM-index, and whether it is compact.
LOOK_UPS = list(itertools.product(("genes", "proteins"), (False, True)))

# The score of the first two genes among the queries, in each mode. Biopython gives the same.
ALIGNMENTS = {"local": 21, "global": -469}

# The target and the strand of each overlap of the tiles.
OVERLAPS = [("middle", "+"), ("short", "+"), ("right", "-")]

# The ends of the example primers' first product, and its forward primer's site.
PRODUCT = (41, 520, "TTGCGGCATTTTGCCTTCCT")


def _example(name: str) -> str:
    return (files("gpublast.conf") / "example" / name).read_text()


def example_profiles(folder: Path) -> gpublast.Database:
    """Make a database with a profile of each of the first example queries."""
    from gpublast.asn1 import binary, text
    from gpublast.cli.blast.makeprofiledb import makeprofiledb

    queries = ">".join(_example("queries.fa").split(">")[:5])
    saving: dict[str, Any] = {"out_pssm": folder / "pssm", "save_each_pssm": True, "save_pssm_after_last_round": True}
    list(gpublast.search(queries, _example("proteins.fa"), program="psiblast", backend="cpu", **saving))
    first = folder / "pssm.1"
    first.write_bytes(binary.encode(*text.parse(first.read_text())))  # so that both notations are read
    (folder / "pssms").write_text("".join(f"{path.name}\n" for path in sorted(folder.glob("pssm.*"))))
    with contextlib.chdir(folder):  # a list cannot name a folder that has a space
        makeprofiledb("pssms", out="profiles", logfile=Path("log"))
    return gpublast.Database(folder / "profiles")


class Rehearsal:
    def __init__(self, folder: Path) -> None:
        genes = _example("genes.fa")
        self.queries = {"proteins": _example("queries.fa"), "genes": ">" + ">".join(genes.split(">")[1::6])}
        self.queries["genome"] = self.queries["genes"] + "N" * 140_000  # which makes a batch large
        self.subjects = {"proteins": _example("proteins.fa"), "genes": genes}
        self._folder = folder
        self._databases = {
            kind: gpublast.format_database(text, out=folder / kind, index="qgram")
            for kind, text in self.subjects.items()
        }
        self._databases["profiles"] = example_profiles(folder)

    def wrong_searches(self, **where: Any) -> Iterator[str]:
        """Name the searches whose answers are wrong. On a device, one is wrong too if the CPU had to step in."""
        for name, (kind, settings, checksum) in SEARCHES.items():
            search = gpublast.search(
                self.queries[kind], self._databases[_SUBJECTS.get(name, kind)], **settings, **where
            )
            search.write(table := io.StringIO(), COLUMNS)
            units = search.stats()["units"]
            if zlib.crc32(table.getvalue().encode()) != checksum or (len(units) > 1 and units["cpu"]):
                yield name

    def wrong_pruning(self) -> Iterator[str]:
        """Search many variants of one gene for some of themselves, which makes it pay to skip the others."""
        gene = "".join(self.subjects["genes"].split(">")[1].splitlines()[1:])
        variants = {str(at): gene[:at] + "ACGT" + gene[at:] for at in range(len(gene))}
        queries = dict(itertools.islice(variants.items(), 100, 700, 20))
        search = gpublast.search(queries, gpublast.format_database(variants, out=self._folder / "many"), max_targets=1)
        search.write(table := io.StringIO(), "6 pident qcovs")
        if table.getvalue() != "100.000\t100\n" * len(queries) or not search.stats()["scouted_passes"]:
            yield "megablast with subjects skipped"

    def wrong_repeats(self) -> Iterator[str]:
        """A tandem repeat gives HSPs that share an end, and many copies of the proteins pay for a long words' table."""
        gene = "".join(self.subjects["genes"].split(">")[1].splitlines()[1:])
        query, subject = (gene[:200] + gene[200:220] * count + gene[220:400] for count in (5, 7))
        copies = "".join(self.subjects["proteins"].replace(">", f">{copy}").replace("|", "_") for copy in range(10))
        for task, queries, subjects, checksum in (
            ("megablast", f">q\n{query}\n", f">s\n{subject}\n", 0x5A05CCD0),
            ("blastp-fast", self.queries["proteins"], copies, 0xCFA2E0E1),
        ):
            database = gpublast.format_database(subjects, out=self._folder / task)
            search = gpublast.search(queries, database, task=task, threads=1, backend="cpu")
            search.write(table := io.StringIO(), COLUMNS)
            if zlib.crc32(table.getvalue().encode()) != checksum:
                yield f"{task} of repeats"

    def wrong_names(self) -> Iterator[str]:
        """A table names many subjects from the outlines of their headers."""
        letters = self.subjects["proteins"].splitlines()[1]
        names = [f"P{number:05}.1" for number in range(1100)]
        records = "".join(f">sp|{name}|COPY a copy\n{letters}\n" for name in names)
        database = gpublast.format_database(records, out=self._folder / "named", parse_seqids=True)
        search = gpublast.search(letters, database, max_targets=len(names), backend="cpu")
        search.write(table := io.StringIO(), "6 saccver")
        if sorted(table.getvalue().split()) != names:
            yield "the names of many subjects"

    def wrong_screens(self) -> Iterator[str]:
        for kind, size, pairs in SCREENS:
            for subjects in (self._databases[kind], self.subjects[kind]):
                found = gpublast.screen(self.queries[kind], subjects, word_size=size, both_strands=kind == "genes")
                if sum(len(ids) for _, ids in found) != pairs:
                    yield f"screen of {kind} for words of {size}"

    def wrong_alignments(self) -> Iterator[str]:
        a, b, *_ = (f">{record}" for record in self.queries["genes"].split(">")[1:])
        for mode, score in ALIGNMENTS.items():
            found = gpublast.align(a, b, mode=mode)
            gaps = found.cigar.count("I") + found.cigar.count("D")
            mismatches = found.length - found.identities - found.gaps
            if not score == found.score == 2 * found.identities - 3 * mismatches - 5 * gaps - 2 * found.gaps:
                yield f"{mode} alignment"

    def wrong_overlaps(self) -> Iterator[str]:
        first, *others = (f">{record}" for record in _example("tiles.fa").split(">")[1:])
        for aligner in ("exact", "blastn"):
            found = gpublast.find_overlaps(first, "".join(others), min_overlap=25, aligner=aligner)
            if [(overlap.target, overlap.strand) for overlap in found] != OVERLAPS:
                yield f"{aligner} overlaps"

    def wrong_products(self) -> Iterator[str]:
        first = next(gpublast.pcr(_example("primers.fa"), self._databases["genes"]), None)
        if not first or (first.start, first.end, first.forward_site) != PRODUCT:
            yield "pcr"

    def wrong_masks(self) -> Iterator[str]:
        from gpublast.tools.maskers.finding import Seg

        letters = PROTEIN.encode(b"MKVLWAHCDEFRT" + b"Q" * 20 + b"NPYSGIMKVLWAH\0")
        if Seg().find(Sequences(letters, np.array([0, len(letters)]))).tolist() != [[0, 13, 33]]:
            yield "segmasker"

    def wrong_look_ups(self) -> Iterator[str]:
        for kind, compact in LOOK_UPS:
            records = (record.partition("\n")[2].replace("\n", "") for record in self.subjects[kind].split("\n>"))
            subjects = {str(number): letters for number, letters in enumerate(itertools.islice(records, 9))}
            database = gpublast.format_database(subjects, out=self._folder / "fm", index="fm", compact=compact)
            pattern = subjects["1"][20:40]
            places = [(name, letters.find(pattern)) for name, letters in subjects.items() if pattern in letters]
            (found,) = gpublast.locate([pattern], database)
            answers = [[place[:2] for place in found.places]]
            if kind == "genes":
                (read,) = gpublast.map_reads([pattern[:9] + pattern[10:]], database, edits=1)
                answers.append([(place.subject, place.start - 1) for place in read.placements])
            if any(each != places for each in answers) or dict(gpublast.count([pattern], database)) != {
                pattern: len(places)
            }:
                yield f"the {'compact ' * compact}FM-index of {kind}"
