"""Following, cancelling and finding searches again, in a browser."""

from browsers import PHONE
from gpublast.web.databases import open_shelf
from gpublast.web.guard import Access
from helpers import QUERIES, as_fasta, read_fasta

PROTEIN = read_fasta(QUERIES)[2][1]
TOKEN = "a-token-of-the-tests"

# While `isCut` is true, requests reach the server and their answers are lost.
CUT = """
    const plain = window.fetch;
    window.isCut = true;
    window.fetch = async (...request) => {
      const answer = await plain(...request);
      if (window.isCut) throw new TypeError("no network");
      return answer;
    };
"""


def search(browser, title, letters=PROTEIN):
    browser.fill("#query", f">{title}\n{letters}")
    browser.one("#search").click()


def listed(browser):
    return [row.get_dom_attribute("data-job") for row in browser.all("#recent li")]


def test_a_search_that_was_left_stays_in_the_list_and_can_be_cancelled(browser, client, gate):
    browser.resize(*PHONE)
    browser.visit(client)
    search(browser, "first")
    assert 0 < browser.one("#progress[value]").get_property("value") <= 1
    browser.back()
    browser.one("#recent .cancel")
    browser.refresh()
    browser.says("#recent .state", "Running")
    someone_elses = client.submit(f">not mine\n{PROTEIN}").json
    search(browser, "<b>second")
    browser.says("#status", "Waiting for 2 earlier searches")
    assert browser.texts("#recent a") == ["<b>second", "first"]
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    browser.one("#recent li:nth-child(2) .cancel").click()
    browser.says("#recent .state", "Cancelling")
    gate.opened.set()
    browser.says("#status", "alignments in")
    browser.says("#recent li:nth-child(2) .state", "Cancelled")
    assert client.ended(someone_elses)["state"] == "done"


def test_cancel_stops_a_search_but_spares_one_that_has_just_ended(browser, client, gate):
    browser.visit(client)
    search(browser, "unwanted")
    assert gate.reached.wait(300)
    browser.one("#cancel").click()
    browser.says("#status", "Cancelling")
    gate.opened.set()
    browser.says("#status", "Cancelled")

    gate.opened.clear()
    search(browser, "wanted")
    browser.says("#status", "Running")
    browser.execute_script(CUT)
    browser.says("#status", "trying again")
    gate.opened.set()
    job = client.ended(client(f"/api/jobs/{listed(browser)[0]}").json)
    browser.execute_script("window.isCut = false; arguments[0].click()", browser.one("#cancel"))
    browser.says("#status", "alignments in")
    assert client.results(job).status == 200


def test_a_search_whose_answer_was_lost_runs_once_and_is_found_after_a_reload(browser, start, tmp_path):
    client = start(folder=tmp_path / "kept")
    browser.visit(client)
    browser.execute_script(CUT)
    search(browser, "sent again")
    browser.says("#status", "trying again")
    browser.execute_script("window.isCut = false")
    browser.says("#status", "alignments in")
    browser.execute_script("window.isCut = true")
    search(browser, "never answered")
    browser.says("#status", "trying again")
    browser.refresh()
    browser.until(lambda: browser.texts("#recent a") == ["never answered", "sent again"])
    assert {each.stem for each in (tmp_path / "kept").glob("*.search")} == set(listed(browser))


def test_links_and_the_list_outlive_a_restart(browser, start, shelf, tmp_path):
    def restart(client, databases):
        client.stop()
        return start(Access.of("127.0.0.1", token=TOKEN), databases, tmp_path / "kept", client.port)

    client = restart(start(), shelf)
    browser.visit(client, f"/?token={TOKEN}")
    search(browser, "kept")
    browser.one(".opener")
    link, hits = browser.current_url, browser.texts(".opener")
    client = restart(client, shelf)
    browser.visit(client)
    browser.one("#recent a").click()
    browser.one(".opener")
    assert (browser.current_url, browser.texts(".opener")) == (link, hits)

    (tmp_path / "proteins").write_text(as_fasta(read_fasta(QUERIES)))
    restart(client, open_shelf([str(tmp_path / "proteins")]))
    browser.refresh()
    browser.says("#database + .error", "The database proteins has changed")
    assert browser.values("#query") == [f">kept\n{PROTEIN}"]
    browser.one("#recent summary").click()
    browser.execute_script("window.confirm = () => true")
    (path,) = (tmp_path / "kept").iterdir()
    path.unlink()
    path.mkdir()  # which the server cannot delete
    browser.one("#recent .delete").click()
    browser.says("#form-error", "The server cannot delete")
    path.rmdir()
    path.touch()
    browser.one("#recent .delete").click()
    browser.until(lambda: not listed(browser) and "job=" not in browser.current_url)
    assert list((tmp_path / "kept").iterdir()) == []
