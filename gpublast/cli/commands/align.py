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
    b: Annotated[
        str, Argument(metavar="B", help="The other sequences, given as for A. Each of A is aligned with each of B.")
    ],
    mode: Annotated[str, Option(help="The mode: local, global, or semiglobal (end gaps are free).")] = "local",
    type: Annotated[str, Option(help="The type of the sequences: auto, protein or dna.")] = "auto",
    matrix: Annotated[
        str | None, Option(help="A built-in matrix or a file in NCBI's format. The default is BLOSUM62.")
    ] = None,
    reward: Annotated[int | None, Option(help="The score of a DNA match. The default is 2.")] = None,
    penalty: Annotated[int | None, Option(help="The score of a DNA mismatch. The default is -3.")] = None,
    gap_open: Annotated[
        int | None, Option(help="The cost of opening a gap. The default is 5 for DNA, and 11 for BLOSUM62.")
    ] = None,
    gap_extend: Annotated[
        int | None, Option(help="The cost of each gap letter. The default is 2 for DNA, and 1 for BLOSUM62.")
    ] = None,
    strand: Annotated[str, Option(help="B's strand: plus, minus, or both for whichever scores higher.")] = "plus",
    outfmt: Annotated[str, Option(help="The format: text, table, fasta, or none for only a dot plot.")] = "text",
    dotplot: Annotated[Path | None, Option(help="Also draw the word matches of both strands here, as SVG.")] = None,
    word_size: Annotated[int | None, Option(help="Plot matches of N letters. The default follows the lengths.")] = None,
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
