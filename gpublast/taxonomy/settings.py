"""Check the settings that choose subjects. `Settings` imports this, so it imports nothing that is slow."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from gpublast.errors import SettingError

if TYPE_CHECKING:
    from gpublast.settings import Settings

LARGEST_TAXID = 2**31 - 1
FILTERS = [sign + kind for kind in ("taxids", "taxidlist", "seqidlist", "gilist") for sign in ("", "negative_")]


def subject_filter(settings: "Settings") -> tuple[str, Any] | None:
    """The one such setting that is given, and its file or its taxids."""
    name, *others = [name for name in FILTERS if getattr(settings, name) is not None] or [""]
    if others:
        raise SettingError(f"give `{name}` or `{others[0]}`, not both")
    if name and settings.subject is not None:
        raise SettingError(f"`{name}` chooses from a database, so it does not go with `subject`")
    if settings.no_taxid_expansion and "taxid" not in name:
        raise SettingError("`no_taxid_expansion` needs `taxids`, `taxidlist` or one of their negatives")
    if not name:
        return None
    value = getattr(settings, name)
    return name, _taxids(name, value) if name.endswith("taxids") else value


def _taxids(name: str, value: object) -> list[int]:
    items = value if isinstance(value, Collection) and not isinstance(value, str | bytes) else str(value).split(",")
    words = [word for item in items if (word := str(item).strip())]
    if not words or not all(re.fullmatch(r"[0-9]{1,10}", word) and int(word) <= LARGEST_TAXID for word in words):
        raise SettingError(f"`{name}` must be taxids, such as 562,9606, not {str(value)[:60]!r}")
    return list(map(int, words))
