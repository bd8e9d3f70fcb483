"""BLAST+'s makeprofiledb, which makes a database for rpsblast out of PSSMs."""

import math
import os
import sys
from pathlib import Path
from typing import Annotated

from gpublast.cli.blast.rules import check_choice
from gpublast.cli.options import Option
from gpublast.db.build.taxid_maps import check_taxids
from gpublast.db.profiles.volume import LARGEST_GAP_COST, LARGEST_SCALE
from gpublast.db.profiles.writing import Scoring
from gpublast.errors import SettingError
from gpublast.options.values import given, read_truth
from gpublast.output import open_output
from gpublast.stats.matrices import load_matrix
from gpublast.tools.profiles.make_profiles import listed_files, make_profiles
from gpublast.tools.profiles.options import ProfileOptions
from gpublast.tools.profiles.scoremats import LARGEST_THRESHOLD, MATRICES

_IF_OPEN = "if a volume's first PSSM does not say"


def makeprofiledb(
    input: Annotated[str, Option(help="A file that lists the PSSMs' files, with spaces or line breaks between.")],
    binary: Annotated[bool, Option(help="Take only PSSMs in binary ASN.1.")] = False,
    title: Annotated[str | None, Option(help="The database's title. The default is the list's name.")] = None,
    threshold: Annotated[float, Option(help="The least score of a word, for a PSSM that does not give one.")] = 9.82,
    force: Annotated[bool, Option(help="Apply -threshold to every PSSM.")] = False,
    out: Annotated[str | None, Option(help="The database's name. The default is the list's.")] = None,
    blastdb_version: Annotated[int, Option(help="The version of NCBI's format: 4 or 5.")] = 5,
    max_smp_vol: Annotated[int, Option(help="Put at most N PSSMs in a volume.")] = 2500,
    dbtype: Annotated[str, Option(help="rps, or else cobalt or delta, which add those programs' files.")] = "rps",
    index: Annotated[str, Option(help="With true, the PSSMs keep their ids, and can be found by them.")] = "true",
    gapopen: Annotated[int | None, Option(help=f"The cost of opening a gap, {_IF_OPEN}.")] = None,
    gapextend: Annotated[int | None, Option(help=f"The cost of each letter of a gap, {_IF_OPEN}.")] = None,
    scale: Annotated[float, Option(help="The scale of the scores, if a volume's first PSSM has no scores.")] = 100,
    matrix: Annotated[str, Option(help=f"The matrix, {_IF_OPEN}.")] = "BLOSUM62",
    obsr_threshold: Annotated[float, Option(help="For delta, leave out the PSSMs with fewer observations.")] = 6,
    exclude_invalid: Annotated[str, Option(help="For delta, leave out the PSSMs with unsound counts.")] = "true",
    taxid: Annotated[int | None, Option(help="The taxid of every PSSM.")] = None,
    taxid_map: Annotated[Path | None, Option(help="A file with an id and its taxid on each line.")] = None,
    logfile: Annotated[Path | None, Option(help="Write the log to this file, and not to standard output.")] = None,
) -> None:
    if out is None and input == "-":
        raise SettingError("a list on standard input needs `out`")
    out = given(out, input)
    if os.path.basename(out) in ("", ".", ".."):
        raise SettingError(f"`out` must end in the database's name, not in a folder: {out!r}")
    check_choice("dbtype", dbtype, "rps", "cobalt", "delta")
    check_choice("matrix", matrix, *MATRICES)
    check_choice("blastdb_version", str(blastdb_version), "4", "5")
    check_taxids(taxid, taxid_map)
    usual = load_matrix(matrix)
    scoring = Scoring(
        matrix,
        int(_within("gapopen", given(gapopen, usual.gap_open), 0, LARGEST_GAP_COST)),
        int(_within("gapextend", given(gapextend, usual.gap_extend), 0, LARGEST_GAP_COST)),
        math.ceil(_within("scale", scale, 1, LARGEST_SCALE)),
    )
    options = ProfileOptions(
        kind=dbtype,
        title=given(title, input),
        is_binary=binary,
        threshold=_within("threshold", threshold, 1, LARGEST_THRESHOLD),
        forces_threshold=force,
        scoring=scoring,
        version=blastdb_version,
        volume_size=int(_within("max_smp_vol", max_smp_vol, 1, 2**31 - 1)),
        parse_seqids=read_truth("index", index),
        least_observations=obsr_threshold,
        excludes_invalid=read_truth("exclude_invalid", exclude_invalid),
        taxid=taxid,
        taxid_map=taxid_map,
    )
    listed = listed_files(Path(input))
    with open_output(logfile, "logfile", [Path(input), *listed, *filter(None, [taxid_map])]) as log:
        made = make_profiles(Path(input), listed, Path(out), options)
        if made.is_replacement:
            print("Deleted existing BLAST database with identical name.", file=log)
        for path, reason in made.excluded:
            print(f"{path} was excluded: {reason}", file=log)
        if made.volumes > 1:
            message = f"Created protein BLAST (alias) database {out} with {made.profiles} sequences"
            print(message, file=log if logfile else sys.stderr)


def _within(name: str, value: float, least: int, most: int) -> float:
    if not least <= value <= most:
        raise SettingError(f"`{name}` must be from {least:,} to {most:,}, not {value}")
    return value
