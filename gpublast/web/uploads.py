"""Read what a client sends, a file for the page's query box or a job's queries, within the limit on uploads."""

import io
from typing import NamedTuple

from gpublast.errors import InputError
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import decode_line
from gpublast.seqio.sources import read_records
from gpublast.seqio.streams import as_plain_text, unpack
from gpublast.seqio.untidy.heads import refuse_foreign
from gpublast.web.form import Refusal

_TITLE = 120  # characters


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


class Survey(NamedTuple):
    title: str  # the first query's, or else its first letters
    queries: int
    positions: int  # letters, and a sentinel after each query


def survey(query: str, limit: int) -> Survey:
    """Count the queries. Gap lines must not take their letters past `limit`."""
    title = ""
    queries = 0
    positions = 0
    for block in read_records(io.StringIO(query), room=Room(limit)):
        if block.titles and not queries:
            title = decode_line(block.titles[0]).strip() or block.letters[: block.starts[1] - 1][:_TITLE].decode()
        queries += len(block.titles)
        positions += len(block.letters)
        if positions - queries > limit:
            raise Refusal(f"the queries are past this server's limit of {limit:,} letters", "query", 413)
    if not queries:
        raise Refusal("there is no sequence here: give letters, FASTA or FASTQ", "query")
    return Survey(title[:_TITLE], queries, positions)
