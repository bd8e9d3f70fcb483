"""Take the parts out of an ASN.1 value that may be damaged. Each function raises NotationError with the cause."""

from typing import Any, TypeVar

from gpublast.asn1.seqids import seqid_of
from gpublast.asn1.values import NotationError
from gpublast.seqio.seqids import SeqId

_Kind = TypeVar("_Kind")


def fields_of(value: Any, what: str) -> dict[str, Any]:
    """Return the members of a SEQUENCE by their names."""
    if not isinstance(value, list) or not all(isinstance(item, tuple) for item in value):
        raise NotationError(f"{what} is {'missing' if value is None else 'malformed'}")
    return dict(value)


def member(fields: dict[str, Any], name: str, kind: type[_Kind], default: _Kind | None = None) -> _Kind:
    value = fields.get(name, default)
    if not isinstance(value, kind):
        raise NotationError(f"the member {name} is {'missing' if value is None else 'malformed'}")
    return value


def seqid_in(value: Any) -> SeqId:
    try:
        return seqid_of(value)
    except (KeyError, IndexError, TypeError, ValueError):
        raise NotationError("a Seq-id is malformed") from None
