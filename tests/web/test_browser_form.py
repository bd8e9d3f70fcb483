"""The search form in a browser."""

import gzip
import lzma

from selenium.webdriver import Keys

import gpublast
from gpublast.blast.programs.planning import make_plan
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.doctor_steps.answers import example_profiles
from gpublast.db.database import store_of
from gpublast.errors import SettingError
from gpublast.stats.statistics import DatabaseSize
from gpublast.web.form import read_settings
from helpers import PROTEINS, QUERIES, ROOT, read_fasta

PROTEIN = read_fasta(QUERIES)[2][1]
PRIMER = read_fasta(ROOT / "conf/example/genes.fa")[0][1][100:122]

# Takes each choice of each list on offer, under each choice of those that it depends on.
EVERY_CHOICE = """
    const found = new Map(), $ = id => document.getElementById(id);
    const each = (id, then) => {
      const input = $(id), isFlag = input.type === "checkbox";
      const set = value => {
        input[isFlag ? "checked" : "value"] = value;
        input.dispatchEvent(new Event("change", { bubbles: true }));
      };
      if (input.closest(".field").hidden) return then();
      const values = isFlag ? [false, true] : [...input.options].map(option => option.value);
      for (const value of values) set(value), then();
      set(isFlag ? false : "");
    };
    const note = () => found.set(JSON.stringify(formSettings()), [$("database").value, formSettings()]);
    const others = [...document.querySelectorAll("#groups select, #groups [type=checkbox]")].map(input => input.id)
      .filter(id => !/gencode|^(task|matrix|scores|gaps|word_size|template)$/.test(id));
    each("database", () => each("program", () => {
      const program = $("program").value;
      if (!program || [...found.values()].some(([, its]) => its.program === program)) return;
      const words = () => (each("word_size", note), each("template", note));
      const costs = () => each("scores", () => each("matrix", () => each("gaps", note)));
      each("speed", () => each("ungapped", () => each("task", words)));
      if (program === "blastp" || program === "blastn") each("task", costs);
      each("no_greedy", () => each("scores", note));
      each("matrix", note);
      for (const id of others) each(id, note);
    }));
    return [...found.values()];
"""


def sent(browser, client):
    """Search, and return the job that this made."""
    before = browser.current_url
    browser.one("#search").click()
    browser.until(lambda: browser.current_url != before)
    browser.says("#status", " in ")
    return client(f"/api/jobs/{browser.current_url.partition('job=')[2][:32]}").json


def test_errors_stand_beside_their_fields_and_go_with_the_old_results(browser, client):
    browser.visit(client)
    browser.paste(PROTEIN)
    sent(browser, client)
    browser.fill("#query", "MKV!")
    browser.one("#search").click()
    assert "'!' is not a sequence letter" in browser.one("#query + .error:not(:empty)").text
    assert browser.one("#query[aria-invalid]:focus").get_property("value") == "MKV!"
    assert (browser.texts("#results"), browser.texts("#status"), "job=" in browser.current_url) == ([""], [""], False)
    browser.press(Keys.BACKSPACE)
    assert browser.texts("#query + .error") == [""]
    browser.one("#advanced summary").click()
    browser.one("#evalue").send_keys("small", Keys.ENTER)
    assert browser.one("#evalue + .error:not(:empty)").text == "“E-value limit” must be a number, not 'small'"
    browser.fill("#evalue", "1")
    browser.fill("#best_hit_overhang", "0.1")
    browser.one("#culling_limit").send_keys("1", Keys.ENTER)
    assert browser.one("#culling_limit + .error:not(:empty)").text.startswith("Give “Culling limit” or “Best hit")
    assert len(browser.all(".error:not(:empty)")) == len(browser.all("#recent li")) == 1


def test_a_range_past_every_query_is_not_shown_as_a_search_with_no_hits(browser, client):
    job = client.search(PROTEIN, query_loc="9000-9001")
    browser.visit(client, f"/?job={job['id']}")
    assert browser.one("#query_loc + .error:not(:empty)").text.startswith("Nothing was searched")


def test_every_choice_on_offer_can_work(browser, start, shelf, tmp_path):
    databases = shelf | {"domains": example_profiles(tmp_path)}
    browser.visit(start(databases=databases))
    offered = browser.execute_script(EVERY_CHOICE)
    refused = []
    for database, given in offered:
        try:
            settings = gpublast.Settings(**read_settings(given))
            make_plan(PROGRAMS[settings.program], settings, DatabaseSize(100_000, 300), store_of(databases[database]))
        except SettingError as error:
            refused.append((given, str(error)))
    assert refused == []
    assert {given["program"] for _, given in offered} == set(PROGRAMS)
    pam30 = {"program": "blastp", "matrix": "PAM30", "gap_open": 10, "gap_extend": 1}
    assert ["proteins", pam30] in offered


def test_a_primers_settings_stay_out_of_a_protein_search(browser, client):
    browser.visit(client)
    browser.choose("#database", "genes.fa")
    browser.fill("#query", f"5'-{PRIMER}-3'")
    assert browser.texts("#query-facts") == ["1 DNA sequence, 22 letters"]
    browser.choose("#program", "blastn")
    browser.one("#advanced summary").click()
    browser.choose("#word_size", "7")
    browser.fill("#evalue", "1e-3")
    assert browser.texts("#changed") == ["(E-value limit 1e-3; Word size 7)"]
    primer = sent(browser, client)
    assert (primer["title"], primer["settings"]) == (PRIMER, {"program": "blastn", "evalue": 1e-3, "word_size": 7})
    assert primer["alignments"] > 0

    browser.fill("#query", PROTEIN)
    assert (browser.texts("#changed"), browser.texts("#program :checked")) == ([""], ["Automatic: tblastn"])
    browser.choose("#database", "proteins")
    browser.choose("#speed", "fast")
    assert sent(browser, client)["settings"] == {"fast": True}
    assert (browser.values("#speed option"), browser.all("#word_size")[0].is_displayed()) == (
        ["", "fast", "faster", "exhaustive"],
        False,
    )
    browser.back()
    browser.says("#changed", "(E-value limit 0.001; Word size 7)")


def test_a_link_brings_back_settings_that_the_lists_lack(browser, client):
    job = client.search(PRIMER, "genes.fa", word_size=17, gap_open=2, gap_extend=2, lcase_masking=True, dust="no")
    browser.visit(client, f"/?job={job['id']}")
    browser.says("#status", " in ")
    assert sent(browser, client)["settings"] == job["settings"]


def test_an_accession_is_looked_up_or_refused(browser, client):
    accession = read_fasta(PROTEINS)[0][0].split("|")[1]
    browser.visit(client)
    browser.paste("P68871")
    assert browser.texts("#query-facts") == ["1 id to look up"]
    browser.one("#search").click()
    browser.says("#query + .error", "This server finds no record for P68871; an id is not a sequence")
    browser.fill("#query", accession)
    assert sent(browser, client)["title"] == read_fasta(PROTEINS)[0][0][:120]
    browser.says("#warnings", f"{accession} from the database proteins")


def test_an_upload_is_decoded_or_refused_by_its_name(browser, client, tmp_path):
    def upload(name, data):
        (tmp_path / name).write_bytes(data)
        browser.all("#file")[0].send_keys(str(tmp_path / name))

    browser.visit(client)
    upload("query.txt", lzma.compress(f">é\r\n{PROTEIN}\r\n".encode("utf-16")))
    browser.says("#query-facts", "1 protein sequence")
    for name, data, words in [
        ("a&b.pdf", b"%PDF-1.4", ": this is a PDF file"),
        ("empty.fa", b"", " is empty"),
        ("blank.gz", gzip.compress(b" \n"), " is empty"),
    ]:
        upload(name, data)
        browser.says("#query + .error", name + words)
    assert browser.values("#query") == [f">é\n{PROTEIN}\n"]
    upload("many.fa", b"ACGT\n" * 200_000)  # it fits as a file, but not as JSON
    browser.says("#query-facts", "only the start")
    browser.one("#search").click()
    browser.says("#query + .error", "This server takes up to 1 MB")
