"""The settings that say what is searched and what is kept: the program, the hits, the queries and the subjects."""

# ruff: noqa: RUF009
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from gpublast.options import values
from gpublast.options.declaring import setting


@dataclass(frozen=True, kw_only=True, init=False, repr=False, eq=False)
class SearchSettings:
    """The first fields of `Settings`."""

    program: str | None = setting(
        None,
        str,
        "The program to run. By default it follows from the alphabets of the queries and the database.",
        heading="The program",
    )
    task: str | None = setting(
        "-task",
        str,
        "The task, which is a set of defaults.",
    )
    fast: bool = setting(
        None,
        bool,
        "Seed with spaced seeds: faster for many queries, but weak hits may be missed.",
    )
    faster: bool = setting(None, bool, "Seed with longer spaced seeds: the fastest, but it finds only close relatives.")
    exhaustive: bool = setting(None, bool, "Skip seeding, and find every pair whose best alignment is significant.")

    evalue: float | None = setting(
        "-evalue",
        float,
        "Report hits up to this E-value. The default is 10, or 1000 for blastn-short and 20000 for blastp-short.",
        high=1e300,
        heading="Choosing hits",
    )
    max_targets: int | None = setting(
        "-max_target_seqs", int, "Keep at most N subjects for each query. The default is 500.", 1
    )
    top: float | None = setting(
        None,
        float,
        "Keep every alignment within this percentage of its query's best bit score, with no limit on targets.",
        0,
        100,
    )
    max_hsps: int | None = setting(
        "-max_hsps", int, "Keep at most N alignments for each subject. The default is all.", 1
    )
    perc_identity: float | None = setting(
        "-perc_identity", float, "Drop alignments with less than this percent identity.", 0, 100
    )
    qcov_hsp_perc: float | None = setting(
        "-qcov_hsp_perc", float, "Drop alignments that cover less than this percentage of the query.", 0, 100
    )
    scov_hsp_perc: float | None = setting(
        None, float, "Drop alignments that cover less than this percentage of the subject.", 0, 100
    )
    culling_limit: int | None = setting(
        "-culling_limit", int, "Drop a hit if N better hits cover its range of the query."
    )
    best_hit_overhang: float | None = setting(
        "-best_hit_overhang",
        float,
        "Drop a hit that lies within a better one, or overhangs it by at most this fraction of its length (try 0.1).",
        0,
        0.5,
    )
    best_hit_score_edge: float | None = setting(
        "-best_hit_score_edge",
        float,
        "To drop a hit, the better one must score higher per letter by this fraction (try 0.1).",
        0,
        0.5,
    )
    subject_besthit: bool = setting(
        "-subject_besthit", bool, "Drop a hit if a better one with the same subject covers its range of the query."
    )

    query_loc: str | None = setting(
        "-query_loc",
        str,
        "Search only these letters of each query, such as 10-90. The first letter is 1.",
        heading="Queries",
        read=values.read_location,
    )
    strand: str | None = setting(
        "-strand",
        str,
        "The query strands to search: both (the default), plus or minus.",
        read=values.one_of(*values.STRANDS),
    )
    query_gencode: int | None = setting(
        "-query_gencode",
        int,
        "NCBI's number for the queries' genetic code. The default is 1.",
    )
    seg: bool | str | None = setting(
        "-seg",
        str,
        "Mask low-complexity protein in queries: yes, no or 'WINDOW LOCUT HICUT'. It is on in translated searches.",
        read=values.read_seg,
    )
    dust: bool | str | None = setting(
        "-dust",
        str,
        "Mask low-complexity DNA in queries: yes, no, or 'LEVEL WINDOW LINKER'. It is on, except in blastn-short.",
        read=values.read_dust,
    )
    filtering_db: str | None = setting(
        "-filtering_db", str, "Mask the parts of DNA queries that match this database of repeats."
    )
    lcase_masking: bool = setting(
        "-lcase_masking", bool, "Mask the lower-case letters of the queries, and of a subject file."
    )
    soft_masking: bool | str | None = setting(
        "-soft_masking",
        str,
        "If true (blastn's default), masked letters seed no hit but are aligned. If false, they score as N or X.",
        read=values.read_truth,
    )

    subject: str | Path | None = setting(
        "-subject", Path, "Search the sequences of this file, in place of a database.", heading="Subjects"
    )
    subject_loc: str | None = setting(
        "-subject_loc",
        str,
        "Search only these letters of each sequence in the subject file.",
        read=values.read_location,
    )
    db_soft_mask: int | str | None = setting(
        "-db_soft_mask",
        str,
        "Seed no hit in the database's masks that have this number or name.",
        read=values.read_mask,
    )
    db_hard_mask: int | str | None = setting(
        "-db_hard_mask",
        str,
        "Search only between the database's masks that have this number or name.",
        read=values.read_mask,
    )
    db_gencode: int | None = setting(
        "-db_gencode",
        int,
        "NCBI's number for the database's genetic code. The default is 1.",
    )
    taxids: str | int | Collection[int] | None = setting(
        "-taxids", str, "Search only these taxa and their descendants, such as 562,9606.", read=values.read_taxids
    )
    negative_taxids: str | int | Collection[int] | None = setting(
        "-negative_taxids", str, "Search all but these taxa and their descendants.", read=values.read_taxids
    )
    taxidlist: str | Path | None = setting("-taxidlist", Path, "Search only the taxa that this file lists.")
    negative_taxidlist: str | Path | None = setting(
        "-negative_taxidlist", Path, "Search all but the taxa that this file lists."
    )
    no_taxid_expansion: bool = setting(
        "-no_taxid_expansion", bool, "Match only the listed taxa, and not their descendants."
    )
    seqidlist: str | Path | None = setting("-seqidlist", Path, "Search only the sequences whose ids this file lists.")
    negative_seqidlist: str | Path | None = setting(
        "-negative_seqidlist", Path, "Search all but the sequences whose ids this file lists."
    )
    gilist: str | Path | None = setting("-gilist", Path, "Search only the sequences whose gis this file lists.")
    negative_gilist: str | Path | None = setting(
        "-negative_gilist", Path, "Search all but the sequences whose gis this file lists."
    )
    ipglist: str | Path | None = setting(
        "-ipglist", Path, "Search only the groups of identical proteins whose numbers this file lists."
    )
    negative_ipglist: str | Path | None = setting(
        "-negative_ipglist", Path, "Search all but the groups of identical proteins that this file lists."
    )
    taxonomy: str | Path | None = setting(None, Path, "The folder of NCBI's taxdump or taxdb, or taxdump.tar.gz.")
