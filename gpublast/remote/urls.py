"""Addresses, which keep their secrets out of messages and titles."""

import dataclasses
import os
import re
import string
from pathlib import Path
from urllib.parse import SplitResult, quote, unquote, urlsplit

from gpublast.errors import InputError

_START = re.compile(r"(?i)(https?|ftp)://?(?=[^/])")
_USER = re.compile(r"(?i)\b((?:https?|s?ftps?)://?)[^\s/]*@")
_QUERY = re.compile(r"""(?i)\b((?:https?|s?ftps?)://?[^\s?]+\?)\S*[^\s'"):;]""")


@dataclasses.dataclass(frozen=True, repr=False)
class Url:
    """It prints without its user, password and query, any of which may be a secret."""

    parts: SplitResult

    @classmethod
    def parse(cls, text: str) -> "Url":
        try:
            parts = urlsplit(text)
            if parts.scheme in ("http", "https", "ftp") and parts.hostname and parts.port != 0:
                parts.hostname.encode("idna")
                return cls(parts)
        except ValueError:
            pass
        shown = re.sub(r"(?s)(^|(?<=//))(?!\w+://).*@|\?.*", "", text)  # a password may be what broke it
        raise InputError(f"{shown}: not a valid http, https or ftp URL")

    def __repr__(self) -> str:
        return f"{self.origin}{self.parts.path}{'?...' if self.parts.query else ''}"

    def __truediv__(self, name: str) -> "Url":
        return Url(self.parts._replace(path=f"{self.parts.path.rstrip('/')}/{quote(name)}"))

    @property
    def origin(self) -> str:
        return f"{self.parts.scheme}://{self.parts.netloc.rpartition('@')[2]}"

    @property
    def name(self) -> str:
        return unquote(self.parts.path.rpartition("/")[2])

    @property
    def login(self) -> tuple[str, str] | None:
        user = self.parts.username
        password = self.parts.password
        return None if user is None else (unquote(user), unquote(password or ""))

    @property
    def request(self) -> str:
        """What to ask a server for. The login travels apart."""
        target = self.parts.path + (f"?{self.parts.query}" if self.parts.query else "")
        host = self.parts.hostname or ""
        origin = self.origin.lower().replace(host, host.encode("idna").decode())
        return origin + quote(target, string.punctuation, errors="surrogateescape")


def as_url(source: object) -> Url | None:
    """The address that a string or a path spells, if any. A `Path` has lost one slash after the scheme."""
    text = os.fspath(source) if isinstance(source, os.PathLike) else source
    if not isinstance(text, str) or not (start := _START.match(text)):
        return None
    if not start[0].endswith("//") and os.path.exists(text):
        return None
    return Url.parse(f"{start[1]}://{text[start.end() :]}")


def path_or_url(text: str) -> Path | str:
    """A command's argument as a source. As a string it could pass for a sequence, and as a path a URL loses slashes."""
    return text if as_url(text) else Path(text)


def without_secrets(message: str) -> str:
    """For a message that repeats what the user typed."""
    return _QUERY.sub(r"\1...", _USER.sub(r"\1", message))
