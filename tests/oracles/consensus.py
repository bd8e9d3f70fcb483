"""The consensus as the manual defines it, by trying every taxon."""

from fractions import Fraction


def consensus(hits, share, top=None):
    """A hit is a subject's bit score, identity, E-value, named lineage, and whether it had a placeholder below that.

    Return the taxid, its supporters, the voters, and the number of best subjects.
    """
    hits = [hit for hit in hits if hit[3] and hit[2] <= 0.001]
    if not hits:
        return 0, 0, 0, 0
    score, identity = max(hit[:2] for hit in hits)
    if top is None:
        top = sorted([1, 2 * (100 - identity), 20])[1]
    best = [hit[3:] for hit in hits if hit[0] >= score * (1 - top / 100)]

    def tally(taxon):
        supporters = sum(taxon[-1] in lineage for lineage, _ in best)
        return supporters, sum(not (is_vague and lineage[-1] in taxon[:-1]) for lineage, is_vague in best)

    taxa = {lineage[: depth + 1] for lineage, _ in best for depth in range(len(lineage))}
    carried = {taxon for taxon in taxa if Fraction(*tally(taxon)) >= Fraction(str(share))}
    winner = max((taxon for taxon in carried if all(taxon[:n] in carried for n in range(1, len(taxon)))), key=len)
    return winner[-1], *tally(winner), len(best)
