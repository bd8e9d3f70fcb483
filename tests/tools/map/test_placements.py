"""`map_reads` against brute force."""

import io
import random
import re

import pysam
import pytest

import gpublast
from gpublast.db.index.fm import limits
from gpublast.db.index.fm.search import FmIndex
from gpublast.tools.map import formats, map_reads, placer
from oracles.placements import MEANINGS, placements, reverse_complement


def mutated(rng, letters, errors, has_gaps=True):
    for _ in range(errors):
        at, kind = rng.randrange(len(letters)), rng.choice("XID" if has_gaps else "X")
        letters = letters[:at] + rng.choice("ACGT") * (kind != "D") + letters[at + (kind != "I") :]
    return letters


def make_records():
    rng = random.Random(1)
    a, b = ("".join(rng.choices("ACGT", k=size)) for size in (400, 300))
    copies = "".join(mutated(rng, a[:60], errors) for errors in (0, 1, 2, 3, 4))
    repeats = "A" * 40 + "C" + "AT" * 20 + "GGC" * 12
    return [
        a,
        "G",
        b[:100] + "NNN" + b[100:200] + "R" + b[200:],
        copies,
        repeats,
        reverse_complement(b[50:150]),
        "ACGTA",
    ]


RECORDS = make_records()


def make_reads(rng, most, has_gaps):
    joined, reads = re.sub("[NR]", "A", "".join(RECORDS)), []
    for length in rng.choices([9, 10, 12, 18, 18, 25, 33, 50], k=12):
        start = rng.randrange(len(joined) - length)
        letters = rng.choice([joined[start:][:length]] * 4 + [RECORDS[0][:length], RECORDS[0][-length:]])
        letters = mutated(rng, letters, rng.choice([0, most, most, most + 1]), has_gaps)
        letters = "".join(rng.choice("RYKMN") if rng.random() < 0.03 else letter for letter in letters)
        reads.append(rng.choice([letters, reverse_complement(letters)]))
    return [*reads, "A" * 15, "ACGTA", "TA" * 8]


@pytest.fixture(scope="module", params=[(False, 10**9), (False, 300), (True, 300)], ids=["plain", "parts", "compact"])
def database(request, tmp_path_factory):
    (compact, part), records = request.param, {str(number): letters for number, letters in enumerate(RECORDS)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "PART_BYTES", part)
        name = tmp_path_factory.mktemp("map") / "db"
        made = gpublast.format_database(records, out=name, type="dna", index="fm", compact=compact, chunk_size=1024)
    assert (len(FmIndex(made._store).parts) > 2) == (part == 300)
    return made


def ranges(mapped):
    return [(p.errors, int(p.subject), p.start - 1, p.strand, p.end) for p in mapped.placements]


def check_columns(read, placement):
    """The CIGAR, the mismatches and the site describe one alignment, which has the stated errors."""
    text = RECORDS[int(placement.subject)][placement.start - 1 : placement.end]
    columns = "".join(kind * int(count) for count, kind in re.findall(r"(\d+)(\D)", placement.cigar))
    if placement.strand == "-":
        text, columns = reverse_complement(text), columns[::-1]
    letters, bases, site, wrong = enumerate(read, 1), iter(text), "", []
    for kind in columns:
        (place, letter), base = (0, "?") if kind == "D" else next(letters), "-" if kind == "I" else next(bases)
        site += base if base in MEANINGS[letter] else base.lower()
        wrong += [place] * (kind == "M" and base not in MEANINGS[letter])
    assert (list(letters), list(bases), site, tuple(wrong)) == ([], [], placement.site, placement.mismatches)
    assert len(wrong) + len(columns.replace("M", "")) == placement.errors


@pytest.mark.thorough
@pytest.mark.parametrize("most", range(4))
@pytest.mark.parametrize("kind", ["mismatches", "edits"])
def test_placements_are_those_of_brute_force(database, request, kind, most):
    rng = random.Random(request.node.name)
    source = reads = make_reads(rng, most, kind == "edits")
    if rng.random() < 0.5:
        source = "".join(f"@r\n{read}\n+\n{'I' * len(read)}\n" for read in reads)
        reads = [read.replace("N", "?") for read in reads]
    every, best = (gpublast.map_reads(source, database, **{kind: most}, **how) for how in ({"all": True}, {"limit": 3}))
    for read, all_found, best_found in zip(reads, every, best, strict=True):
        expected = placements(read, RECORDS, most, kind == "edits")
        fewest = [found for found in expected if found[0] == expected[0][0]]
        assert (ranges(all_found), all_found.total) == (expected, len(expected)), read
        assert (ranges(best_found), best_found.total) == (fewest[:3], len(fewest)), read
        for placement in all_found.placements[:30]:
            check_columns(read, placement)


def test_the_shortest_reads(database):
    for most in range(4):
        read = "GCAT"[: most + 1]
        (found,) = gpublast.map_reads([read], database, edits=most, all=True)
        assert ranges(found) == placements(read, RECORDS, most, True)


def sam(database, reads, **settings):
    file = io.StringIO()
    gpublast.map_reads(reads, database, **settings).write(file)
    return file.getvalue()


@pytest.mark.parametrize("database", [(False, 300)], indirect=True)
@pytest.mark.parametrize("every", [False, True])
def test_threads_and_memory_change_no_byte(database, monkeypatch, every):
    reads = make_reads(random.Random(2), 2, True)
    expected = sam(database, reads, edits=2, all=every, threads=1)
    for module, name, value in (
        (placer, "_CANDIDATES", 30),
        (formats, "_BLOCK", 500),
        (map_reads, "_UNIT_BYTES", 5000),
    ):
        monkeypatch.setattr(module, name, value)
    assert sam(database, reads, edits=2, all=every, threads=3) == expected


def test_a_read_that_lies_nearly_everywhere_is_refused(database, monkeypatch):
    monkeypatch.setattr(placer, "_CANDIDATES", 30)
    monkeypatch.setattr(placer, "_MOST_CANDIDATES", 900)
    with pytest.raises(gpublast.InputError, match="vague may lie in over 900 places"):
        sam(database, {"fine": RECORDS[0][:30], "vague": "N" * 10}, mismatches=0)


def test_pysam_rebuilds_the_text_from_each_line(database, tmp_path):
    rng = random.Random(3)
    reads = [*make_reads(rng, 2, True), "", "N" * 20]
    qualities = ["".join(rng.choices("!@+5I~", k=len(read))) for read in reads]
    fastq = "".join(f"@{n} x\n{read}\n+\n{qualities[n]}\n" for n, read in enumerate(reads))
    (tmp_path / "out.sam").write_text(sam(database, fastq, edits=2, all=True))
    with pysam.AlignmentFile(tmp_path / "out.sam") as file:
        assert list(file.lengths) == list(map(len, RECORDS))
        lines = list(file)
    assert [int(line.query_name) for line in lines if not line.is_secondary] == list(range(len(reads)))
    assert [line.is_unmapped for line in lines[-3:]] == [False, True, True]
    for line in lines:
        number, given = int(line.query_name), line.query_sequence or ""
        assert (reverse_complement(given) if line.is_reverse else given) == reads[number]
        assert (line.query_qualities_str or "")[:: -1 if line.is_reverse else 1] == qualities[number]
        if not line.is_unmapped:
            text = RECORDS[line.reference_id]
            assert line.get_reference_sequence().upper() == text[line.reference_start : line.reference_end]
            assert line.get_tag("NM") == sum(None in (i, j) or given[i] != text[j] for i, j in line.get_aligned_pairs())
