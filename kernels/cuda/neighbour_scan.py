"""The protein word scan on a CUDA device, for cutoffs so low that too many diagonals would pass the gapless scan.

Recurrence  The two-hit test and the extension of kernels/common/twohit.py.
Layout      A thread takes one subject word, so a warp reads adjacent letters. For each column that the word hits, it
            looks back along the diagonal for a second hit, and then extends. So it needs no table of diagonals.
Range       32 bits. A sentinel's score ends any extension.
Result      A bound: a cell on every diagonal on which the replay keeps a hit, and on a few more.
"""

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import owner
from gpublast.kernels.common.twohit import could_be_kept
from gpublast.kernels.cpu.neighbours import Neighbours
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import CODES, Array, Profile, Seeding


@inline
def scan_neighbours(
    position: int, table: Neighbours, profile: Profile, seeding: Seeding, letters: Array, cells: Array, count: Array
) -> None:
    """Append (column, position) to `cells`. There is a thread for each word of the letters."""
    key, rule = 0, (seeding.word_size, seeding.threshold, seeding.window)
    for at in range(position, position + seeding.word_size):
        key = key * CODES + letters[uint64(at)]
    for entry in range(table.firsts[uint64(key)], table.firsts[uint64(key + 1)]):
        column = table.columns[uint64(entry)]
        context, back = uint64(owner(profile.starts, column)), min(column, position)
        ahead = min(len(profile.rows) - column, len(letters) - position)
        rows, subject = profile.rows[column - back : column + ahead], letters[position - back : position + ahead]
        limits = seeding.cutoffs[context], seeding.xdrops[context]
        if could_be_kept(rows, subject, profile.scores, seeding.words, back, rule, limits):
            row = claim(count)
            if row < len(cells):
                cells[row, 0], cells[row, 1] = column, position
