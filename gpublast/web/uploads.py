"""Turn a file that the page uploads into the text for its query box."""

import io

from gpublast.errors import InputError
from gpublast.seqio.records import title_lines
from gpublast.seqio.streams import as_plain_text, unpack
from gpublast.seqio.untidy.heads import refuse_foreign
from gpublast.web.form import Refusal


def as_utf8(data: bytes, name: str, limit: int) -> bytes:
    """Unpack and decode the file, and refuse it if it is not text or holds more than `limit` bytes."""
    text = b""
    try:
        for block in as_plain_text(unpack(io.BytesIO(data), name), name):
            text += block
            if len(text) > limit:
                raise Refusal(f"{name} is past this server's limit of {limit >> 20} MB", "query", 413)
        refuse_foreign(text, name)
    except InputError as error:
        raise Refusal(str(error), "query") from None
    return title_lines(text.splitlines())
