import gzip
import itertools
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
from xopen import xopen

import gpublast
from gpublast.seqio import blocks, streams
from gpublast.tools.reads import ends, splitting
from helpers import files_in, run_with_full_disk
from oracles.trimming import as_fastq, random_reads, trimmed

FIRSTS, SECONDS = random_reads(200, 1, "/1"), random_reads(200, 2, "/2")
WOVEN = list(itertools.chain(*zip(FIRSTS, SECONDS, strict=True)))
PLAIN = [(f"r{number}x", "ACGTACGT", "IIII@III") for number in range(1, 201)]
COMMANDS = {"trim": ("trim", "-q", 20, "-o", "x.fq", "-p", "y.fq.gz"), "split": ("split", "--size", 30, "-o", "parts")}


@pytest.fixture(autouse=True)
def inputs(cli, monkeypatch):
    """Blocks and windows are small, so that records and pairs lie across their edges."""
    monkeypatch.setattr(blocks, "_BLOCK", 1500)
    monkeypatch.setattr(ends, "_MOST_CELLS", 200)
    for name, reads in {"a.fq": FIRSTS, "b.fq": SECONDS, "ab.fq": WOVEN}.items():
        Path(name).write_text(as_fastq(reads))


def text_of(path):
    with xopen(path, threads=0) as file:
        return file.read()


def test_threshold_trimming_of_the_worked_example(cli):
    read = ("r", "ACGTNAC", "".join(chr(33 + quality) for quality in (2, 10, 11, 3, 30, 10, 4)))
    done = cli("reads", "trim", "-", "-q", 10, "--method", "threshold", stdin=as_fastq([read]).encode())
    assert done.out == as_fastq([("r", "GTN", ",$?")])


@pytest.mark.parametrize(
    ("quality", "method", "cutoffs"),
    [("20", "sum", (0, 20)), ("15,20", "sum", (15, 20)), ("40,0", "sum", (40, 0)), ("5,20", "threshold", (5, 20))],
)
def test_trimming_is_that_of_the_oracle(cli, quality, method, cutoffs):
    done = cli("reads", "trim", "ab.fq", "-q", quality, "--method", method)
    assert done.out == as_fastq(trimmed(read, *cutoffs, method) for read in WOVEN)


@pytest.mark.parametrize("method", ends.METHODS)
def test_walks_longer_than_the_widest_window(cli, monkeypatch, method):
    monkeypatch.setattr(ends, "_MOST_CELLS", 1 << 16)
    read = ("long", "A" * 9001, "!" * 3000 + "~" + "+5" * 1000 + "~" * 1000 + "5!" * 1500)
    done = cli("reads", "trim", "-", "-q", "20,20", "--method", method, stdin=as_fastq([read]).encode())
    assert done.out == as_fastq([trimmed(read, 20, 20, method)])


@pytest.mark.parametrize(("max_n", "threads"), [(0, 1), (3, 2), (0.1, 3)])
def test_a_pair_goes_if_either_mate_fails(max_n, threads):
    pairs = [(trimmed(a, 5, 20), trimmed(b, 5, 20)) for a, b in zip(FIRSTS, SECONDS, strict=True)]
    long = [pair for pair in pairs if all(len(read[1]) >= 2 for read in pair)]
    kept = [
        pair
        for pair in long
        if all(letters.upper().count("N") / (len(letters) if max_n < 1 else 1) <= max_n for _, letters, _ in pair)
    ]
    settings = {"quality": (5, 20), "min_length": 2, "max_n": max_n, "threads": threads}
    summary = gpublast.trim_reads("a.fq", "b.fq", out="x.fq", paired_out=Path("y.fq.gz"), **settings)
    assert [text_of("x.fq"), text_of("y.fq.gz")] == [as_fastq(pair[mate] for pair in kept) for mate in (0, 1)]
    bases, left, written = (sum(len(read[1]) for pair in some for read in pair) for some in ([WOVEN], pairs, kept))
    assert summary == (200, 200 - len(long), len(long) - len(kept), len(kept), bases, bases - left, written)

    assert gpublast.trim_reads("ab.fq", out="p.fq", paired_out="q.fq", interleaved=True, **settings) == summary
    assert (text_of("p.fq"), text_of("q.fq")) == (text_of("x.fq"), text_of("y.fq.gz"))
    for files in (["ab.fq"], ["a.fq", "b.fq"]):
        gpublast.trim_reads(*files, out="xy.fq", interleaved=True, **settings)
        assert text_of("xy.fq") == as_fastq(itertools.chain(*kept))


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_archives_are_whole_and_do_not_depend_on_threads(cli, suffix):
    for threads in (1, 3):
        cli("reads", "trim", "a.fq", "--max-n", 999, "--out", f"{threads}.{suffix}", "--threads", threads)
    assert Path(f"1.{suffix}").read_bytes() == Path(f"3.{suffix}").read_bytes()
    assert cli("reads", "trim", f"3.{suffix}", "--max-n", 999).out == as_fastq(FIRSTS)
    assert cli("reads", "trim", "-", "-q", 20, "--out", f"none.{suffix}").code == 0
    assert Path(f"none.{suffix}").stat().st_size > len(text_of(f"none.{suffix}")) == 0


def wrapped(text):
    return "\n".join(text[at : at + 7] for at in range(0, len(text), 7))


@pytest.mark.parametrize(
    "text",
    [
        as_fastq(FIRSTS).replace("\n", "\r\n"),
        "\ufeff\n" + as_fastq(FIRSTS).replace("\n@r", "\n\n@r") + "\n\n",
        as_fastq(FIRSTS)[:-1],
        "".join(f"@{title}\n{letters} \n+{title}\n{marks} \n" for title, letters, marks in FIRSTS),
        as_fastq((title, wrapped(letters), wrapped(marks)) for title, letters, marks in FIRSTS),
    ],
    ids=["crlf", "blank lines", "no last break", "spaces and two headers", "wrapped"],
)
def test_files_as_people_have_them(cli, text):
    assert cli("reads", "trim", "-", "--max-n", 999, stdin=text.encode()).out == as_fastq(FIRSTS)


def test_phred_64(cli):
    text = as_fastq([("r", "ACGT", "hhBB")]).encode()
    assert cli("reads", "trim", "-", "-q", 20, "--quality-base", 64, stdin=text).out == as_fastq([("r", "AC", "hh")])
    assert cli("reads", "trim", "-", "-q", 20, stdin=text).out == as_fastq([("r", "AC", "hh")])
    assert cli("reads", "trim", "-", "-q", 20, "--quality-base", 33, stdin=text).out == text.decode()
    cli("reads", "trim", "a.fq", "-q", 20, "--quality-base", 64).refused(1, "a.fq, record", "not a quality in Phred+64")


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "@r150x\nACGTACGT\n+\nI",
            "@r150x\nACGTACGT\n+\n",
            "b.fq, record 150 (r150x): it has 8 letters and 7 qualities",
        ),
        ("@r150x\nA", "@r150x\n", "b.fq, record 150 (r150x): it has 7 letters and 8 qualities"),
        ("@r150x\nACGTACGT\n+\n", "@r150x\nACGTACGT\n", "b.fq, record 150 (r150x): it has no '+' line"),
        ("@r150x", "r150x", "b.fq, record 150: a FASTQ record must start with '@'"),
        (as_fastq(PLAIN[149:150]), "", "b.fq, record 150 (r151x): it is not the mate of a.fq, record 150 (r150x)"),
        (as_fastq(PLAIN[-1:]), "", "a.fq, record 200 (r200x): it has no mate, as b.fq has ended"),
        (as_fastq(PLAIN[-1:]), "@r200x\nACG", "b.fq, record 200 (r200x): the file ends inside it"),
    ],
)
def test_a_fault_names_its_record_and_leaves_nothing(cli, command, threads, old, new, message):
    Path("a.fq").write_text(as_fastq(PLAIN))
    Path("b.fq").write_text(as_fastq(PLAIN).replace(old, new))
    Path("x.fq").write_text("earlier")
    cli("reads", *COMMANDS[command], "a.fq", "b.fq", "--threads", threads).refused(1, message)
    assert (files_in(Path()), text_of("x.fq")) == (["a.fq", "ab.fq", "b.fq", "x.fq"], "earlier")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_truncated_archive_names_its_record_and_leaves_nothing(cli, command, monkeypatch):
    monkeypatch.setattr(streams, "_PIECE", 16)
    Path("b.fq").write_bytes(archive := gzip.compress(as_fastq(SECONDS).encode())[:-3000])
    number = zlib.decompressobj(31).decompress(archive).count(b"\n") // 4 + 1
    cli("reads", *COMMANDS[command], "a.fq", "b.fq").refused(1, f"b.fq, record {number} ", "or later: the gz archive")
    cli("reads", *COMMANDS[command], "a.fq", "-", stdin=archive).refused(
        1, "standard input, record", "or later: the gz"
    )
    assert files_in(Path()) == ["a.fq", "ab.fq", "b.fq"]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_leaves_nothing(command):
    done = run_with_full_disk("reads", *COMMANDS[command], "a.fq", "b.fq", room=2000)
    assert (done.returncode, files_in(Path())) == (6, ["a.fq", "ab.fq", "b.fq"])
    assert "partial" not in done.stderr


def test_interleaved_mates_out_of_step(cli):
    for reads, message in ((WOVEN[:-1], "record 399 (r200x/1): it has no"), (WOVEN[:99] + WOVEN[100:], "record 100 (")):
        done = cli("reads", "trim", "-", "-q", 9, "--interleaved", "-o", "x.fq", stdin=as_fastq(reads).encode())
        done.refused(1, "standard input", message)


def test_limits_of_size(cli, monkeypatch):
    monkeypatch.setattr(blocks, "LONGEST_RECORD", 2000)
    cli("reads", "trim", "-", "-q", 9, stdin=b"@r\n" + b"A" * 5000).refused(1, "record 1 (r): it is past the limit")
    monkeypatch.setattr(splitting, "MOST_PARTS", 19)
    cli("reads", "split", "a.fq", "--size", 10, "--out", "parts").refused(1, "limit of 19 parts")
    assert not Path("parts").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trim a.fq", "give --quality, --min-length or --max-n"),
        ("trim a.fq -q 1,2,3", "--quality must look like"),
        ("trim a.fq -q 94", "from 0 to 93"),
        ("trim a.fq -q 9 --method window", "sum or threshold"),
        ("trim a.fq -m 9 --method threshold", "--method needs --quality"),
        ("trim a.fq --max-n -1", "--max-n must be"),
        ("trim a.fq -q 9 --threads 0", "--threads must be"),
        ("trim a.fq b.fq -q 9", "need --paired-out"),
        ("trim a.fq -q 9 -p y.fq", "--paired-out needs"),
        ("trim a.fq b.fq -q 9 -o x.fq -p ./x.fq", "the same file"),
        ("trim a.fq b.fq -q 9 -o x.fq -p a.fq", "would overwrite the input a.fq"),
        ("trim a.fq a.fq -q 9 -o x.fq -p y.fq", "given twice"),
        ("trim absent.fq -q 9 -o x.fq", "absent.fq: No such file"),
        ("trim - -q 9", "FASTA, which has no qualities"),
        ("split a.fq -o parts", "give either --parts or --size"),
        ("split a.fq -o parts --parts 0", "from 1 to 9999"),
        ("split a.fq -o parts --parts 2 --compress zip", "--compress must be"),
    ],
)
def test_refusals(cli, arguments, message):
    cli("reads", *arguments.split(), stdin=b">r\nACGT\n").refused(1, message)
    assert files_in(Path()) == ["a.fq", "ab.fq", "b.fq"]


@pytest.mark.parametrize("count", [1, 7, 201])
@pytest.mark.parametrize("by", ["parts", "size"])
def test_split_keeps_pairs_in_step(by, count):
    shares = [slice(at, None, count) for at in range(count)]
    if by == "size":
        shares = [slice(at, at + count) for at in range(0, 200, count)]
    files = gpublast.split_reads("a.fq", "b.fq", out="two", threads=2, **{by: count})
    assert files[0] == (Path("two/a.0001.fq"), Path("two/b.0001.fq"))
    assert len(files_in(Path("two"))) == 2 * len(shares)
    assert [[*map(text_of, part)] for part in files] == [[as_fastq(FIRSTS[s]), as_fastq(SECONDS[s])] for s in shares]
    files = gpublast.split_reads("ab.fq", out="one", interleaved=True, compress="gz", **{by: count})
    woven = [itertools.chain(*zip(FIRSTS[share], SECONDS[share], strict=True)) for share in shares]
    assert [gzip.decompress(path.read_bytes()).decode() for (path,) in files] == list(map(as_fastq, woven))


def test_split_of_fasta_and_the_names_of_parts(cli):
    records = [f">{title} >\n{wrapped(letters)}\n" for title, letters, _ in FIRSTS if letters]
    Path("run.v2.fa.gz").write_bytes(gzip.compress("".join(records).encode()))
    assert cli("reads", "split", "run.v2.fa.gz", "--parts", 2, "--out", "p").code == 0
    assert cli("reads", "split", "-", "--size", 999, "--out", "p", stdin="".join(records)[:-1].encode()).code == 0
    assert {path.name: text_of(path) for path in Path("p").iterdir()} == {
        "run.v2.0001.fa.gz": "".join(records[::2]),
        "run.v2.0002.fa.gz": "".join(records[1::2]),
        "reads.0001": "".join(records),
    }
    cli("reads", "split", "run.v2.fa.gz", "--parts", 1, "--out", "p").refused(1, "already has parts")


def test_a_short_flag_may_have_its_value_attached(cli):
    assert cli("reads", "trim", "a.fq", "-q20") == cli("reads", "trim", "a.fq", "-q", 20)


def test_trimming_does_not_import_numba():
    script = "import sys, gpublast.cli as c; sys.exit(c.run(sys.argv[1:]) or {'numba'} & {*sys.modules} or 0)"
    subprocess.run([sys.executable, "-c", script, "reads", *map(str, COMMANDS["trim"]), "a.fq", "b.fq"], check=True)
