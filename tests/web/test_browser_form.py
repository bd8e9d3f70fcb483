"""The search form in a browser."""

import gzip
import lzma

from selenium.webdriver import Keys

from helpers import QUERIES, read_fasta

PROTEIN = read_fasta(QUERIES)[2][1]


def test_a_bad_query_or_setting_gets_a_message_beside_it_and_stays(browser, client):
    browser.visit(client)
    browser.press("MKV!")
    browser.one("#search").click()
    assert "'!' is not a sequence letter" in browser.one("#query + .error:not(:empty)").text
    assert browser.one("#query[aria-invalid]:focus").get_property("value") == "MKV!"
    browser.press(Keys.BACKSPACE)
    browser.one("#advanced summary").click()
    browser.one("#evalue").send_keys("small", Keys.ENTER)
    assert browser.one("#evalue + .error:not(:empty)").text == "E-value limit must be a number, not 'small'"
    assert browser.texts("#query + .error") == [""]


def test_upload_watch_and_cancel(browser, client, gate, tmp_path):
    (tmp_path / "queries.fa.gz").write_bytes(gzip.compress(QUERIES.read_bytes()))
    browser.visit(client)
    browser.all("#file")[0].send_keys(str(tmp_path / "queries.fa.gz"))
    browser.until(lambda: browser.texts("#query-facts")[0].startswith("8 protein sequences"))
    browser.one("#search").click()
    assert 0 < browser.one("#progress[value]").get_property("value") < 1
    browser.one("#cancel").click()
    browser.until(lambda: browser.texts("#status") == ["Cancelling"])
    gate.opened.set()
    browser.until(lambda: browser.texts("#status") == ["Cancelled"])


def test_an_upload_is_decoded_or_refused_by_its_name(browser, client, tmp_path):
    (tmp_path / "a&b.pdf").write_text("%PDF-1.4")
    (tmp_path / "query.txt").write_bytes(lzma.compress(f">é\r\n{PROTEIN}\r\n".encode("utf-16")))
    browser.visit(client)
    browser.all("#file")[0].send_keys(str(tmp_path / "a&b.pdf"))
    assert "a&b.pdf: this is a PDF file" in browser.one("#query + .error:not(:empty)").text
    browser.all("#file")[0].send_keys(str(tmp_path / "query.txt"))
    assert browser.until(lambda: browser.one("#query").get_property("value")) == f">é\n{PROTEIN}\n"
