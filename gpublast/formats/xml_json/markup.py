"""Values as XML and JSON hold them. Whatever a title has in it, the document stays well formed."""

import json
import re

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_UNICODE = re.compile("[\ud800-\udfff]")  # the bytes of a file's name that are not UTF-8
_NEEDS_CARE = re.compile("[^ !#-%(-;=?-~]")
_ENTITIES = {
    "&": "&amp;",  # it comes first, since the other entities hold it
    "<": "&lt;",
    ">": "&gt;",
    '"': "&quot;",
    "'": "&apos;",
    "\t": "&#x9;",
    "\n": "&#xa;",
    "\r": "&#xd;",
}
_quoted = json.JSONEncoder(ensure_ascii=False).encode


def xml_value(value: str | float) -> str:
    if not isinstance(value, str):
        return _number(value)
    if not _NEEDS_CARE.search(value):
        return value
    escaped = _NOT_IN_XML.sub("\ufffd", value)
    for character, entity in _ENTITIES.items():
        escaped = escaped.replace(character, entity)
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def json_value(value: str | float) -> str:
    if not isinstance(value, str):
        return _number(value)
    return _quoted(value if value.isascii() else _NOT_UNICODE.sub("\ufffd", value))


def _number(value: float) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
