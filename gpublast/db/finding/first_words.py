"""A record whose ids were not parsed goes by its title's first word. Each chunk has a hash of those words."""

import itertools

import numpy as np

from gpublast.db.hdf5.chunker import hash_ids
from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.store import Store
from gpublast.seqio.records import id_of


def find_records(store: Store, ids: list[str]) -> dict[str, list[int]]:
    """Return the numbers of the sequences that have each id: as a Seq-id, or else as their title's first word."""
    found = store.find_seqids(ids)
    words: dict[str, list[int]] = {name: [] for name, numbers in found.items() if not numbers}
    if not words:
        return found
    wanted = hash_ids([name.encode(errors="replace") for name in words])
    chunks = ((member, chunk) for member in store.members for chunk in member.chunks)
    for (member, chunk), first in zip(chunks, store.first_sequences, strict=False):
        if member.volume and chunk.has_seqids:  # whose first words are Seq-ids, and are slow to read
            continue
        numbers = first + np.flatnonzero(np.isin(chunk.id_hashes(), wanted))
        for number, title in zip(numbers.tolist(), store.titles(numbers), strict=True):
            words.get(id_of(title), []).append(number)
    return found | words


def first_repeated_id(store: Store, since: int) -> str | None:
    """An id that a volume of ours has twice, from this chunk on. The first is also compared with the one before."""
    every_chunk = (chunk for member in store.members for chunk in member.chunks)
    own = [(number, chunk) for number, chunk in enumerate(every_chunk) if isinstance(chunk, OwnChunk)]
    earlier = [chunk for _, chunk in own[:since] if chunk.volume is own[since - 1][1].volume]
    for _, group in itertools.groupby(own[since:], lambda pair: pair[1].volume):
        numbers, chunks = zip(*group, strict=True)
        hashes = np.concatenate([chunk.id_hashes() for chunk in chunks])
        ordered = np.sort(hashes)
        repeats = [ordered[1:][ordered[1:] == ordered[:-1]]]
        while earlier and len(ordered):
            others = earlier.pop().id_hashes()
            repeats.append(others[ordered.take(ordered.searchsorted(others), mode="clip") == others])
        if len(repeated := np.setdiff1d(np.concatenate(repeats), hash_ids([b""]))):
            places = np.flatnonzero(np.isin(hashes, repeated))[:1]
            return id_of(store.titles(store.first_sequences[numbers[0]] + places)[0])
    return None
