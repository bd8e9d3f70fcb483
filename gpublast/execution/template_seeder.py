"""The host's seeder for a large batch's discontiguous words. The first threads that scan make its table."""

import functools

from gpublast.execution.joint_work import JointWork
from gpublast.kernels.common.word_replay import NO_EDGES
from gpublast.kernels.common.words import WordRule, WordTable
from gpublast.kernels.cpu.seed_dna import template_scan, template_table, word_scan
from gpublast.kernels.cpu.seed_dna.template_table import Pieces, TemplateTable
from gpublast.kernels.layout import Array, Packed, Profile, Samples

_BINS_AT_ONCE = 16


class TemplateSeeder:
    def __init__(self, table: WordTable, rule: WordRule, profile: Profile, cutoffs: Array, xdrops: Array) -> None:
        self._window = rule.window
        self._for_replay = table, rule, profile, cutoffs, xdrops
        templates = template_table.make_templates(table.masks, rule.span)
        pieces, self._table = template_table.make_room(templates, len(profile.rows))
        self._rounds = _rounds(table, pieces, self._table)

    def scan(self, subjects: Packed, samples: Samples, most: int, wanted: Array | None = None) -> tuple[Array, int]:
        """It reports the pairs that are not wanted too."""
        for each in self._rounds:
            each.results()
        return template_scan.scan(self._table, self._window, subjects, samples, most)

    def replay(self, diagonals: Array, cells: Array, states: Array, subjects: Packed, edges: Array = NO_EDGES) -> Array:
        return word_scan.replay(diagonals, cells, states, *self._for_replay, subjects, edges)


def _rounds(words: WordTable, pieces: Pieces, table: TemplateTable) -> list[JointWork[None]]:
    """Only the tasks refer to the pieces, which are therefore freed once the last has run."""
    templates, count, edges = pieces.ends.shape
    sort_piece = functools.partial(template_table.sort_piece, table.templates, words.bases, words.flags, pieces)
    bins = [range(edges - 1)[first : first + _BINS_AT_ONCE] for first in range(0, edges - 1, _BINS_AT_ONCE)]
    sort_bins = functools.partial(template_table.sort_bins, pieces, table)
    return [
        JointWork(functools.partial(sort_piece, piece) for piece in range(count)),
        JointWork(functools.partial(sort_bins, template, some) for template in range(templates) for some in bins),
    ]
