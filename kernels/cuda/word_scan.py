"""The word scan on a CUDA device. kernels/common/words.py says what a hit is.

Layout      A thread takes one sample of the subjects, so a warp reads one or two packed words. Most threads end at
            the presence bit, which a batch's table keeps within the L2 cache.
Range       As in kernels/common/words.py. Cells that do not fit are counted, and the launch is run again.
Result      Exact: the same cells as kernels/cpu/seed_dna/word_scan.py, in any order.
"""

from gpublast.kernels.common.bits import owner, window
from gpublast.kernels.common.words import WordRule, WordTable, is_present, key_of, report_hit, slot_of
from gpublast.kernels.jit import any_int, inline, uint64
from gpublast.kernels.layout import Array, Packed, Samples


@inline
def scan_sample(
    thread: int, table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, cells: Array, count: Array
) -> None:
    run = owner(samples.before, thread)
    position = samples.firsts[run] + (thread - samples.before[run]) * rule.stride
    for template in range(len(table.masks)):
        mask = table.masks[template]
        key = key_of(window(subjects.words, position), template, mask, rule)
        if is_present(table, key):
            subject = owner(subjects.starts, position)
            link = any_int(table.heads[uint64(slot_of(any_int(key), rule))])
            start = subjects.starts[subject]
            end = subjects.starts[subject + 1] - 1
            while link >= 0:
                report_hit(table, rule, subjects.words, link >> 1, position, start, end, mask, cells, count)
                link = any_int(table.links[template, link >> 1]) if link & 1 else -1
