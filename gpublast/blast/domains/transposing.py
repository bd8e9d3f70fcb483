"""Let the queries and the profiles change places."""

import numpy as np

from gpublast.arrays import gather
from gpublast.blast.contexts import Contexts
from gpublast.kernels.layout import MASKED, Array, Profile, Sequences, X

_TWINS = ("context", "subject"), ("q_start", "s_start"), ("q_end", "s_end"), ("q_seed", "s_seed")
_NOTHING = np.empty(0, np.int32)


def transpose(hsps: Array) -> Array:
    """Exchange the two sides of each HSP, and return the same array."""
    for ours, theirs in _TWINS:
        hsps[ours], hsps[theirs] = hsps[theirs].copy(), hsps[ours].copy()
    return hsps


def as_subjects(contexts: Contexts, numbers: Array) -> Sequences:
    """Return the letters of these contexts, with X where they are masked."""
    starts = contexts.profile.starts
    letters = gather(contexts.profile.rows, starts[numbers], starts[numbers + 1]).astype(np.uint8)
    letters[letters == MASKED] = X
    letters.flags.writeable = False
    return Sequences(letters, np.append(0, np.diff(starts)[numbers].cumsum()))


def as_contexts(profile: Profile, cutoffs: Array = _NOTHING) -> Contexts:
    """Give profiles as much of the form of contexts as gapped extension reads."""
    return Contexts(Sequences(_NOTHING, profile.starts), profile, _NOTHING, _NOTHING, _NOTHING, _NOTHING, cutoffs)
