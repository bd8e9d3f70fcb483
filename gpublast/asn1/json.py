"""Write NCBI's objects as the JSON of its toolkit. A SEQUENCE or a CHOICE is an object, and a SEQUENCE OF an array."""

from collections.abc import Iterator
from typing import Any

from gpublast.asn1.reals import as_decimal
from gpublast.asn1.schema import BOOLEAN, DEFAULTS, INTEGER, REAL, TYPES, ListOf, Members
from gpublast.asn1.values import Reused, interleaved

_POSTPONED = "\1"
_ESCAPES = {code: f"\\u{code:04X}" for code in range(ord(" "))} | {ord('"'): '\\"', ord("\\"): "\\\\"}


def document_in_pieces(kind: str, value: Any) -> Iterator[str]:
    postponed: list[Iterator[str]] = []
    return interleaved(f"{{\n{_member(kind, kind, value, '  ', postponed)}\n}}\n", _POSTPONED, postponed)


def _member(name: str, kind: str, value: Any, indent: str, postponed: list[Iterator[str]]) -> str:
    return f'{indent}"{name.replace("-", "_")}": {_spelled(kind, value, indent, postponed)}'


def _spelled(kind: str, value: Any, indent: str, postponed: list[Iterator[str]]) -> str:
    if kind == INTEGER:
        return str(value)
    if isinstance(value, Reused):
        made: str = value.made.get(len(indent)) or value.made.setdefault(
            len(indent), _spelled(kind, value.value, indent, [])
        )
        return made
    declared = TYPES.get(kind)
    inner = indent + "  "
    if isinstance(declared, Members):
        if kind in DEFAULTS:
            value = sorted((DEFAULTS[kind] | dict(value)).items(), key=lambda member: declared.names.index(member[0]))
        members = [
            "\n" + _member(name, declared.types[declared.names.index(name)], member, inner, postponed)
            for name, member in ([value] if declared.is_choice else value)
        ]
        return f"{{{','.join(members)}\n{indent}}}"
    if isinstance(declared, ListOf):
        if isinstance(value, list):
            items = [f"\n{inner}{_spelled(declared.item, item, inner, postponed)}" for item in value]
            return f"[{','.join(items)}\n{indent}]"
        postponed.append(_items_in_pieces(declared.item, value, inner))
        return f"[{_POSTPONED}\n{indent}]"
    if kind == REAL:
        return as_decimal(value)
    if kind == BOOLEAN:
        return "true" if value == "TRUE" else "false"
    return f'"{value.translate(_ESCAPES)}"'


def _items_in_pieces(kind: str, items: Iterator[Any], indent: str) -> Iterator[str]:
    before = "\n"
    for item in items:
        postponed: list[Iterator[str]] = []
        yield from interleaved(before + indent + _spelled(kind, item, indent, postponed), _POSTPONED, postponed)
        before = ",\n"
