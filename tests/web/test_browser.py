"""The report in a browser, on the page and as a file."""

import io

import pytest
from selenium.webdriver import Keys

import gpublast
from gpublast.cli.doctor_steps.answers import example_profiles
from gpublast.formats import html
from gpublast.web.databases import open_shelf
from helpers import PROTEINS, QUERIES, ROOT, read_fasta

PROTEIN = read_fasta(QUERIES)[2][1]
NASTY = "<script>document.title='run'</script><img src=x>"


def report(search, outfmt):
    search.write(text := io.StringIO(), outfmt)
    return text.getvalue()


def test_paste_search_open_an_alignment_and_download(browser, client, example_db, tmp_path):
    browser.visit(client)
    browser.paste(QUERIES.read_text())
    assert browser.texts("#program option")[0] == "Automatic: blastp"
    browser.one("#search").click()
    browser.one(".queries tr:nth-child(2) .title button").click()
    browser.one(".chosen > :not([aria-busy]) .lanes div").click()
    hit = list(gpublast.search(QUERIES, example_db))[1][0]
    assert hit.subject_aligned[:40] in browser.one(".letters div").text
    browser.one("#downloads a[href$='=6']").click()
    assert browser.downloaded(tmp_path, "*.tsv").read_text() == report(gpublast.search(QUERIES, example_db), 6)
    browser.refresh()
    browser.one(".opener")
    assert browser.one("#query").get_property("value") == QUERIES.read_text()


def test_the_keyboard_alone_and_a_title_that_is_a_script(browser, start, tmp_path):
    (tmp_path / "db.fa").write_text(f">{NASTY}\n{PROTEIN}\n")
    browser.visit(start(databases=open_shelf([str(tmp_path / "db.fa")])))
    browser.press(f">{NASTY}", Keys.ENTER, PROTEIN)
    browser.tab_to("#search")
    browser.press(Keys.ENTER)
    browser.one(".opener")
    browser.tab_to("#downloads a")
    browser.press(Keys.ENTER)
    browser.tab_to(".opener")
    browser.press(Keys.SPACE)
    assert PROTEIN[:40] in browser.one(".letters div").text
    for address in (None, browser.downloaded(tmp_path, "*.html").as_uri()):
        if address:
            browser.get(address)
        assert browser.texts("h2") == browser.texts(".opener") == [NASTY]
        assert (browser.title != "run", browser.all("img")) == (True, [])


@pytest.mark.parametrize("program", ["blastp", "blastn", "tblastx"])
def test_alignments_read_as_in_the_pairwise_text(browser, tmp_path, program):
    genes = ROOT / "conf/example/genes.fa"
    inputs = (read_fasta(QUERIES)[1:2], PROTEINS) if program == "blastp" else (read_fasta(genes)[:1], genes)
    searches = [gpublast.search(*inputs, program=program, max_targets=3, max_hsps=6, line_length=50) for _ in range(2)]
    searches[0].save(tmp_path / "report.html", "html")
    browser.get((tmp_path / "report.html").as_uri())
    for opener in browser.all(".opener"):
        opener.click()
    browser.until(lambda: all(browser.texts(".letters")))
    lines = report(searches[1], 0).splitlines()
    wanted = [" ".join(lines[at : at + 3]).split() for at, line in enumerate(lines) if line.startswith("Query  ")]
    assert [text.split() for text in browser.texts(".letters div")] == wanted != []


def test_the_report_sorts_filters_pages_and_states_its_limits(browser, example_db, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "ROOMS", {1: html.Room(60, 0)})
    queries = read_fasta(QUERIES)[1:3]
    gpublast.search(queries, example_db, evalue=1e4, max_hsps=1).save(tmp_path / "report.html", "html")
    hits = next(gpublast.search(queries, example_db, evalue=1e4, max_hsps=1))[:60]
    browser.get((tmp_path / "report.html").as_uri())
    assert "first 1 of 2 queries" in browser.texts(".notice")[0]
    assert "first 60 of this query's" in browser.texts(".notice")[1]
    browser.one("[aria-label='Next page of subjects']").click()
    assert browser.texts(".subject .id") == [hit.subject_id for hit in hits[50:]]
    browser.one("th:last-child button").click()
    assert browser.texts(".subject .id")[0] == max(hits, key=lambda hit: hit.subject_length).subject_id
    browser.one(".tools input[type=number]").send_keys("1e-5")
    assert set(browser.texts(".subject .id")) == {hit.subject_id for hit in hits if hit.evalue <= 1e-5}
    browser.one(".opener").click()
    assert "left out" in browser.one(".alignment .notice").text


def test_domains_are_drawn_along_the_query(browser, tmp_path):
    first, second = (letters for _, letters in read_fasta(QUERIES)[:2])
    search = gpublast.search(second + first[:80], example_profiles(tmp_path))
    search.save(tmp_path / "report.html", "html")
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.texts(".domains span") == ["Query_2", "Query_1"]
    assert browser.texts(".domains .partial") == ["Query_1"]
    browser.one(".domains .partial").click()
    assert first[:40] in browser.one(".letters div").text


def test_a_domain_is_drawn_and_opened_though_its_profile_is_on_another_page(browser, tmp_path):
    first, second = (letters for _, letters in read_fasta(QUERIES)[:2])
    gpublast.search(second + first[:80], example_profiles(tmp_path)).save(report := tmp_path / "report.html", "html")
    text = report.read_text().replace("Content-Security-Policy", "none")  # it allows only the unchanged script
    report.write_text(text.replace("SUBJECTS_ON_A_PAGE = 50", "SUBJECTS_ON_A_PAGE = 1"))
    browser.get(report.as_uri())
    assert browser.texts(".subject .id") == ["Query_2"]
    assert browser.texts(".domains span") == ["Query_2", "Query_1"]
    browser.one(".domains .partial").click()
    assert first[:40] in browser.one(".letters div").text


def test_a_notebooks_frame_draws_the_report(browser, example_db, tmp_path):
    (result,) = gpublast.search(PROTEIN, example_db)
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{result._repr_html_()}")
    browser.get((tmp_path / "notebook.html").as_uri())
    browser.switch_to.frame(0)
    assert browser.one(".subject .id").text == result[0].subject_id
    browser.one(".start").click()
    assert result[0].subject_id in browser.downloaded(tmp_path, "*.csv").read_text()
