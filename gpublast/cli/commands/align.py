"""The `align` command."""

import contextlib
from pathlib import Path
from typing import Annotated

from gpublast.cli import options
from gpublast.cli.options import Argument, Option
from gpublast.errors import SettingError
from gpublast.output import open_output

_SIDE = "A FASTA or FASTQ file, - for standard input, or the sequence itself."


def align(
    a: Annotated[str, Argument(metavar="A", help=_SIDE)],
    b: Annotated[str, Argument(metavar="B", help="Likewise. Each record of A is aligned with each of B.")],
    mode: Annotated[str, Option(help="local, global, or semiglobal, in which gaps at the ends are free.")] = "local",
    type: Annotated[str, Option(help="auto, protein or dna.")] = "auto",
    matrix: Annotated[
        str | None, Option(help="A built-in matrix or a file in NCBI's format: BLOSUM62 for protein unless given.")
    ] = None,
    reward: Annotated[int | None, Option(help="The score of a DNA match: 2 unless given.")] = None,
    penalty: Annotated[int | None, Option(help="The score of a DNA mismatch: -3 unless given.")] = None,
    gap_open: Annotated[
        int | None, Option(help="The cost of a gap, besides that of its letters: 5 for DNA, 11 for BLOSUM62.")
    ] = None,
    gap_extend: Annotated[int | None, Option(help="The cost of each gap letter: 2 for DNA, 1 for BLOSUM62.")] = None,
    strand: Annotated[str, Option(help="B's strand: plus, minus, or both for whichever scores higher.")] = "plus",
    outfmt: Annotated[str, Option(help="text, table (with a CIGAR), fasta, or none for only a dot plot.")] = "text",
    dotplot: Annotated[Path | None, Option(help="Also draw the word matches of both strands here, as SVG.")] = None,
    word_size: Annotated[
        int | None, Option(help="Letters in the dot plot's words. The default follows the lengths.")
    ] = None,
    out: options.Out = None,
    threads: options.Threads = None,
) -> None:
    """Find the optimal alignment of two sequences."""
    from gpublast.stats.matrices import matrix_file
    from gpublast.tools.align import formats, plot
    from gpublast.tools.align.align import Pairs
    from gpublast.tools.align.inputs import read_sides
    from gpublast.tools.align.scheme import Choices

    choices = Choices(
        type=type, matrix=matrix, reward=reward, penalty=penalty, gap_open=gap_open, gap_extend=gap_extend
    )
    write = formats.writer(outfmt)
    inputs = [Path(name) for name in (a, b, matrix and matrix_file(matrix)) if name]
    _check_outputs(outfmt, out, dotplot, word_size)
    with open_output(out, "out", inputs) as file:
        with open_output(dotplot, "dotplot", inputs) if dotplot else contextlib.nullcontext() as picture:
            sides = read_sides(a, b)
            pairs = Pairs(sides, choices, mode, strand, threads)
            if picture:
                picture.write(plot.draw(sides, pairs.scheme.alphabet, word_size))
        file.writelines(write(pairs))


def _check_outputs(outfmt: str, out: Path | None, dotplot: Path | None, word_size: int | None) -> None:
    if dotplot is None:
        if word_size is not None or outfmt == "none":
            raise SettingError(f"{'`outfmt` none' if outfmt == 'none' else '`word_size`'} needs a `dotplot`")
    elif outfmt == "none":
        if out:
            raise SettingError("`outfmt` none writes nothing to `out`")
    elif options.same_place(dotplot, out or Path("-")):
        raise SettingError(
            "`dotplot` and the alignment would go to the same place: name another file, or `outfmt` none"
        )
