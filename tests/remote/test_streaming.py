"""A FASTA file at a URL gives the database that it gives from disk, or an error and no database."""

import base64
import gzip
import logging
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import urllib3

import gpublast
from helpers import PROTEINS, QUERIES, read_fasta
from servers import web_site

FASTA = PROTEINS.read_bytes()
RECORDS = read_fasta(PROTEINS)


def put(site, name="p.fa", data=FASTA):
    (site.root / name).write_bytes(gzip.compress(data, 1) if name.endswith(".gz") else data)
    return f"{site.url}/{name}"


def is_whole():
    database = gpublast.Database("db")
    records = list(database.get(*(title.split()[0] for title, _ in RECORDS)))
    return records == RECORDS and database.sequences == len(RECORDS)


@pytest.fixture
def formatdb(cli):
    return lambda url: cli("formatdb", url, "--out", "db")


@pytest.mark.parametrize("name", ["p.fa", "two words.fa.gz"])
def test_a_url_is_formatted(site, formatdb, name):
    assert formatdb(url := put(site, name)).code == 0
    assert is_whole()
    assert gpublast.Database("db").title == url


def test_every_entry_point_takes_a_url(web, cli):
    url, query = put(web), put(web, "q.fa", QUERIES.read_bytes())
    assert cli("search", "--db", url, "--query", query) == cli("search", "--db", PROTEINS, "--query", QUERIES)
    assert gpublast.format_database(Path(url), out="db").title == url
    assert gpublast.format_database(url, out="text", type="text").letters == len(FASTA)
    assert cli("makeblastdb", "-in", f"{url} {query}", "-dbtype", "prot", "-out", "both").code == 0
    assert gpublast.Database("both").sequences == len(RECORDS) + len(read_fasta(QUERIES))
    cli("makeblastdb", "-in", url, "-dbtype", "prot").refused(1, "-out")
    with pytest.raises(gpublast.InputError, match="not files"):
        gpublast.format_database([url], out="db")


@pytest.mark.parametrize("command", ["count --patterns -", "screen --query - --word-size 5", "map --reads - --edits 1"])
def test_slashes_in_a_url_are_kept(web, cli, command):
    cli(*command.split(), "--db", f"{web.url}/a//none?b=//./", stdin=b">a\nACGTACGT\n").refused(1, "HTTP 404")
    assert web.headers[-1]["target"] == "/a//none?b=//./"


@pytest.mark.parametrize("resumes", [True, False])
def test_a_dropped_transfer_goes_on(site, formatdb, resumes):
    site.resumes, site.faults["p.fa.gz"] = resumes, [10_000, 20_000]
    assert "trying again" in formatdb(put(site, "p.fa.gz")).err
    assert is_whole()
    assert not resumes or [start for _, start in site.requests] == [0, 10_000, 30_000]


def test_tries_are_counted_only_while_nothing_comes(web, formatdb, waits):
    web.is_chunked, web.faults["p.fa"] = True, [(503, {"Retry-After": 7}), (200, {}), *[5000] * 8]
    assert formatdb(put(web)).code == 0
    assert is_whole()
    assert waits == [7, 2, *[0] * 8]


@pytest.mark.parametrize(("kind", "is_chunked"), [("web", False), ("web", True), ("ftp", False)])
def test_a_cut_that_cannot_be_resumed_leaves_no_database(request, formatdb, kind, is_chunked):
    site, cut = request.getfixturevalue(kind), FASTA.index(b">", 30_000)  # what came is good FASTA
    site.is_chunked, site.has_versions, site.faults["p.fa"] = is_chunked, False, [cut]
    formatdb(url := put(site)).refused(1, url, f"after {cut:,}")
    assert not os.listdir()


def test_a_late_cut_keeps_the_old_database(web, formatdb, monkeypatch):
    formatdb(PROTEINS)
    monkeypatch.setattr("gpublast.seqio.streams._BLOCK", 4096)
    web.has_versions, web.faults["p.fa.gz"] = False, [40_000]
    done = formatdb(url := put(web, "p.fa.gz"))
    assert done.err.startswith(f"gpublast: error: {url}: the connection was cut after 40,000")
    assert is_whole()


def test_a_file_that_changes_is_not_joined(site, formatdb):
    site.faults["p.fa"] = [10_000]
    url, handler = put(site), logging.Handler()
    handler.emit = lambda _: put(site, data=b">first\nMKV\n" + FASTA)
    logging.getLogger("gpublast").addHandler(handler)
    try:
        formatdb(url).refused(1, url, "changed on the server")
    finally:
        logging.getLogger("gpublast").removeHandler(handler)


def test_failures_name_the_url_and_the_cause(web, ftp, formatdb, waits, monkeypatch):
    formatdb(f"{web.url}/none").refused(1, f"{web.url}/none: HTTP 404")
    formatdb(f"{ftp.url}/none").refused(1, f"{ftp.url}/none: FTP 550")
    assert waits == []
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        formatdb(f"http://127.0.0.1:{closed.getsockname()[1]}/p.fa").refused(1, "refused")
    monkeypatch.setenv("GPUBLAST_TIMEOUT", "0.2")
    monkeypatch.setattr("gpublast.remote.transfer._RETRIES", urllib3.Retry(0))
    web.faults["p.fa"] = ["stall"]
    formatdb(put(web)).refused(1, "no answer for 0.2 seconds")
    monkeypatch.setenv("GPUBLAST_TIMEOUT", "soon")
    formatdb(put(web)).refused(1, "GPUBLAST_TIMEOUT")


def test_secrets_are_sent_but_never_shown_or_stored(web, ftp, cli):
    web.faults["p.fa"] = [100]
    for site in (ftp, web):
        url = put(site).replace("//", "//ann:s3cret%2F%40@") + "?key=s3cret"
        runs = [
            cli("makeblastdb", "-in", url, "-dbtype", "prot", "-out", "db", "-logfile", "log"),
            cli("search", "--db", url, "--query", QUERIES, "--outfmt", "7"),
            cli("formatdb", url.replace("p.fa", "none"), "--out", "db"),
            cli("formatdb", url.replace("%2F", "/"), "--out", "db"),
            cli("info", url),
            cli("info", "db", url),
        ]
        assert [run.code for run in runs] == [0, 0, 1, 1, 2, 1]
        assert "s3cret" not in str(runs)
        assert not any(b"s3cret" in path.read_bytes() for path in Path().rglob("*") if path.is_file())
    assert web.headers[0]["Authorization"] == "Basic " + base64.b64encode(b"ann:s3cret/@").decode()
    assert web.headers[0]["target"] == "/p.fa?key=s3cret"


def test_a_login_follows_redirects_only_on_its_own_server(web, formatdb, tmp_path_factory):
    with web_site(tmp_path_factory.mktemp("other")) as other:
        web.faults = {"a": [(302, {"Location": "b"})], "b": [(307, {"Location": put(other)})]}
        assert formatdb(web.url.replace("//", "//ann:pass@") + "/a").code == 0
    assert ["Authorization" in each for each in web.headers + other.headers] == [True, True, False]
    web.faults = {"a": [(302, {"Location": PROTEINS.as_uri()})], "b": [(302, {"Location": "b"})] * 10}
    formatdb(f"{web.url}/a").refused(1, "redirect from http to file")
    formatdb(f"{web.url}/b").refused(1, "too many redirects")


def test_a_redirect_may_lead_to_ftp_and_is_never_logged(web, ftp, caplog):
    caplog.set_level(logging.DEBUG, "urllib3")
    web.faults = {"a": [(302, {"Location": "b?key=s3cret"})], "b": [(302, {"Location": put(ftp)})]}
    assert gpublast.format_database(f"{web.url}/a?key=s3cret", out=web.root / "db").sequences == len(RECORDS)
    assert "s3cret" not in caplog.text


def test_each_redirect_takes_its_own_route_and_a_proxy_keeps_its_login(web, formatdb, monkeypatch, tmp_path_factory):
    with web_site(tmp_path_factory.mktemp("proxy")) as proxy, web_site(tmp_path_factory.mktemp("other")) as other:
        monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//bob:pr%40xy@"))
        monkeypatch.setenv("no_proxy", other.url.partition("//")[2])
        proxy.faults["a"] = [(302, {"Location": put(other)})]
        assert formatdb(web.url.replace("//", "//ann:pass@") + "/a").code == 0
    assert proxy.headers[0]["Proxy-Authorization"] == "Basic " + base64.b64encode(b"bob:pr@xy").decode()
    assert not [key for key in other.headers[0] if "Authorization" in key]


def test_a_search_of_files_imports_no_client(example_db):
    script = "import sys, gpublast.cli as c; sys.exit(c.run(sys.argv[1:]) or 'urllib3' in sys.modules)"
    search = ["search", "--db", example_db, "--query", "-"]
    subprocess.run([sys.executable, "-c", script, *search], input=b">q\n" + b"MKVLAAGIW" * 5, check=True)


def test_proxies_in_the_environment_are_used(web, ftp, formatdb, monkeypatch, tmp_path_factory):
    with web_site(tmp_path_factory.mktemp("proxy")) as proxy:
        put(proxy)
        for scheme in ("http", "ftp"):
            monkeypatch.setenv(f"{scheme}_proxy", proxy.url)
        urls = [put(web), put(ftp)]
        assert [formatdb(url).code for url in urls] == [0, 0]
        assert web.requests == ftp.requests == []
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert [formatdb(url).code for url in urls] == [0, 0]
    assert [each["target"] for each in proxy.headers] == urls


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_https_needs_a_trusted_certificate(web, formatdb, monkeypatch, tmp_path):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test -addext"
    made = subprocess.run([*command.split(), "subjectAltName=IP:127.0.0.1"], capture_output=True, check=True)
    Path("site.pem").write_bytes(made.stdout)
    with web_site(tmp_path / "site", "site.pem") as site:
        formatdb(url := put(site)).refused(1, url, "certificate is not trusted")
        monkeypatch.setenv("SSL_CERT_FILE", "site.pem")
        site.faults["p.fa"] = [10_000]
        assert formatdb(url).code == 0
        assert is_whole()
        site.faults["p.fa"] = [(302, {"Location": put(web)})]
        formatdb(url).refused(1, "redirect from https to http")
