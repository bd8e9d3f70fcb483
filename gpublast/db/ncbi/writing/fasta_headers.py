"""Turn the titles of a FASTA file into headers, as makeblastdb does. Each step takes a whole block of them."""

import itertools
import re
from collections.abc import Callable

from gpublast.db.ncbi.writing.headers import Headers, encode_deflines, encode_headers, unparsed_headers
from gpublast.seqio.deflines import MERGED
from gpublast.seqio.seqids import SeqId, parse_words

TaxidsOf = Callable[[list[tuple[SeqId, ...]]], list[int]]  # gives the taxid of each defline, from its ids

_KEPT = b"\t\n\1" + bytes(range(ord(" "), ord("~") + 1))
_HASH_FOR_OTHERS = bytes(byte if byte in _KEPT else ord("#") for byte in range(256))
_LOCAL_ID = re.compile(r'[^]>["\0- \x7f-\xff]+')
_ID_AND_TITLE = re.compile(rb"[ \t]*([!-~]+|[^\0- ]*)[ \t\v\f]*(.?[^\0-\x1f]*)")


def has_odd_bytes(titles: list[bytes]) -> bool:
    """Whether any title has a byte that a header cannot hold."""
    return bool(b"".join(titles).translate(None, _KEPT))


def plain_headers(titles: list[bytes], taxid: int) -> Headers:
    """Return the headers of a database whose ids are not parsed."""
    return unparsed_headers(_visible(b"\n".join(titles)).replace(MERGED, " ").split("\n"), taxid)


def parsed_headers(titles: list[bytes], molecule: str, taxids_of: TaxidsOf) -> Headers:
    words, texts, counts = split_deflines(titles)
    ids = parse_words(words, molecule)
    taxids = taxids_of(ids)
    deflines = encode_deflines(ids, texts, taxids, ["|" in word for word in words])
    if len(words) == len(titles):
        record_taxids: list[tuple[int, ...]] = list(zip(taxids))
    else:
        parts = list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(counts, initial=0))))
        deflines = ["".join(deflines[part]) for part in parts]
        ids = [tuple(itertools.chain(*ids[part])) for part in parts]
        record_taxids = [tuple(sorted(set(taxids[part]))) for part in parts]
    headers = Headers(encode_headers(deflines), [""] * len(titles), ids, record_taxids, [0] * len(titles))
    for at in (at for at, each in enumerate(ids) if not each) if "" in words else ():
        nameless = plain_headers([titles[at]], record_taxids[at][0])
        headers.fronts[at] = nameless.fronts[0]
        headers.backs[at] = nameless.backs[0]
    return headers


def split_deflines(titles: list[bytes]) -> tuple[list[str], list[str], list[int]]:
    """Return each defline's first word and the rest of it, and each record's number of deflines.

    Only a record that has no word at all has an empty one.
    """
    words, texts = _split(titles)
    joined = "".join(words)
    if "" in words or "#" in joined or not _LOCAL_ID.fullmatch(joined):
        titles = list(map(_with_valid_ids, titles))
        words, texts = _split(titles)
    if len(words) == len(titles):
        return words, texts, [1] * len(titles)
    return words, texts, [title.count(MERGED.encode()) + 1 for title in titles]


def _split(titles: list[bytes]) -> tuple[list[str], list[str]]:
    lines = _visible(b"\n".join(titles)).replace(MERGED, "\n").split("\n")
    parts = list(itertools.chain.from_iterable(map(str.partition, lines, itertools.repeat(" "))))
    return parts[::3], parts[2::3]


def _with_valid_ids(title: bytes) -> bytes:
    """BLAST+ reads a title a second way if any defline's first word is missing or is no valid id.

    That keeps only the first defline, ends its id at any odd byte, and ends its text at any control character.
    """
    words = (part.partition(" ")[0] for part in _untabbed(title.decode("latin-1")).split(MERGED))
    if all("|" in word or _LOCAL_ID.fullmatch(word) for word in words):
        return title
    word, text = _ID_AND_TITLE.findall(title)[0]
    word = word if b"|" in word else word.replace(b",", b"_")
    return b"%b %b" % (word, text.replace(MERGED.encode(), b"#"))


def _visible(text: bytes) -> str:
    """Put # for each byte that a header cannot hold, but for those that separate records and deflines."""
    return _untabbed(text.translate(_HASH_FOR_OTHERS).decode())


def _untabbed(text: str) -> str:
    """BLAST+ takes a backslash and a t for a tab too."""
    return text.replace("\t", "   ").replace("\\t", "   ")
