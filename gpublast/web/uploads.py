"""Read what a client sends, a file for the page's query box or a job's queries, within the limit on uploads."""

import io

from gpublast.errors import InputError
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import decode_line
from gpublast.seqio.sources import read_records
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
    if text.isascii():
        return text
    decoded = io.BytesIO()
    decoded.writelines(decode_line(line).encode() for line in io.BytesIO(text))
    return decoded.getvalue()


def block_sizes(query: str, limit: int) -> list[tuple[int, int]]:
    """Count the queries and the positions of each block. Gap lines must not take the letters past `limit`."""
    sizes = []
    letters = 0
    for block in read_records(io.StringIO(query), room=Room(limit)):
        sizes.append((len(block.titles), len(block.letters)))
        letters += len(block.letters) - len(block.titles)
        if letters > limit:
            raise Refusal(f"the queries are past this server's limit of {limit:,} letters", "query", 413)
    return sizes
