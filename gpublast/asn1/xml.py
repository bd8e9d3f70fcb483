"""Write NCBI's objects as the XML of its DTDs. An element is named for a type, or for a type and its member."""

from html import escape
from typing import Any

from gpublast.asn1.schema import BOOLEAN, MODULES, NULL, TYPES, ListOf, Members, Named
from gpublast.asn1.values import BLANK, visible


def document(kind: str, value: Any) -> str:
    module = MODULES[kind]
    doctype = f'<!DOCTYPE {kind} PUBLIC "-//NCBI//NCBI {module}/EN" "NCBI_{module}.dtd">'
    return f'<?xml version="1.0"?>\n{doctype}\n{_element(kind, kind, value, "")}\n'


def _element(tag: str, kind: str, value: Any, indent: str) -> str:
    declared = TYPES.get(kind)
    inner = indent + "  "
    if declared is not None and tag != kind and "." not in kind:  # a type with a name has an element of its own
        children = [_element(kind, kind, value, inner)]
    elif isinstance(declared, Members):
        members = [value] if declared.is_choice else value
        children = [
            _element(f"{tag}_{name}", declared.types[declared.names.index(name)], member, inner)
            for name, member in members
        ]
    elif isinstance(declared, ListOf):
        item_tag = declared.item if declared.item in TYPES else f"{tag}_E"
        children = [
            inner + BLANK if item is BLANK else _element(item_tag, declared.item, item, inner) for item in value
        ]
    else:
        return indent + _leaf(tag, kind, value)
    content = "\n".join(["", *children, indent]) if children else ""
    return f"{indent}<{tag}>{content}</{tag}>"


def _leaf(tag: str, kind: str, value: Any) -> str:
    declared = TYPES.get(kind)
    if isinstance(declared, Named) and isinstance(value, str):
        ending = "/>" if declared.is_enumerated else f">{declared.numbers[value]}</{tag}>"
        return f'<{tag} value="{value}"{ending}'
    if kind == BOOLEAN:
        return f'<{tag} value="{value.lower()}"/>'
    if kind == NULL:
        return f"<{tag}/>"
    if isinstance(value, str) and value is not BLANK:
        value = escape(visible(value)).replace("&#x27;", "&apos;")
    return f"<{tag}>{value}</{tag}>"
