"""The format strings of blastdbcmd, in which % and a letter stand for a field."""

import re
from collections.abc import Container
from typing import NamedTuple

from gpublast.errors import SettingError

_FIELD = re.compile(r"(?s)%(.?)")


class Layout(NamedTuple):
    """A line of output. `template.format` takes the values of the fields, in their order."""

    fields: list[str]
    template: str


def parse_layout(setting: str, text: str, known: Container[str], is_lenient: bool = False) -> Layout:
    """%% stands for a percent sign. If it is lenient, all that is no known field stays as it was typed."""
    fields = []

    def placeholder(match: re.Match[str]) -> str:
        if match[1] and match[1] in known:
            fields.append(match[1])
            return "{}"
        if is_lenient:
            return match[0]
        if match[1] != "%":
            raise SettingError(f"`{setting}` does not support %{match[1]}")
        return "%"

    template = _FIELD.sub(placeholder, text.replace("{", "{{").replace("}", "}}"))
    if not fields:
        raise SettingError(f"`{setting}` has no field")
    return Layout(fields, template + "\n")
