"""Texts that are filled in from outlines, against those of each header's own deflines."""

import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpublast
from gpublast.db import outlines
from gpublast.db.chunks import HeaderBytes
from gpublast.db.ncbi import blast_headers
from gpublast.db.ncbi.writing.headers import stored_headers
from gpublast.formats.tabular import taxa, texts
from gpublast.seqio.deflines import ID_COLUMNS, Defline, as_stored, from_stored, header_of
from gpublast.seqio.seqids import ARCHIVES, SeqId
from helpers import DATA

LETTERS = "MVKKSEFERGDIVLVGFDPASGHEQQGAGRPALVLSVQ"
SPELLINGS = [*ID_COLUMNS.values(), taxa._spelled]
WORDS = [
    "",
    "0",
    "007",
    "a.b",
    "a,b",
    "x.1",
    "unreviewed",
    "BL_ORD_ID",
    "987650001a",
    "a b",
    " a",
    "a ",
    "é",
    "gi",
    "A",
]
TITLES = [*WORDS, "a\tb c", "a  b", "long " * 40 + "x", "longer " * 60 + "x", "longest " * 600 + "x"]


def number(rng):
    return rng.randrange(10 ** rng.choice([1, 2, 5, 5, 9, 9, 10, 18]))


def word(rng):
    if rng.random() < 0.1:
        return rng.choice([*WORDS, str(number(rng))])
    return "".join(rng.choices("ABXYaz_019{`", k=rng.randrange(1, 12)))


def seqid(rng):
    kind = rng.choice([*ARCHIVES, "sp", "ref", "lcl", "gnl", "pdb", "pat", "gi", "bbs", "gim"])
    if kind in ("gi", "bbs", "gim"):
        return SeqId(kind, str(number(rng)))
    name = word(rng) if kind != "lcl" and rng.random() < 0.7 else ""
    version = rng.choice([0, 1, 2, number(rng)]) if kind in (*ARCHIVES, "pat") else 0
    return SeqId(kind, word(rng), name, version)


def defline(rng):
    ids = [SeqId("gi", str(number(rng)))] * rng.randrange(2) + [seqid(rng) for _ in range(rng.choice([1, 1, 1, 2]))]
    title = rng.choice(TITLES) if rng.random() < 0.2 else f"{word(rng)} protein [{word(rng)}]"
    taxid, *leaves = (number(rng) % 2**31 for _ in range(rng.choice([1, 1, 1, 3])))
    return Defline(tuple(ids), title, taxid, tuple(leaves), rng.randrange(3), rng.choice([-1, number(rng)]))


def random_records(seed, count):
    rng = random.Random(seed)
    return [[defline(rng) for _ in range(rng.choice([1] * 30 + [2] * 8 + [3, 40]))] for _ in range(count)]


def in_ber(records):
    fronts = stored_headers(records, [b""] * len(records)).fronts
    return [front.encode("latin-1") for front in fronts]


def decoded(header):
    """A header is either NCBI's or a pair of our lines."""
    return blast_headers.decode(header) if isinstance(header, bytes) else from_stored(*header)


def count_filled_in(headers):
    """Check every text that is filled in. Each header comes twice, since a lone outline gets no template."""
    lines = [header for header in headers if not isinstance(header, bytes)]
    stored = HeaderBytes(
        np.array([len(header) if isinstance(header, bytes) else -1 for header in headers] * 2),
        b"".join(header for header in headers if isinstance(header, bytes)) * 2,
        *("".join(f"{pair[side]}\n" for pair in lines).encode() * 2 for side in (0, 1)),
    )
    store = SimpleNamespace(header_bytes=lambda *_: stored, hides_deflines=False)
    found = outlines.outlines_of(store, None)
    filled = {}
    for spelling in SPELLINGS:
        with_ids = lambda deflines: spelling(deflines) if deflines[0].ids else None  # noqa: B023, E731
        data, spans = outlines.spell_outlines(store, found, with_ids)
        for at, (start, end) in enumerate(spans[: len(headers)].tolist()):
            if start >= 0:
                filled[at] = filled.get(at) or decoded(headers[at])
                assert data[start:end].decode() == spelling(filled[at]), headers[at]
    return len(filled)


@pytest.mark.parametrize("kind", ["ours", "theirs", "both"])
def test_random_ids_are_spelled_as_from_their_deflines(kind):
    records = random_records(kind, 300)
    ours = [(as_stored(deflines), header_of(deflines)) for deflines in records]
    theirs = in_ber(records)
    headers = {
        "ours": ours,
        "theirs": theirs,
        "both": list(map(random.Random(1).choice, zip(ours, theirs, strict=True))),
    }
    assert 150 < count_filled_in(headers[kind]) < 300


def test_a_damaged_header_gets_no_text_unless_it_still_decodes_to_that():
    rng = random.Random(2)
    headers = []
    for header in map(bytearray, in_ber(random_records(3, 60)) * 10):
        header[rng.randrange(len(header))] = rng.choice(
            [0, 1, 2, 0x1A, 0x30, 0x80, 0x81, 0x82, 0xA1, rng.randrange(256)]
        )
        headers.append(bytes(header[: rng.randrange(len(header))] if rng.random() < 0.1 else header))
    assert 30 < count_filled_in(headers) < 400


def test_a_text_may_be_longer_than_its_header():
    header = as_stored(deflines := [Defline((SeqId("lcl", "name" * 20),), "")]), header_of(deflines)
    found = outlines.find_outlines(np.full(2, -1), b"", *(f"{line}\n".encode() * 2 for line in header), [])
    data, spans = outlines.spell_outlines(SimpleNamespace(hides_deflines=False), found, lambda d: d[0].seqid * 9)
    assert (data, spans.tolist()) == (b"name" * 360, [[0, 720], [720, 1440]])


@pytest.fixture
def use_outlines(monkeypatch):
    """Call it to use them for any number of subjects."""

    def use():
        monkeypatch.setattr(texts, "_MANY_IN_ALL", 1)
        monkeypatch.setattr(texts, "_MANY_IN_BLOCK", 1)
        outlines._template.cache_clear()

    return use


def assert_same_either_way(cli, use_outlines, *flags):
    command = "blastp", "-evalue", 1000, "-outfmt", f"6 {' '.join(ID_COLUMNS)} staxid staxids", *flags
    expected = cli(*command)
    use_outlines()
    assert cli(*command) == expected
    assert expected.code == 0
    assert outlines._template.cache_info().misses
    return expected.out


@pytest.mark.parametrize("names", ["p5", "ours plain", "p"])
def test_a_table_is_the_same_either_way(cli, use_outlines, monkeypatch, names):
    monkeypatch.setenv("BLASTDB", f"{DATA}/volumes:{DATA}/taxa")
    gpublast.format_database(DATA / "volumes/p5", out="ours", chunk_size="1K")
    Path("q.fa").write_text((DATA / ("taxa" if names == "p" else "volumes") / "proteins.fa").read_text()[:2000])
    assert_same_either_way(cli, use_outlines, "-query", "q.fa", "-db", names)


def make_merged_records(cli):
    Path("q.fa").write_text(f">q\n{LETTERS}\n")
    headers = (f"gi|{n}1|sp|P{n:05}.1|NAME shown {n}.\x01gi|{n}2|ref|NP_{n:06}.1| hidden" for n in range(1, 9))
    Path("db.fa").write_text("".join(f">{header}\n{LETTERS}\n" for header in headers))
    assert cli("makeblastdb", "-in", "db.fa", "-dbtype", "prot", "-parse_seqids", "-out", "db").code == 0


@pytest.mark.parametrize("flags", [["db", "-gilist", "gis.txt"], ["alias"]])
def test_a_filter_still_hides_deflines(cli, use_outlines, flags):
    make_merged_records(cli)
    Path("gis.txt").write_text("11\n21\n31\n")
    Path("alias.pal").write_text("DBLIST db\nGILIST gis.txt\n")
    table = assert_same_either_way(cli, use_outlines, "-query", "q.fa", "-db", *flags)
    assert (table.count("\n"), table.count("hidden")) == (3, 0)


def test_a_damaged_header_among_others_is_named(cli, use_outlines):
    make_merged_records(cli)
    use_outlines()
    Path("db.phr").write_bytes(Path("db.phr").read_bytes().replace(b"shown 7.\0\0\xa1", b"shown 7.\0\0\xa7"))
    cli("blastp", "-query", "q.fa", "-db", "db", "-outfmt", 6).refused(2, "db.phr", "sequence 7 is unreadable")
