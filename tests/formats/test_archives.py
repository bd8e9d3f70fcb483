"""Format 11, blast_formatter and search strategies, against BLAST+'s stored files."""

import gzip
import io
import re
import shlex
from pathlib import Path

import pytest
from regenerate_archives import CASES, REPORTS, formatter, stored

import gpublast
from gpublast.asn1.text import TextReader
from gpublast.asn1.values import NotationError
from gpublast.formats.archive import reading
from gpublast.formats.seqalign.reading import read_alignment
from gpublast.formats.seqalign.usual_text import read_usual
from helpers import DATA, ROOT, read_fasta, without_date

STORED = stored()
MASKED, TAXA, PARSED, BATCHES, _, SUBJECTS, *_, PSI = CASES
PROTEIN = "RIYYPISSISNPTRMALSSENTYSYNGSYVNDNSGAYFDNDFGGW"
each_case = pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))


@pytest.fixture
def cli(cli):
    for name in ("archives", "masks", "taxa", "volumes", "p-loop.fa"):
        Path(name).symlink_to(DATA / name)
    return cli


def rounded(text):
    """The last digits of a PSSM's numbers may differ."""
    return re.sub(r"\{ (\d+), 10, (-?\d+) \}", lambda real: f"{float(f'{real[1]}e{real[2]}'):.10g}", text)


def formatted(cli, archive, *flags):
    return cli("blast_formatter", "-archive", "-", *flags, stdin=archive.encode())


@each_case
def test_archives_and_strategies_are_blasts(cli, case):
    done = cli(*shlex.split(case), "-outfmt", "11 qcovs qcovhsp", "-export_search_strategy", "strategy")
    shown = rounded if case == PSI else str
    assert shown(done.out) == shown(STORED[case]["archive"])
    first, *later = Path("strategy").read_text().split("Blast4-request")[1:]
    assert first == STORED[case]["strategy"].split("Blast4-request")[1]
    assert len(later) == (case == BATCHES)


@each_case
def test_reports_of_blasts_archives_are_blasts(cli, case):
    Path("archive").write_text(STORED[case]["archive"])
    for flags in REPORTS:
        assert without_date(cli(*formatter(case, "archive", flags)).out) == without_date(STORED[case][flags]), flags


@pytest.mark.parametrize("case", [BATCHES, SUBJECTS])
def test_an_archive_of_an_archive_has_the_same_results(cli, case):
    again = formatted(cli, STORED[case]["archive"], "-outfmt", 11).out
    assert formatted(cli, again, "-outfmt", 5).out == STORED[case]["-outfmt 5"]


@each_case
def test_the_patterns_and_the_spool_change_nothing(cli, case, monkeypatch):
    def read():
        Path("archive").write_text(STORED[case]["archive"])
        archives = reading.read_archives(Path("archive"))
        return [item for each in archives for item in (*each.queries, *each.subjects, *each.alignments)]

    taken = []
    monkeypatch.setattr(reading, "read_usual", lambda text: taken.append(read_usual(text)) or taken[-1])
    usual = read()
    assert any(taken) != bool(re.search("-ungapped|tblastx|-taxids", case))
    monkeypatch.setattr(reading, "read_usual", lambda _: None)
    monkeypatch.setattr(reading, "read_usual_query", lambda _: None)
    monkeypatch.setattr(reading, "HELD_BYTES", 2500)
    assert read() == usual != []


@pytest.mark.parametrize("kind", ["denseg", "std"])
def test_the_patterns_read_a_damaged_alignment_as_the_general_reader_does(kind):
    def outcome(read, text):
        try:
            return read(TextReader(text))
        except NotationError as error:
            return str(error)

    archives = "".join(each["archive"] for each in STORED.values())
    alignments = re.findall(r"(?s)\{\n {8}type partial.*?\n {6}\}", archives)
    whole = max((each for each in alignments if kind in each and read_usual(TextReader(each))), key=len)
    for found in re.finditer(r"-?\d+|plus|minus|unknown", whole):
        for other in ["0", "-1", "999", "2147483648", "plus", "minus"]:
            text = whole[: found.start()] + other + whole[found.end() :]
            if usual := outcome(read_usual, text):
                assert usual == outcome(lambda reader: read_alignment(reader.value())[0], text), text


@pytest.mark.parametrize("case", [each for each in CASES if not re.search("-strand|-subject_loc|_mask ", each)])
def test_an_imported_strategy_repeats_its_search(cli, case):
    program, *flags = shlex.split(case)
    table = "-outfmt", "6 sseqid qstart qend sstart send evalue"
    Path("strategy").write_text(STORED[case]["strategy"])
    threshold = ["-threshold", "19.3"] * (case == BATCHES)  # a strategy has only a whole number
    imported = cli(program, "-import_search_strategy", "strategy", *table, *threshold)
    assert imported.out == cli(program, *flags, *table).out != ""


def test_flags_override_a_strategy(cli):
    Path("strategy").write_text(STORED[SUBJECTS]["strategy"])
    search = "blastn", "-import_search_strategy", "strategy", "-outfmt", 7
    assert "# Database: User specified sequence set (Input: )\n" in cli(*search).out
    others = "-query", "masks/dna-query.fa", "-db", "masks/d", "-num_alignments", 1
    assert cli(*search, *others).out == cli("blastn", "-task", "dc-megablast", "-dust", "no", "-outfmt", 7, *others).out
    cli("blastp", *search[1:]).refused(1, "strategy: it is a strategy for blastn, not for blastp")
    cli(*search, "-out", "strategy").refused(1, "would overwrite the input")


def test_an_archive_does_not_depend_on_batches_or_shards(cli, small_batches):
    small_batches(1, 10)
    for shard in (1, 2, 3):
        cli(*shlex.split(BATCHES), "-outfmt", 11, "--shard", f"{shard}/3", "-out", shard)
    assert cli("merge", 1, 2, 3).out == STORED[BATCHES]["archive"]


@pytest.mark.parametrize("case", [MASKED, BATCHES])
def test_an_archive_does_not_depend_on_where_its_text_is_cut(cli, case, monkeypatch):
    monkeypatch.setattr("gpublast.formats.writer._PIECE", 1)
    monkeypatch.setattr("gpublast.formats.archive.batches._HELD", 300)
    assert cli(*shlex.split(case), "-outfmt", 11).out == STORED[case]["archive"]


@pytest.mark.parametrize(("strand", "starts"), [("plus", ["0", "75"]), ("minus", ["75", "0"])])
def test_a_request_lists_what_dust_finds_along_the_searched_strand(cli, strand, starts):
    Path("query").write_text(f">one\n{'A' * 30}CTGACGTTCAGGCTATCGGATCCATGCTTAGCCGTAACTGGTCAG{'T' * 30}\n")
    archive = cli("blastn", "-query", "query", "-db", "masks/d", "-strand", strand, "-outfmt", 11).out
    assert re.findall(r"from (\d+)", archive.partition("results {")[0]) == starts


def test_each_query_keeps_its_own_masks_and_each_task_its_own_archive(cli):
    """BLAST+ would give the second query's masks to the first."""
    masked = (DATA / "masks/protein-query.fa").read_text()
    letters = "".join(masked.splitlines()[1:]).upper()
    Path("queries").write_text(f">plain\n{letters}\n{masked}>short\n{letters[:20]}\n")
    search = "search", "--db", "masks/proteins.fa", "--query", "queries", "--lcase-masking"
    cli(*search, "--outfmt", 11, "--out", "archive.gz")
    assert gzip.decompress(Path("archive.gz").read_bytes()).count(b"Blast4-archive") == 2
    for outfmt, shown in (("15", r'"(?:qseq|from|to|matrix)": .*'), ("6 std positive", ".+")):
        direct = re.findall(shown, cli(*search, "--outfmt", outfmt).out)
        assert re.findall(shown, cli("blast_formatter", "-archive", "archive.gz", "-outfmt", outfmt).out) == direct


def test_a_query_that_is_only_an_id_is_looked_up_in_the_database(cli):
    Path("query").write_text(cli("blastdbcmd", "-db", "volumes/p5", "-entry", "P01013").out)
    search = "blastp", "-query", "query", "-db", "volumes/p5", "-parse_deflines", "-outfmt"
    archive = cli(*search, 11).out
    seqid = re.search(r"(?s)swissprot \{.*?\}", archive)[0]
    by_id = re.sub(
        r"(?s)queries bioseq-set.*?,\n      subject", f"queries seq-loc-list {{ whole {seqid} }}, subject", archive
    )
    assert formatted(cli, by_id, "-outfmt", 6).out == cli(*search, 6).out != ""
    formatted(cli, by_id.replace("P01013", "P09999")).refused(1, "only the id of the query", "P09999")


@pytest.mark.parametrize("db", ["volumes/p4", "volumes/p5", "ours", "some"])
def test_every_kind_of_id_finds_its_subject_again(cli, db):
    cli("formatdb", "volumes/proteins.fa", "--parse-seqids", "--out", "ours")
    Path("some.pal").write_text("TITLE some\nDBLIST masks/p\nFIRST_OID 3\nLAST_OID 4\n")
    query = "masks/protein-query.fa" if db == "some" else "volumes/protein-query.fa"
    search = "blastp", "-query", query, "-db", db, "-outfmt"
    table = "6 std sallseqid stitle sseq"
    assert formatted(cli, cli(*search, 11).out, "-outfmt", table).out == cli(*search, table).out != ""


def test_archives_of_different_searches_can_be_joined(cli):
    texts = [STORED[case]["archive"] for case in (TAXA, SUBJECTS, MASKED)]
    assert formatted(cli, "".join(texts), "-outfmt", 6).out == "".join(
        formatted(cli, text, "-outfmt", 6).out for text in texts
    )
    formatted(cli, "".join(texts), "-outfmt", 5, "-out", "xml").refused(1, "archive 2: it is of another program")
    again = formatted(cli, "".join(texts), "-outfmt", 11).out
    assert formatted(cli, again, "-outfmt", 6).out == formatted(cli, "".join(texts), "-outfmt", 6).out


def test_a_title_has_a_mark_for_each_byte_outside_ascii(cli):
    Path("query").write_text(f">é 漢\n{PROTEIN}\n")
    assert cli("blastp", "-query", "query", "-subject", "query", "-outfmt", 11).out.count('title "## ###"') == 2


def test_sequences_with_one_id_are_never_taken_for_each_other(cli):
    Path("twins").write_text(f">twin\n{PROTEIN}\n>twin\nMKV{PROTEIN}\n")
    Path("others").write_text(f">one\n{PROTEIN}\n>two\nMKV{PROTEIN}\n")
    search = "blastp", "-parse_deflines", "-query", "twins", "-outfmt"
    archive = cli(*search, 11, "-subject", "others").out
    assert formatted(cli, archive, "-outfmt", 6).out == cli(*search, 6, "-subject", "others").out != ""
    formatted(cli, archive.replace('"two"', '"one"')).refused(1, "different subjects have the id one")
    cli(*search, 11, "-subject", "twins").refused(1, "twins: different subjects have the id twin")


def test_a_database_that_has_changed_is_warned_of(cli, caplog):
    Path("query").write_text(f">one\n{PROTEIN}\n")
    Path("db.fa").write_text(f">one\n{PROTEIN}\n")
    archive = cli("blastp", "-query", "query", "-db", "db.fa", "-outfmt", 11).out
    formatted(cli, archive)
    assert caplog.text == ""
    Path("db.fa").write_text(f">one\n{PROTEIN[::-1]}\n")
    formatted(cli, archive * 2)
    assert caplog.text.count("db.fa: its letters do not fit") == 1


def test_an_archive_keeps_all_that_top_keeps(cli):
    Path("query").write_text(f">one\n{PROTEIN}\n")
    Path("db.fa").write_text(f">copy\n{PROTEIN}\n" * 510)
    archive = cli("search", "--query", "query", "--db", "db.fa", "--top", 5, "--outfmt", 11).out
    assert formatted(cli, archive, "-outfmt", 6).out.count("\n") == 510


@pytest.mark.parametrize(
    ("old", "new", "code", "cause"),
    [
        ("Blast4-archive", "Seq-annot", 1, "not an archive in ASN.1 text, as -outfmt 11 writes: it starts with 'Seq"),
        (r"(?s).*", "", 1, "it is empty"),
        (r"(?s)masks \{.*", "", 1, "the file ends too soon"),
        (r"(?s),\s*results.*", "}", 1, "lacks its results"),
        ('service "plain"', 'service "phi"', 1, "the service 'phi', which we lack"),
        ('"masks/p"', '"gone"', 2, "its database: gone"),
        ('"masks/p"', '"ftp://nowhere.invalid/p"', 1, "is not on this machine"),
        ('"masks/p"', '"taxa/p"', 1, "archive 1: an alignment reaches past the end of its subject"),
        ("tag id 0", "tag id 99", 1, "its subject gnl|BL_ORD_ID|99 is not in masks/p"),
        ('"Query_1"', '"Query_2"', 1, "the results for Query_1 have no such query"),
        (r"length \d+", "length 2000000000", 1, "does not have the 2,000,000,000 letters"),
        ("value integer 11", 'value string "11"', 1, "its option WordThreshold must be of the type integer"),
        ("value integer 11", "value integer -3", 1, "archive 1: threshold must be from 1"),
        (r'("num_ident",\s+value int) \d+', r"\1 { }", 1, "a Seq-align has a score that is out of range"),
        (r" k \{.*?\}", " k { 1, 10, 999 }", 1, "a ka-block has a number that is out of range"),
        ('ident "2.17.0\\+"', "ident " + "{" * 200, 1, "line 3: values are nested over 100 deep"),
    ],
)
def test_a_damaged_or_foreign_archive_is_named_with_its_cause(cli, old, new, code, cause):
    Path("kept").write_text("as it was")
    Path("bad.asn").write_text(re.sub(old, new, STORED[MASKED]["archive"], count=1))
    cli("blast_formatter", "-archive", "bad.asn", "-out", "kept").refused(code, "bad.asn: ", cause)
    assert Path("kept").read_text() == "as it was"


def test_the_queries_of_an_archive_have_a_limit(cli, monkeypatch):
    monkeypatch.setattr(reading, "MOST_QUERY_BYTES", 6000)
    formatted(cli, STORED[BATCHES]["archive"]).refused(1, "standard input: line", "past the limit of 6,000 bytes")


def test_the_memory_limit_that_a_refusal_names_can_be_raised(cli, monkeypatch):
    monkeypatch.setattr("gpublast.formats.text.sorting._FOR_AN_HSP", 1 << 28)
    flags = STORED[TAXA]["archive"], "-sorthsps", 2, "--max-memory"
    formatted(cli, *flags, "256M", "-out", "report").refused(1, "needs a --max-memory of at least")
    assert "Score =" in formatted(cli, *flags, "999G").out


def test_the_archive_of_a_failed_search_gives_its_message(cli):
    failed = """Blast4-archive ::= { request { body get-request-info { request-id "Error" } }, results { },
        messages { { code 2, message "No alias or index file found" } } }"""
    formatted(cli, failed).refused(1, "its search failed", "No alias")


def test_a_report_cannot_replace_its_archive(cli):
    Path("archive").write_text(STORED[PARSED]["archive"])
    cli("blast_formatter", "-archive", "archive", "-out", "archive").refused(1, "would overwrite the input")


def test_a_report_cannot_replace_a_later_archives_database(cli):
    Path("db.fa").write_text(f">one\n{PROTEIN}\n")
    archives = STORED[PARSED]["archive"] + cli("blastp", "-query", "db.fa", "-db", "db.fa", "-outfmt", 11).out
    formatted(cli, archives, "-out", "db.fa").refused(1, "would overwrite the input db.fa")
    assert Path("db.fa").read_text() == f">one\n{PROTEIN}\n"


@pytest.mark.parametrize("case", [BATCHES, PSI])
def test_one_search_writes_several_reports(cli, case):
    formats = ["0", "7 qseqid qseq", "11"]
    also = [word for number, outfmt in enumerate(formats) for word in ("--also", f"{outfmt}:report{number}")]
    assert cli(*shlex.split(case), "-outfmt", 6, *also).out == cli(*shlex.split(case), "-outfmt", 6).out
    for number, outfmt in enumerate(formats):
        assert Path(f"report{number}").read_text() == cli(*shlex.split(case), "-outfmt", outfmt).out


def test_python_saves_several_reports(cli):
    search = gpublast.search("taxa/protein-query.fa", "taxa/p")
    search.save("table", also={"xml": 5})
    assert search.stats()["passes"] == 1
    for name, outfmt in (("table", 6), ("xml", 5)):
        search.write(text := io.StringIO(), outfmt)
        assert Path(name).read_text() == text.getvalue() != ""


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--also report", "a format, a colon and a file"),
        ("--also 99:report", "must start with one of"),
        ("--also 0:report --out ./report", "two reports would be written to"),
        ("--also 0:-", "two reports would be written to standard output"),
        ("--also 0:/dev/stdout", "two reports would be written to standard output"),
        ("--also 0:report --stats report", "are the same file"),
        ("--also 0:report --also 5:query", "would overwrite the input"),
        ("--also 0:report --out table --resume", "has no journal"),
    ],
)
def test_reports_that_clash_are_refused(cli, flags, cause):
    Path("query").write_text((DATA / "taxa/protein-query.fa").read_text())
    cli("search", "--db", "taxa/p", "--query", "query", *flags.split()).refused(1, cause)
    assert not Path("report").exists()


@pytest.mark.parametrize(
    ("flags", "starts"), [("-strand minus", [240, 100]), ("-filtering_db repeats -dust no", [0, 0])]
)
def test_a_request_lists_the_masks_that_a_search_finds_as_blast_does(cli, tmp_path, flags, starts):
    gene = read_fasta(ROOT / "conf/example/genes.fa")[0][1]
    (tmp_path / "q.fa").write_text(f">q\n{gene[:99]}C{'A' * 40}C{gene[100:198]}C{'A' * 40}C{gene[200:300]}\n")
    (tmp_path / "r.fa").write_text(f">r\n{gene[:60]}\n")
    assert cli("makeblastdb", "-in", "r.fa", "-dbtype", "nucl", "-out", "repeats").code == 0
    archive = cli("blastn", "-query", "q.fa", "-db", "repeats", "-outfmt", 11, *flags.split()).out
    masks = archive.partition("LCaseMask")[2].partition("frame")[0]
    assert list(map(int, re.findall(r"from (\d+)", masks))) == starts
