"""The usual shapes of NCBI's headers, read with one pattern, several times faster than by walking their BER.

A usual defline has plain ASCII, and an accession, a local name or a made-up id, perhaps after a gi. Each text in it is
followed by zeros, which it cannot hold, so its length is not needed.
"""

import re
from collections.abc import Callable, Sequence

from gpublast.seqio.deflines import Defline
from gpublast.seqio.seqids import ARCHIVES, SeqId

Annotations = tuple[int, tuple[int, ...], int, int]  # the fields of a defline that follow its title

_TEXT = r"\x1a(?:[\0-\x7f]|\x81.|\x82..)([ -~]*+)"
_NUMBER = r"\x02(\x01.|\x02..|\x03...|\x04....|\x05.....)"
_SKIPPED = _NUMBER.replace("(", "(?:")
_OPEN = "\x30\x80"
_CLOSE = "\0\0"
_FIELD = 0xA0
_new = tuple.__new__  # twice as fast as a named tuple's own constructor


def _field(number: int, value: str) -> str:
    return f"(?:{chr(_FIELD + number)}\x80{value}{_CLOSE})"


def _sequence(*values: str) -> str:
    return _OPEN + "".join(values) + _CLOSE


def reader(kinds: Sequence[str], annotations: Callable[[str], Annotations]) -> Callable[[bytes], list[Defline] | None]:
    """Return a function that gives a header's deflines, or None if it has another shape.

    `kinds` are the kinds of Seq-id in the order of their tags. `annotations` decodes the fields after a defline's ids.
    """
    archives = {chr(_FIELD + number): kind for number, kind in enumerate(kinds) if kind in ARCHIVES}
    texts = _sequence(*(f"{_field(number, _TEXT)}?" for number in range(3)), f"{_field(3, _NUMBER)}?")
    accession = f"([{''.join(archives)}])\x80{texts}{_CLOSE}"
    local = _field(kinds.index("lcl"), _field(1, _TEXT))
    ordinal = _field(kinds.index("gnl"), _sequence(_field(0, "\x1a\tBL_ORD_ID"), _field(1, _field(0, _SKIPPED))))
    ids = _sequence(f"(?:{_field(kinds.index('gi'), _NUMBER)}?(?:{accession}|{local})|({ordinal}))")
    rest = f"({_field(2, _SKIPPED)}?(?:[\xa3-\xa5]\x80{_sequence(f'(?:{_SKIPPED})*')}{_CLOSE})*)"
    match = re.compile(_sequence(f"{_field(0, _TEXT)}?", _field(1, ids), rest), re.DOTALL).match

    def read(header: bytes) -> list[Defline] | None:
        text = header.decode("latin-1")
        deflines: list[Defline] = []
        at = len(_OPEN)
        end = len(text) - len(_CLOSE)
        while at < end and (found := match(text, at)):
            title, gi, tag, name, accession, release, version, local_name, made_up, fields = found.groups("")
            seqids: tuple[SeqId, ...] = ()
            if tag:
                kind = "tr" if release == "unreviewed" and archives[tag] == "sp" else archives[tag]
                seqids = (_new(SeqId, (kind, accession, name, _number(version) if version else 0)),)
            elif local_name:
                seqids = (_new(SeqId, ("lcl", local_name, "", 0)),)
            elif not made_up or deflines or found.end() < end:
                return None
            if gi:
                seqids = (_new(SeqId, ("gi", str(_number(gi)), "", 0)), *seqids)
            deflines.append(_new(Defline, (seqids, title, *annotations(fields))))
            at = found.end()
        return deflines if at == end and text.startswith(_OPEN) and text.endswith(_CLOSE) else None

    return read


def _number(counted: str) -> int:
    return int.from_bytes(counted[1:].encode("latin-1"), signed=True)
