"""Write NCBI's objects as the JSON of its toolkit. A SEQUENCE or a CHOICE is an object, and a SEQUENCE OF an array."""

import functools
from collections.abc import Iterator
from typing import Any

from gpublast.asn1.reals import as_decimal
from gpublast.asn1.schema import BOOLEAN, DEFAULTS, INTEGER, REAL, TYPES, ListOf, Members
from gpublast.asn1.values import Filled, Form, Reused, Slot, interleaved

_POSTPONED = "\1"
_ESCAPES = {code: f"\\u{code:04X}" for code in range(ord(" "))} | {ord('"'): '\\"', ord("\\"): "\\\\"}


def document_in_pieces(kind: str, value: Any) -> Iterator[str]:
    postponed: list[Iterator[str]] = []
    return interleaved(f"{{{_key(kind, '  ')}{_spelled(kind, value, '  ', postponed)}\n}}\n", _POSTPONED, postponed)


def _key(name: str, indent: str) -> str:
    return f'\n{indent}"{name.replace("-", "_")}": '


@functools.cache
def _members(kind: str, indent: str) -> dict[str, tuple[str, str]]:
    """Return the text before each member's value, and its type."""
    declared = TYPES[kind]
    assert isinstance(declared, Members)
    return {name: (_key(name, indent), its) for name, its in zip(declared.names, declared.types, strict=True)}


def _spelled(kind: str, value: Any, indent: str, postponed: list[Iterator[str]]) -> str:
    depth = len(indent)
    if type(value) is Filled:
        filled: str = (value.form.made.get(depth) or _prepared(kind, value.form, indent))(value.row)
        return filled
    if type(value) is Reused:
        made: str = value.made.get(depth) or value.made.setdefault(depth, _spelled(kind, value.value, indent, []))
        return made
    if isinstance(value, Slot):
        postponed.append(_speller(kind, value, indent))
        return _POSTPONED
    if kind == INTEGER:
        return str(value)
    declared = TYPES.get(kind)
    inner = indent + "  "
    if type(declared) is Members:
        if kind in DEFAULTS:
            value = sorted((DEFAULTS[kind] | dict(value)).items(), key=lambda member: declared.names.index(member[0]))
        known = _members(kind, inner)
        members = []
        for name, member in [value] if declared.is_choice else value:
            key, its_kind = known[name]
            members.append(key + _spelled(its_kind, member, inner, postponed))
        return f"{{{','.join(members)}\n{indent}}}"
    if type(declared) is ListOf:
        if not isinstance(value, list):
            postponed.append(_items_in_pieces(declared.item, value, inner))
            return f"[{_POSTPONED}\n{indent}]"
        if declared.item == INTEGER:
            items = f",\n{inner}".join(map(str, value))
        else:
            items = f",\n{inner}".join([_spelled(declared.item, item, inner, postponed) for item in value])
        return f"[\n{inner}{items}\n{indent}]" if items else f"[\n{indent}]"
    if kind == REAL:
        return as_decimal(value)
    if kind == BOOLEAN:
        return "true" if value == "TRUE" else "false"
    return f'"{value.translate(_ESCAPES)}"'


def _prepared(kind: str, form: Form, indent: str) -> Any:
    return form.prepare(len(indent), _POSTPONED, lambda value, slots: _spelled(kind, value, indent, slots))


def _speller(kind: str, slot: Slot, indent: str) -> Any:
    return slot.number, slot.speller(lambda value: _spelled(kind, value, indent, []), str)


def _items_in_pieces(kind: str, items: Iterator[Any], indent: str) -> Iterator[str]:
    before = "\n"
    for item in items:
        postponed: list[Iterator[str]] = []
        yield from interleaved(before + indent + _spelled(kind, item, indent, postponed), _POSTPONED, postponed)
        before = ",\n"
