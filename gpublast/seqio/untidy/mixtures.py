"""Find a record of the wrong alphabet, which would otherwise just have no hits."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.errors import InputError
from gpublast.seqio.alphabets import BASES, DNA, IN_PRIMERS, PROTEIN, Alphabet, Sample
from gpublast.seqio.records import Records, decode_title, id_of

_GLANCE = 10  # letters at a record's start, which rule out nearly every protein
_WORTH_A_LOOK = 5
_WEIGHTS = np.full(256, -_GLANCE, np.int8)
_WEIGHTS[list(IN_PRIMERS)] = 0
_WEIGHTS[list(BASES)] = 1
_log = logging.getLogger("gpublast")


def unmixed(blocks: Iterable[Records], alphabet: Alphabet, is_named: bool, remedy: str = "") -> Iterator[Records]:
    """Pass the blocks on, but refuse a protein among DNA, and DNA among proteins.

    Any letters are a protein if the user has named that alphabet, so then DNA gets only a warning. The remedy says
    how to name it.
    """
    has_warned = False
    for block in blocks:
        if alphabet is DNA and any(map(DNA.strangers, block.pieces())):
            _refuse_proteins(block)
            if not has_warned:
                name = _name(block, next((number for number, each in _sequences(block) if DNA.strangers(each)), 0))
                _log.warning("%s: letters outside the alphabet are read as N, first in %s", block.source, name)
            has_warned = True
        elif alphabet is PROTEIN and not has_warned and (odd := _first_dna(block)):
            if not is_named:
                hint = f"; if it is a protein after all, {remedy}" * bool(remedy)
                raise InputError(f"{block.source}: {odd} is DNA, among proteins: keep them in separate files{hint}")
            _log.warning("%s: %s looks like DNA, for blastn or blastx, but is taken for protein", block.source, odd)
            has_warned = True
        yield block


def _refuse_proteins(block: Records) -> None:
    for number, letters in _sequences(block):
        if DNA.strangers(letters.translate(None, b"Xx")) and not Sample(letters).fits(DNA):
            name = _name(block, number)
            raise InputError(f"{block.source}: {name} is protein, among DNA: keep them in separate files")


def _first_dna(block: Records) -> str | None:
    letters = np.frombuffer(block.letters, np.uint8)
    glances = letters.take(block.starts[:-1, None] + np.arange(_GLANCE), mode="clip")
    for number in np.flatnonzero(_WEIGHTS[glances].sum(axis=1) >= _WORTH_A_LOOK).tolist():
        if Sample(block.letters[block.starts[number] : block.starts[number + 1] - 1]).is_surely_dna:
            return _name(block, number)
    return None


def _sequences(block: Records) -> Iterator[tuple[int, bytes]]:
    return enumerate(block.letters.split(b"\0")[:-1])


def _name(block: Records, number: int) -> str:
    start = block.letters[block.starts[number] : block.starts[number + 1] - 1][:20]
    return id_of(decode_title(block.titles[number]))[:60] or f"the sequence that starts {start.decode()}"
