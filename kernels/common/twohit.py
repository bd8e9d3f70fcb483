"""BLAST's seeding, replayed along one diagonal: word hits, the two-hit test and ungapped X-drop extension.

Recurrence  A word hits if its letters are identical or score at least the threshold, so no neighbourhood
            is ever listed. A hit within `window` of an earlier one that it does not overlap is extended leftward,
            and rightward too if that reaches the earlier word. With a window of 0 every hit is extended.
Layout      `words[row, letter]` is 16 times the word score of the pair, less 1 unless the two are identical.
            One rolling sum then holds both a word's score and, in its low bits, its mismatches.
Range       32 bits; words of up to 15 letters.
Result      Exact. Diagonals are independent, and each is replayed from its first cell.
"""

from numpy import empty, uint64

from gpublast.kernels.common.append import claim
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import CODES, Array, Profile, Seeding, Sequences

UNGAPPED_COLUMNS = 7  # of a row of the replay's output: the first fields of HSP
NOTHING_BARRED = empty(0, bool)
_LONGEST_TRIAL = 256  # an extension that lives for so many letters is left to the replay


@inline
def _score(table: Array, rows: Array, letters: Array, at: int) -> int:
    return int(table.flat[uint64(rows[uint64(at)]) * uint64(CODES) + letters[uint64(at)]])


@inline
def _first_sum(words: Array, rows: Array, letters: Array, word: int, word_size: int) -> int:
    """A word's sum without its last letter."""
    rolling = 0
    for at in range(word, word + word_size - 1):
        rolling += _score(words, rows, letters, at)
    return rolling


@inline
def _next_word_hit(
    words: Array, rows: Array, letters: Array, word: int, word_size: int, rolling: int, passing: int
) -> tuple[int, int]:
    """The first word from this one on that hits. `rolling` is the next word's sum without its last letter."""
    while word + word_size <= len(rows):
        total = rolling + _score(words, rows, letters, word + word_size - 1)
        rolling = total - _score(words, rows, letters, word)
        if total >= passing or total & 15 == 0:
            break
        word += 1
    return word, rolling


@inline
def word_hits(words: Array, rows: Array, letters: Array, word: int, word_size: int, threshold: int) -> bool:
    total = 0
    for at in range(word, word + word_size):
        total += _score(words, rows, letters, at)
    return total >= 16 * threshold - 15 or total & 15 == 0


@inline
def _extend_left(scores: Array, rows: Array, letters: Array, start: int, score: int, xdrop: int) -> tuple[int, int]:
    """The best score, and its start, on going left from a segment that has this start and score."""
    best = score
    for at in range(start - 1, -1, -1):
        score += _score(scores, rows, letters, at)
        if score > best:
            best = score
            start = at
        if best - score >= xdrop:
            break
    return best, start


@inline
def _extend_right(scores: Array, rows: Array, letters: Array, end: int, score: int, xdrop: int) -> tuple[int, int, int]:
    """The best score on going right, its end, and where the extension gave up."""
    best = score
    at = end
    while at < len(rows):
        score += _score(scores, rows, letters, at)
        if score > best:
            best = score
            end = at + 1
        if score <= 0 or best - score >= xdrop:
            break
        at += 1
    return best, end, at


@inline
def _best_prefix_end(scores: Array, rows: Array, letters: Array, word: int, word_size: int) -> int:
    best = 0
    score = 0
    end = word
    for at in range(word, word + word_size):
        score += _score(scores, rows, letters, at)
        if score > best:
            best = score
            end = at + 1
    return end


@inline
def _best_part(scores: Array, rows: Array, letters: Array, word: int, word_size: int) -> tuple[int, int, int, int]:
    """The score, start and end of a word's best part, and the letters that BLAST+ then cuts from the hit's end.

    It measures the part from the last place in the word where the score fell to zero, even one after the part.
    """
    best = 0
    score = 0
    start = word
    end = word + word_size
    restart = word
    for at in range(word, word + word_size):
        score += _score(scores, rows, letters, at)
        if score > best:
            best = score
            start = restart
            end = at + 1
        elif score <= 0:
            score = 0
            restart = at + 1
    return best, start, end, restart - start


@inline
def could_be_kept(
    rows: Array,
    letters: Array,
    scores: Array,
    words: Array,
    word: int,
    rule: tuple[int, int, int],
    limits: tuple[int, int],
) -> bool:
    """False only if the replay keeps nothing from this word hit, whatever came before it on the diagonal.

    The rule is the word size, threshold and window, and the limits are the cutoff and X-drop.
    """
    word_size, threshold, window = rule
    cutoff, xdrop = limits
    if window == 0:
        score, start, end, _ = _best_part(scores, rows, letters, word, word_size)
    else:
        first = max(word - window + 1, 0)
        rolling = _first_sum(words, rows, letters, first, word_size)
        earlier, _ = _next_word_hit(words, rows[:word], letters, first, word_size, rolling, 16 * threshold - 15)
        if earlier + word_size > word:
            return False
        start = end = _best_prefix_end(scores, rows, letters, word, word_size)
        score = 0
    score, _ = _extend_left(scores, rows, letters, start, score, xdrop)
    if score >= cutoff:
        return True
    score, _, stop = _extend_right(scores, rows[: end + _LONGEST_TRIAL], letters, end, score, xdrop)
    return score >= cutoff or stop == end + _LONGEST_TRIAL


@inline
def replay_stretch(
    number: int,
    stretches: Array,
    profile: Profile,
    seeding: Seeding,
    subjects: Sequences,
    barred: Array,
    hits: Array,
    count: Array,
) -> None:
    """Append the ungapped HSPs of one row of `stretches`, which kernels/common/stretches.py describes.

    `barred` flags the positions of the subjects at which no word may start. It is empty if they have no masks.
    """
    context = stretches[number, 0]
    subject = stretches[number, 1]
    q = stretches[number, 2]
    s = stretches[number, 3]
    length = stretches[number, 4]
    words, cutoffs, xdrops, word_size, threshold, window = seeding
    if length < word_size:
        return
    scores = profile.scores
    cutoff = cutoffs[context]
    xdrop = xdrops[context]
    rows = profile.rows[profile.starts[context] + q :][:length]
    origin = subjects.starts[subject] + s
    letters = subjects.letters[origin:][:length]
    earlier = -window  # the hit that waits for a partner
    word = -1
    rolling = _first_sum(words, rows, letters, 0, word_size)
    while True:
        word, rolling = _next_word_hit(words, rows, letters, word + 1, word_size, rolling, 16 * threshold - 15)
        if word > length - word_size:
            return
        if len(barred) and barred[uint64(origin + word)]:
            continue
        if window == 0:
            score, start, end, cut = _best_part(scores, rows, letters, word, word_size)
        elif word - earlier >= window:
            earlier = word
            continue
        elif word - earlier < word_size:
            continue
        else:
            start = end = _best_prefix_end(scores, rows, letters, word, word_size)
            score = cut = 0
        score, start = _extend_left(scores, rows, letters, start, score, xdrop)
        if window == 0 or start <= earlier + word_size:
            score, end, stop = _extend_right(scores, rows, letters, end, score, xdrop)
            earlier = -window
            if stop - word_size > word:  # the words that the extension has covered are passed over
                word = stop - word_size
                rolling = _first_sum(words, rows, letters, word + 1, word_size)
        else:
            earlier = word
        if score >= cutoff and end - cut > start:
            row = claim(count)
            if row < len(hits):
                hit = hits[row]
                hit[0] = context
                hit[1] = subject
                hit[2] = score
                hit[3] = q + start
                hit[4] = q + end - cut
                hit[5] = s + start
                hit[6] = s + end - cut
