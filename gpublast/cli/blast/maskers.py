"""BLAST+'s dustmasker and segmasker."""

import math
from pathlib import Path
from typing import Annotated

from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.errors import SettingError
from gpublast.output import open_output
from gpublast.tools.maskers.finding import Dust, Seg
from gpublast.tools.maskers.formats import FORMATS, Report
from gpublast.tools.maskers.inputs import from_database, from_fasta

_Input = Annotated[str, Option(help=f"A database's name, or {options.SEQUENCES}")]
_InputFormat = Annotated[str, Option(help="The type of the input: fasta or blastdb.")]
_ParseSeqids = Annotated[bool, Option("--parse-seqids", help="Take each header's first word for its Seq-ids.")]
_DUST_FORMATS = (*FORMATS, "acclist")


def dustmasker(
    input: _Input = "-",
    out: options.Out = None,
    window: Annotated[int, Option(help="The length of the window, from 8 to 64.")] = Dust.window,
    level: Annotated[int, Option(help="The score above which letters are masked, from 2 to 64.")] = Dust.level,
    linker: Annotated[int, Option(help="Join masks that are up to N letters apart, from 1 to 32.")] = Dust.linker,
    infmt: _InputFormat = "fasta",
    outfmt: Annotated[str, Option(help=f"One of {', '.join(_DUST_FORMATS)}.")] = "interval",
    parse_seqids: _ParseSeqids = False,
    hard_masking: Annotated[bool, Option("--hard-masking", help="In FASTA, write N for a masked letter.")] = False,
) -> None:
    if hard_masking and outfmt != "fasta":
        raise SettingError("`hard_masking` needs `outfmt` fasta")
    _run(Report(Dust(window, level, linker), outfmt, parse_seqids, hard_masking), _DUST_FORMATS, input, infmt, out)


def segmasker(
    input: _Input = "-",
    out: options.Out = None,
    infmt: _InputFormat = "fasta",
    parse_seqids: _ParseSeqids = False,
    outfmt: Annotated[str, Option(help=f"One of {', '.join(FORMATS)}.")] = "interval",
    window: Annotated[int, Option(help="The length of the window.")] = Seg.window,
    locut: Annotated[float, Option(help="A window with at most this entropy starts a mask.")] = Seg.locut,
    hicut: Annotated[float, Option(help="A mask grows over the windows with at most this entropy.")] = Seg.hicut,
) -> None:
    if not (math.isfinite(locut) and math.isfinite(hicut)):
        raise SettingError("`locut` and `hicut` must be finite numbers")
    _run(Report(Seg(window, locut, hicut), outfmt, parse_seqids), FORMATS, input, infmt, out)


def _run(report: Report, formats: tuple[str, ...], source: str, infmt: str, out: Path | None) -> None:
    alphabet = report.masker.alphabet
    if report.outfmt not in formats:
        raise SettingError(f"`outfmt` must be one of {', '.join(formats)}, not {report.outfmt!r}")
    if infmt == "fasta":
        blocks = from_fasta(Path(source), alphabet, report.shows_ids)
    elif infmt == "blastdb":
        from gpublast.db.database import Database, store_of

        blocks = from_database(store_of(Database(source, type=alphabet.name)))
    else:
        raise SettingError(f"`infmt` must be fasta or blastdb, not {infmt!r}")
    with open_output(out, "out", [Path(source)]) as file:
        file.buffer.writelines(report.pieces(blocks))
