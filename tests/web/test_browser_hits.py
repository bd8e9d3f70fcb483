"""What is done with the hits in a browser: ticks, downloads, regions, notices and links."""

import csv
import random

import pytest
from selenium.webdriver import Keys

import gpublast
from browsers import PHONE
from gpublast.formats import html
from gpublast.web import results, sequences
from gpublast.web.databases import open_shelf
from helpers import QUERIES, ROOT, as_fasta, read_fasta

GENE = read_fasta(ROOT / "conf/example/genes.fa")[0][1][:300]
PEPTIDE = "MSIQHFRVALIPFFAAFCLPVFAHPETLVKVKDAEDQLGARVGYIELDLNSGKILESFRPEERFPMMSTFKVLLCGAVLSRVDAGQEQLDRRIHYSQNDL"
PROTEINS = read_fasta(QUERIES)
FORMULA = '=1+1 @SUM(A1), "é"'


def minus(letters):
    return letters[::-1].translate(str.maketrans("ACGT", "TGCA"))


FILLER = "".join(random.Random(1).choices("ACGT", k=8000))
GENOME = FILLER[:20] + GENE + FILLER[20:4000] + minus(GENE) + FILLER[4000:]  # 21-320, and 4600-4301


@pytest.fixture(scope="module")
def genomes(tmp_path_factory):
    (path := tmp_path_factory.mktemp("private") / "genomes.fa").write_text(
        as_fasta([("chr the genome", GENOME), (FORMULA, GENE[:200])])
    )
    return open_shelf([str(path)])


def show(browser, client, query, database="proteins", fragment="", **settings):
    job = client.search(query, database, **settings)
    browser.visit(client, f"/?job={job['id']}{fragment}")
    browser.one(".opener")
    return job


def choose(browser, selector, value):
    script = "const field = document.querySelector(arguments[0]); field.value = arguments[1];"
    script += "for (const name of ['input', 'change']) field.dispatchEvent(new Event(name));"
    browser.execute_script(script, selector, value)


def download(browser, folder, kind=None, button=".start"):
    if kind:
        choose(browser, ".kind", kind)
    browser.one(button).click()
    path = browser.downloaded(folder, "*blast*-*" if kind or "downloads" in button else "*.fa")
    text = path.read_text("utf-8-sig")
    path.unlink()
    return text


def rows_of(text, **dialect):
    return list(csv.DictReader(text.splitlines(), **dialect))


def test_regions_of_a_genome_are_shown_and_downloaded(browser, start, genomes, tmp_path):
    show(browser, start(databases=genomes), f">gene\n{GENE}", "genomes.fa")
    assert browser.texts("h1") == ["blastn against genomes.fa"]
    assert browser.texts("#report .notice") == []
    browser.tab_to("td.tick input")
    browser.press(Keys.SPACE)
    assert browser.texts(".details:not([hidden])") == []
    assert download(browser, tmp_path, "whole") == as_fasta([("chr the genome", GENOME)], 80)
    choose(browser, ".taking .flank", "50")
    wanted = [("chr:1-370 the genome", GENOME[:370]), ("chr:c4650-4251 the genome", minus(GENOME[4250:4650]))]
    assert download(browser, tmp_path, "regions") == as_fasta(wanted, 80)

    browser.one(".opener").click()
    browser.one(".alignment + .alignment .record").click()
    assert browser.one(".region .letters div").get_dom_attribute("data-position") == "4,900"
    assert browser.texts(".region .letters") == [minus(GENOME[4000:4900])]
    assert "".join(browser.texts(".region .letters mark")) == GENE
    text = download(browser, tmp_path, button=".region:not([hidden]) button")
    assert text == as_fasta([("chr:c4900-4001 the genome", minus(GENOME[4000:4900]))], 80)


def test_a_genomes_alignments_are_shown_and_downloaded_by_one_filter(browser, start, genomes, tmp_path):
    show(browser, start(databases=genomes), GENE[-20:], "genomes.fa")
    browser.one(".opener").click()
    choose(browser, ".filter input", "genome")
    assert len(browser.all(".alignment")) > 2
    choose(browser, ".filter input[type=number]", "1e-5")
    assert len(browser.all(".alignment")) == len(rows_of(download(browser, tmp_path, "csv"))) == 2
    assert "The filter leaves out" in browser.one(".details .hint").text


def test_a_translated_hit_gives_its_bases_or_its_residues(browser, start, genomes, tmp_path):
    show(browser, start(databases=genomes), PEPTIDE, "genomes.fa", evalue=1e-9, seg="no")
    choose(browser, ".filter input", "genome")
    titles = ["chr:21-320 the genome", "chr:c4600-4301 the genome"]
    for kind, letters in (("regions", GENE), ("aligned", PEPTIDE)):
        found = download(browser, tmp_path, kind).split(">")[1:]
        assert sorted(found) == [as_fasta([(title, letters)], 80)[1:] for title in titles]
    browser.one(".check input").click()
    assert len(rows_of(download(browser, tmp_path, "csv"))) == 1


def test_tables_follow_the_filter_and_the_ticks_of_all_queries(browser, client, example_db, tmp_path):
    show(browser, client, as_fasta(PROTEINS[1:3]))
    found = [(result.query_id, hit) for result in gpublast.search(PROTEINS[1:3], example_db) for hit in result]

    def check(text, wanted, **dialect):
        columns = "Query", "Subject", "Description", "Subject start"
        assert [[row[name] for name in columns] for row in rows_of(text, **dialect)] == [
            [query, *hit.subject_title.split(" ", 1), str(hit.subject_start)] for query, hit in wanted
        ]

    choose(browser, ".filter input[type=number]", "1e-5")
    strong = [each for each in found if each[1].evalue <= 1e-5]
    own = [each for each in strong if each[0] == found[0][0]]
    assert 0 < len(own) < len(strong) < len(found)
    check(download(browser, tmp_path, "csv"), own)
    choose(browser, ".scope", "all")
    check(download(browser, tmp_path, "tsv"), strong, delimiter="\t")
    assert "no filter" in browser.one("#downloads").text
    check(download(browser, tmp_path, button="#downloads button"), found)

    browser.one("th.tick input").click()
    browser.one("[aria-label='Next query']").click()
    browser.until(lambda: browser.texts(".subject .id")[0] == strong[len(own)][1].subject_id)
    browser.one("td.tick input").click()
    ticked = {(query, hit.subject_id) for query, hit in strong[: len(own) + 1]}
    assert browser.texts(".scope :checked") == [f"{len(ticked)} ticked hits of 2 queries"]
    check(download(browser, tmp_path, "csv"), [each for each in strong if (each[0], each[1].subject_id) in ticked])
    browser.one(".untick").click()
    assert browser.all(".tick :checked") == []


def test_a_report_with_no_server_gives_what_it_holds(browser, genomes, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "ROOMS", {1: html.Room(9, 500)})
    gpublast.search({"-2+3 +x": GENE}, genomes["genomes.fa"]).save(tmp_path / "report.html", "html")
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.texts(".kind :disabled") == [
        "FASTA: whole sequences (not in this file)",
        "FASTA: aligned regions (not in this file)",
    ]
    _, reverse, last = rows_of(download(browser, tmp_path, "csv"))
    assert (reverse["Subject strand"], reverse["Identity (%)"]) == ("minus", "100.000")
    texts = [last[name] for name in ("Query", "Query description", "Subject", "Description")]
    assert texts == ["'-2+3", "'+x", "'=1+1", '\'@SUM(A1), "é"']
    wanted = [("chr:21-320 the genome", GENE), (FORMULA.replace(" ", ":1-200 ", 1), GENE[:200])]
    assert download(browser, tmp_path, "aligned") in (
        as_fasta(wanted, 80),
        as_fasta([("chr:c4600-4301 the genome", GENE), wanted[1]], 80),
    )
    assert "letters of 1 alignment were not" in browser.one(".saving").text
    assert "lacks whole sequences" in browser.one(".hint").text


def test_what_fails_says_so(browser, client, monkeypatch):
    job = show(browser, client, as_fasta(PROTEINS[1:3]))
    choose(browser, ".kind", "whole")
    monkeypatch.setattr(sequences, "MOST_LETTERS", 10)
    browser.one(".start").click()
    assert "and the limit is 10" in browser.one(".taking .failed").text
    client(f"/api/jobs/{job['id']}", method="DELETE")
    browser.one("#downloads a").click()
    assert browser.one("#downloads + .failed").text.startswith("The download failed: there is no such job")
    browser.one("[aria-label='Next query']").click()
    assert "could not be loaded: there is no such job" in browser.one(".chosen .notice.failed").text


def test_notices_of_the_limit_and_the_task_and_letters_on_demand(browser, client, example_db, monkeypatch):
    listed = results.html_data.subjects
    monkeypatch.setattr(results.html_data, "subjects", lambda result, _, *rest: listed(result, html.Room(9, 0), *rest))
    queries = [PROTEINS[1], ("peptide", PROTEINS[1][1][20:45])]
    show(browser, client, as_fasta(queries), max_targets=2, evalue=1e-3)
    (notice,) = browser.texts("#report .notice")
    assert "reached the limit of 2 subjects" in notice
    browser.all(".opener")[1].click()
    assert next(gpublast.search(queries, example_db))[1].subject_aligned[:40] in browser.one(".letters div").text
    show(browser, client, as_fasta(queries), fragment="#query=2", evalue=1e-3)
    (notice,) = browser.texts("#results .notice")
    assert "searched with blastp-short" in notice


def test_the_link_and_the_title_hold_the_query_and_a_phone_scrolls_to_it(browser, client):
    def is_on(number):
        is_titled = browser.title == f"q{number} · blastp against proteins"
        return is_titled and browser.texts("[aria-current] .id") == browser.texts("h2") == [f"q{number}"]

    def is_at_the_top():
        return abs(browser.execute_script("return document.querySelector('.chosen').getBoundingClientRect().top")) < 20

    browser.resize(*PHONE)
    show(browser, client, as_fasta([(f"q{number}", PROTEINS[1][1]) for number in range(1, 13)]), fragment="#query=11")
    browser.until(lambda: is_on(11) and is_at_the_top())
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    browser.one("td.tick input").click()
    browser.one(".queries td.title button").click()
    browser.until(lambda: is_on(9) and is_at_the_top())
    assert browser.current_url.endswith("#query=9")
    browser.back()
    browser.until(lambda: is_on(11) and browser.all("td.tick :checked"))
    browser.forward()
    browser.refresh()
    browser.until(lambda: is_on(9))
