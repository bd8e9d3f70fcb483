import gzip
import io
import random
import re

import distributed
import pytest

import gpublast
from gpublast.jobs import journal
from gpublast.tools.overlap import exact, job, pairs, reading
from helpers import ROOT, as_fasta, files_in
from oracles.overlaps import other_strand, paf


def drawn(seed, count=40, longest=150):
    """Of many lengths, from a genome with repeats and palindromes, and some with an N."""
    rng = random.Random(seed)
    unique = "".join(rng.choices("ACGT", k=longest))
    genome = unique + "A" * 70 + "CA" * 40 + other_strand(unique[-60:]) + unique[-60:] + "AT" * 30 + "ACGTT" * 12
    reads = []
    for number in range(count):
        letters = genome[rng.randrange(len(genome)) :][: rng.choice([32, 64, rng.randrange(longest), longest])]
        if rng.random() < 0.15:
            letters = rng.choice(reads or [("", "")])[1]
        if rng.random() < 0.2 and letters:
            at = rng.randrange(len(letters))
            letters = f"{letters[:at]}N{letters[at + 1 :]}"
        reads.append((f"r{number}" + "x" * (number % 11), other_strand(letters) if rng.random() < 0.5 else letters))
    return reads


READS = drawn(0)
EXPECTED = paf(READS, 20)


def found(*sources, least=20, **keywords):
    gpublast.find_overlaps(*sources, min_overlap=least, **keywords).write(text := io.StringIO())
    return text.getvalue()


def as_fastq(reads, width=1000):
    def wrapped(text):
        return "".join(f"{text[at : at + width]}\n" for at in range(0, len(text) or 1, width))

    qualities = "@" * width + "I" * width + "+" * width  # wrapped, they look like the start of a record
    return "".join(f"@{name} x\n{wrapped(s)}+\n{wrapped((qualities * 9)[: len(s)])}" for name, s in reads)


@pytest.fixture
def small_steps(monkeypatch):
    """Many pieces, parts, shelves and units from a few reads."""
    monkeypatch.setattr(reading, "_BLOCK", 300)
    monkeypatch.setattr(job, "LARGEST", 5000)
    monkeypatch.setattr(job, "_MOST_ROWS", 6)
    monkeypatch.setattr(pairs, "_FIRST_READS", 7)
    monkeypatch.setattr(exact, "_RUN", 50)
    monkeypatch.setattr(exact, "_CACHED_BITS", 4)
    monkeypatch.setattr(exact, "_CANDIDATES", 1)


@pytest.mark.parametrize(("other", "length"), [("AGCAAAAATCGGGCGTAGCGTAG", 7), ("CCTAGGTACGTACGTAGCAAAAA", 22)])
def test_worked_examples(other, length):
    (overlap,) = gpublast.find_overlaps({"a": "ATTTCCTAGGTACGTACGTAGCAAAA", "b": other}, min_overlap=7)
    assert overlap == ("a", 26, 26 - length, 26, "+", "b", 23, 0, length, length, length)


@pytest.mark.parametrize("least", [1, 2, 5, 12, 17, 31, 32, 33, 45, 64, 100])
def test_rows_are_the_oracles(least):
    reads = drawn(least, 30)
    assert found(reads, least=least) == paf(reads, least) != ""


def test_long_reads():
    reads = drawn(1, 6, 1500)
    assert found(reads, least=50) == paf(reads, 50) != ""


def test_one_long_repeat_is_no_harder_than_its_length():
    rows = gpublast.find_overlaps({"a": "A" * 100_000 + "C", "b": "G" + "T" * 99_000}, min_overlap=45)
    assert [(row.query_start, row.query_end, row.strand, row.target_start) for row in rows] == [
        (1000, 100_001, "-", 0),
    ]


def test_a_query_with_more_candidates_than_their_room(monkeypatch):
    monkeypatch.setattr(exact, "_CANDIDATES", 1)
    reads = [(f"r{number}", "A" * (20 + number)) for number in range(40)]
    assert found(reads, least=9) == paf(reads, 9)


@pytest.mark.usefixtures("small_steps")
@pytest.mark.parametrize("threads", [1, 3])
def test_the_same_however_it_is_cut(threads, tmp_path):
    sources = READS[:3], [], io.StringIO(as_fastq(READS[3:30], 20)), io.StringIO(as_fasta(READS[30:]).lower())
    assert found(*sources, threads=threads, scratch=tmp_path) == EXPECTED
    assert not files_in(tmp_path)


@pytest.mark.parametrize(("files", "parts", "count"), [(4, 4, 10), (10, 10, 55), (40, 20, 210)])
def test_files_are_compared_in_pairs(cli, tmp_path, files, parts, count):
    names, size = [f"{number}.fq.gz" for number in range(files)], len(READS) // files
    for number, name in enumerate(names):
        (tmp_path / name).write_bytes(gzip.compress(as_fastq(READS[number * size :][:size]).encode()))
    done = cli("reads", "overlap", *names, "--min-overlap", 20, "--verbose")
    assert done.out == EXPECTED
    assert f"parts: {parts}, pairs of parts: {count}\n" in done.err


def test_a_cluster_gives_the_same(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster:
        assert found(READS[:25], READS[25:], scheduler=cluster.scheduler_address, scratch=tmp_path) == EXPECTED
    assert not files_in(tmp_path)


@pytest.mark.usefixtures("small_steps")
def test_a_stopped_job_resumes_with_other_parts_but_not_other_reads(cli, tmp_path, monkeypatch):
    def run(*flags, reads=READS, least=20):
        stdin = as_fasta(reads).encode()
        return cli("reads", "overlap", "-", "--min-overlap", least, "--out", "o.paf", *flags, stdin=stdin)

    def stop(self, state):
        checkpoint(self, state)
        if state()["reads"] > 15:
            raise KeyboardInterrupt

    checkpoint = journal.Journal.checkpoint
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_LEAST_SECONDS", 0)
        patch.setattr(journal, "_SECONDS_FOR_EACH_SPENT", 0)
        patch.setattr(journal.Journal, "checkpoint", stop)
        assert run().code == 130
    assert not (tmp_path / "o.paf").exists()
    run("--resume", least=21).refused(1, "differs in --min-overlap")
    run("--resume", reads=READS[1:]).refused(1, "differs in the reads")
    monkeypatch.setattr(job, "LARGEST", 9000)
    assert "resuming at read" in run().err
    assert files_in(tmp_path) == ["o.paf"]
    assert (tmp_path / "o.paf").read_text() == EXPECTED


def test_untidy_fasta_and_odd_names():
    text = b"; comment\r\n>caf\xe9 x\r\n  1 acgu acgg\r\n>empty\r\n>\r\nCGGRT\r\n>\r\nCGGAT\r\n"
    reads = [("café", "ACGTACGG"), ("Query_3", "CGGNT"), ("Query_4", "CGGAT")]
    assert found(io.StringIO(text.decode(errors="surrogateescape")), least=3) == paf(reads, 3)


GOOD = as_fastq(READS[:9]).encode()


@pytest.mark.usefixtures("small_steps")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD + b"@a\nACGT\n+\nIIIII\n" + GOOD, "in, record 10 (a): it has 4 letters and 5 qualities"),
        (GOOD + b"@a\nACGT\n+\nIII\n" + GOOD, "in, record 10 (a): it has 4 letters and 3 qualities"),
        (GOOD + b"@a\nACGT\n+\nII", "in, record 10 (a): it has 4 letters and 2 qualities when the file ends"),
        (gzip.compress(GOOD, compresslevel=0)[:-20], "in: the gz archive is truncated"),
        (as_fasta(READS).encode() + b">p\nMKEL\n", "in, record 41 (p): 'E' is not a DNA letter"),
        (b"%PDF-1.4\n", "in: this is a PDF file"),
        (b">long\n" + b"A" * 1001, "in, record 1 (long): its 1,001 letters are past the limit of 1,000"),
    ],
    ids=range(7),
)
def test_bad_input_leaves_no_output(cli, tmp_path, monkeypatch, text, words):
    monkeypatch.setattr(reading, "LONGEST", 1000)
    (tmp_path / "in").write_bytes(text)
    cli("reads", "overlap", "in", "--min-overlap", 20, "--out", "o.paf").refused(1, words)
    assert files_in(tmp_path) == ["in"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("in --min-overlap 0", "--min-overlap must be"),
        ("in --min-overlap 9 --aligner bwa", "--aligner must be one of exact, blastn"),
        ("in --min-overlap 9 --out in", "would overwrite the input"),
        ("in --min-overlap 9 --resume", "--resume needs --out"),
        ("in --min-overlap 9 --scratch in", "--scratch must be a folder"),
        ("in absent --min-overlap 9", "absent: No such file"),
        ("- - --min-overlap 9", "only once"),
    ],
)
def test_bad_settings(cli, tmp_path, flags, words):
    (tmp_path / "in").write_bytes(GOOD)
    cli("reads", "overlap", *flags.split()).refused(1, words)


def test_no_reads_give_an_empty_file_and_a_warning(cli, tmp_path):
    assert "no reads" in cli("reads", "overlap", "-", "--min-overlap", 9, "--out", "o.paf").err
    assert (tmp_path / "o.paf").read_text() == ""


def test_blastn_finds_overlaps_with_errors_in_any_parts():
    genome = "".join(random.Random(1).choices("ACGT", k=500))
    middle = genome[100:130] + "N" + genome[131:160] + genome[161:300]
    branch = genome[:100] + "".join(random.Random(2).choices("ACGT", k=80))
    reads = [("a", genome[:200]), ("b", other_strand(middle)), ("c", genome[210:280]), ("d", branch), ("e", "N" * 60)]
    text = found(reads, least=40, aligner="blastn")
    assert text.splitlines() == [
        "a\t200\t100\t200\t-\tb\t199\t100\t199\t98\t100\t255",
        "b\t199\t20\t90\t-\tc\t70\t0\t70\t70\t70\t255",
    ]
    assert found(*([read] for read in reads), least=40, aligner="blastn") == text


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Install the example of the docs, and two aligners with faults."""
    page = (ROOT / "docs/reference/api.md").read_text()
    code, entry = (re.findall(rf"(?ms)^```{kind}\n(.*?)^```", page)[-1] for kind in ("python", "toml"))
    (tmp_path / "starts.py").write_text(f"{code}\nwrong = lambda *_: lambda _: [(0, 0, 999, '+', 1, 0, 9, 9, 9)]\n")
    entry = entry.replace("project.entry-points.", "").replace('"', "")
    (tmp_path / "starts-1.dist-info").mkdir()
    (tmp_path / "starts-1.dist-info/METADATA").write_text("Name: starts\nVersion: 1\n")
    (tmp_path / "starts-1.dist-info/entry_points.txt").write_text(f"{entry}wrong = starts:wrong\nlost = starts:lost\n")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("plugin", "small_steps")
def test_another_packages_aligner():
    rows = gpublast.find_overlaps(READS, min_overlap=20, aligner="same-start")
    alike = [(a, b) for at, (a, x) in enumerate(READS) for b, y in READS[at + 1 :] if x[:20] == y[:20] and x[19:]]
    assert [(row.query, row.target) for row in rows] == alike != []
    with pytest.raises(gpublast.GpublastError, match="the aligner wrong gave a match that its reads cannot have"):
        found(READS, aligner="wrong")
    with pytest.raises(gpublast.SettingError, match="lost cannot be loaded from starts:lost"):
        found(READS, aligner="lost")
