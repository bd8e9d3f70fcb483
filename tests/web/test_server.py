import dataclasses
import functools
import gzip
import io
import re
import shlex
import signal
import subprocess
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gpublast
from gpublast.jobs.search_job import SearchJob
from gpublast.web.databases import as_shown, open_shelf
from gpublast.web.guard import Access
from gpublast.web.server import listen
from gpublast.web.uploads import as_utf8
from helpers import CASES, GPUBLAST, PROTEINS, QUERIES, ROOT, as_fasta, read_fasta

TEXT, PROTEIN = QUERIES.read_text(), read_fasta(QUERIES)[1][1]
READS = (ROOT / "conf/example/reads.fastq").read_text()
TOKEN = "a-token-of-the-tests"


def report(query, database, outfmt=6, **settings):
    gpublast.search(io.StringIO(query), database, **settings).write(text := io.StringIO(), outfmt)
    return text.getvalue()


def test_one_search_gives_every_format_and_its_command_line(client, shelf, cli, tmp_path):
    job = client.search(TEXT)
    assert (job["state"], job["program"], job["queries"], job["progress"]) == ("done", "blastp", 8, 1)
    assert client.results(job).text == CASES["example-table"].expected.read_text()
    for outfmt in ("html", 0, 5, "7 qseqid qcovs", 11, 15, 16, 20):
        assert client.results(job, outfmt).text == report(TEXT, as_shown(shelf["proteins"], "proteins"), outfmt)
    for outfmt in (17, 19, "", "6 nothing"):
        client.results(job, outfmt).refused(400, None, "outfmt")

    job = client.search(READS, "genes.fa", evalue="1e-20", dust=False, word_size=16, lcase_masking=True, ungapped=False)
    assert client.results(job, 17).text.startswith("@HD")
    (tmp_path / "query.fa").write_text(client(f"/api/jobs/{job['id']}/query").text)
    assert cli(*shlex.split(job["command"])[1:]).code == 0
    assert (tmp_path / "report.html").read_text() == client.results(job, "html").text


def test_duplicate_queries_each_get_their_results(client, shelf):
    records = read_fasta(QUERIES)[:2] * 3
    job = client.search(as_fasta([(f"q{number}", letters) for number, (_, letters) in enumerate(records)]))
    alone = (report(as_fasta([(f"q{n}", letters)]), shelf["proteins"]) for n, (_, letters) in enumerate(records))
    assert (job["queries"], job["progress"], client.results(job).text) == (6, 1, "".join(alone))


def test_twenty_clients_at_once_get_their_own_results(client, shelf):
    orders = [(as_fasta([record]), "proteins") for record in read_fasta(PROTEINS)[:16]]
    orders += [("".join(READS.splitlines(True)[at : at + 4]), "genes.fa") for at in range(0, 16, 4)]
    with ThreadPoolExecutor(20) as pool:
        tables = list(pool.map(lambda order: client.results(client.search(*order)).text, orders))
    assert tables == [report(query, shelf[name]) for query, name in orders]
    assert len(set(tables)) == 20


def test_a_pasted_table_is_named_sequences_and_its_csv_is_safe(client):
    job = client.search(f'name,sequence\n"=1+1,x",{PROTEIN}\nplain,{PROTEIN}\n')
    rows = set(client.results(job, "10 qseqid qlen").text.splitlines())
    assert rows == {f'"\'=1+1,x",{len(PROTEIN)}', f"plain,{len(PROTEIN)}"}
    client.submit(f"{TEXT}>odd\n{'ACGT' * 9}\n").refused(400, "query", "odd is DNA, among proteins")
    client.submit("Please find my gene below").refused(400, "query", "is words")


def test_bad_orders_name_their_field(client):
    for query, settings, field, words in [
        (">a\nMKV\nMK!", {}, "query", "line 3 (in a): '!'"),
        (" \n", {}, "query", "no sequence"),
        (">only a title", {}, "query", "no sequence"),
        (5, {}, "query", "must be a sequence"),
        (str(QUERIES), {}, "query", "is a file's name, and not a sequence"),
        (PROTEIN, {"database": str(PROTEINS)}, "database", "one of proteins, genes.fa"),
        (PROTEIN, {"program": "blastn"}, "database", "a protein database"),
        (PROTEIN, {"evalue": "small"}, "evalue", "must be a number"),
        (PROTEIN, {"evalue": "nan"}, "evalue", "must be from"),
        (PROTEIN, {"max_targets": 1.5}, "max_targets", "whole number"),
        (PROTEIN, {"ungapped": "no"}, "ungapped", "true or false"),
        (PROTEIN, {"reward": 2}, "reward", "is for blastn"),
        (PROTEIN, {"seg": ["yes"]}, "seg", "must be"),
        (PROTEIN, {"matrix": str(ROOT / "conf/matrices/PAM60.mat")}, "matrix", "one of BLOSUM35"),
        (PROTEIN, {"\udce9": 1}, "\udce9", "no setting"),
    ]:
        client.submit(query, **settings).refused(400, field, words)
    for body in (
        b"{",
        b"[]",
        b"\xff",
        {"sequence": PROTEIN},
        {"query": PROTEIN, "database": "proteins", "settings": 1},
    ):
        client("/api/jobs", body).refused(400, None)
    client("/api/jobs?wait=61", {}).refused(400, None, "wait")
    client("/api/jobs/none").refused(404, None, "no such job")
    client("/nothing").refused(404, None)


def test_no_setting_names_a_file_or_a_machine(client):
    files = [field.name for field in dataclasses.fields(gpublast.Settings) if field.metadata["kind"] is Path]
    for name in (*files, "threads", "backend", "devices", "max_memory", "scheduler", "shard"):
        client.submit(PROTEIN, **{name: "1"}).refused(400, name, "not for clients")
    assert not {each["name"] for each in client("/api").json["settings"]} & set(files)


def test_warnings_go_to_their_own_job(client, caplog):
    assert client.search(f">empty\n>full\n{PROTEIN}")["warnings"] == ["skipped empty, which has no letters"]
    assert client.search(PROTEIN)["warnings"] == []
    assert not caplog.records


def test_records(client):
    title, letters = read_fasta(PROTEINS)[299]
    answer = client("/api/databases/proteins/records/299")
    assert answer.text == as_fasta([(title, letters)], 80)
    assert answer.headers.get_content_type() == "text/plain"
    assert answer.headers["X-Content-Type-Options"] == "nosniff"
    for path in ("proteins/records/300", "proteins/records/-1", "proteins/records/" + "9" * 5000, "others/records/0"):
        client(f"/api/databases/{path}").refused(404, None)


def test_the_queue_has_a_limit_and_jobs_can_be_cancelled(start, gate):
    client = start(queue=2)
    running = client.submit(TEXT).json
    assert gate.reached.wait(300)
    unwanted, wanted = (client.submit(PROTEIN).json for _ in range(2))
    assert (wanted["state"], wanted["ahead"]) == ("queued", 2)
    assert 0 < client(f"/api/jobs/{running['id']}?wait=0.01").json["progress"] < 1
    client.submit(PROTEIN).refused(429, None, "queue is full")
    client.results(running).refused(409, None, "running")
    for job in (unwanted, running):
        client(f"/api/jobs/{job['id']}", method="DELETE")
    gate.opened.set()
    assert [client.ended(job)["state"] for job in (running, unwanted, wanted)] == ["cancelled", "cancelled", "done"]
    client(f"/api/jobs/{wanted['id']}", method="DELETE")
    client.results(wanted).refused(404, None)


def test_an_uploaded_file_comes_back_as_text(start):
    client = start()
    for data in (">é\r\nMKV\r\n".encode("utf-16"), gzip.compress(">é\nMKV\n".encode("latin-1"))):
        assert client("/api/text?name=a.fa", data).text == ">é\nMKV\n"
    client("/api/text?name=a.gz", gzip.compress(b"A" * (9 << 20))).refused(413, "query", "a.gz is past")
    client("/api/text?name=a.pdf", b"%PDF").refused(400, "query", "a.pdf: this is a PDF file")


def test_an_upload_of_short_lines_takes_little_memory_and_keeps_its_empty_cells():
    text = "\té\tACGT".encode() + b"\n" * 100_000
    as_utf8("é".encode(), "a.tsv", 9)  # so that the imports are not counted
    tracemalloc.start()
    try:
        assert as_utf8(text, "a.tsv", 1 << 20) == text
        assert tracemalloc.get_traced_memory()[1] < 6 << 20  # a block of 4 MB is read at once
    finally:
        tracemalloc.stop()


def test_gap_lines_count_towards_the_limit_on_uploads(client):
    client.submit(">a\nACGT\n>?999999999\n").refused(400, "query", "a is past the limit of 1,048,576 letters")
    client.submit(">a\nACGT\n>?900000\n" * 2).refused(413, "query", "limit of 1,048,576 letters")


def test_uploads_and_kept_results_have_limits(start):
    client = start(kept=2, results=200_000)
    client.submit("A" * (20 << 20)).refused(413, "query", "1 MB")
    jobs = [client.search(PROTEIN) for _ in range(3)]
    assert [client.results(job).status for job in jobs] == [404, 200, 200]
    failed = client.search(TEXT * 4)
    assert (failed["state"], failed["error"]["field"]) == ("failed", "query")
    client = start(results=200_000)
    first, *_, last = [client.search(TEXT) for _ in range(4)]
    assert [client.results(job).status for job in (first, last)] == [404, 200]


def test_a_fault_in_one_job_leaves_the_next_alone(client, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(SearchJob, "blocks", lambda _: 1 / 0)
        assert client.search(PROTEIN)["state"] == "failed"
    assert client.search(PROTEIN)["state"] == "done"


def test_host_and_origin_are_checked(client):
    own = f"localhost:{client.port}"
    assert client("/", Host=own, Origin=f"http://{own}").status == client("/", Host="[::1]:1").status == 200
    for host in ("other.test", "localhost.other.test", "localhost@other.test", ""):
        client("/api", Host=host).refused(403, None, "--allow-host")
    for origin in ("http://other.test", "null", "http://127.0.0.1:1"):
        client("/api/jobs", {"query": PROTEIN}, Origin=origin).refused(403, None, "other sites")


def test_a_server_that_others_may_reach_has_a_token():
    assert [Access.of(host).token for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    made = {Access.of(host).token for host in ("0.0.0.0", "::", "192.0.2.1", "lab.test")}
    assert len(made | {Access.of("127.0.0.1", ["proxy.test"]).token, None}) == 6


def test_the_token_is_needed_everywhere(start):
    client = start(Access.of("127.0.0.1", ["Lab.test"], TOKEN))
    for path in ("/", "/page.js", "/api", "/api/databases/proteins/records/0", "/?token=wrong", f"/api?token={TOKEN}"):
        client(path, Authorization="Bearer wrong").refused(401, None, "token")
    for route, body in (("summary", None), ("hits", None), ("letters", None), ("sequences", {"sequences": [[0]]})):
        client(f"/api/jobs/{'0' * 32}/{route}", body).refused(401, None, "token")
    assert client("/api", Authorization=f"Bearer {TOKEN}", Host="lab.test").status == 200
    linked = client(f"/?token={TOKEN}&job=1")
    assert (linked.status, linked.headers["Location"]) == (303, "./?job=1")
    assert client("/api", Cookie=linked.headers["Set-Cookie"].partition(";")[0]).status == 200


def test_databases_that_share_a_name_are_all_served(tmp_path):
    for letters in (PROTEIN, "ACGT" * 10):
        gpublast.format_database(letters, out=tmp_path / "both")
    assert sorted(each.type for each in open_shelf([str(tmp_path / "both")]).values()) == ["dna", "protein"]


def test_what_cannot_be_served_is_refused_at_the_start(cli, example_db):
    cli("serve", "nowhere").refused(2, "nowhere: no such database")
    cli("serve", example_db, "--token", "short").refused(1, "--token must be")
    with listen("127.0.0.1", 0) as taken:
        cli("serve", example_db, "--port", taken.getsockname()[1]).refused(1, "in use", "--port")


def test_the_command_serves_until_it_is_interrupted(client, example_db):
    command = [*GPUBLAST, "serve", example_db, "--port", "0"]
    heeding = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heeding) as server:
        try:
            line = next(line for line in server.stderr if "compiling" not in line)
            own = client._replace(port=int(re.fullmatch(r".* at http://127\.0\.0\.1:(\d+)/\n", line)[1]))
            assert own.ended(own("/api/jobs", {"query": PROTEIN}).json)["alignments"] > 0
        finally:
            server.send_signal(signal.SIGINT)
        assert (server.stderr.read(), server.wait()) == ("", -signal.SIGINT)


def test_cancelling_a_job_that_has_ended_keeps_its_results(client):
    job = client.search(PROTEIN)
    assert client(f"/api/jobs/{job['id']}/cancel", b"").json == job
    assert client.results(job).status == 200


def test_a_job_that_its_client_names_runs_once_and_only_known_ids_are_listed(client):
    order = {"query": f">mine é\n{PROTEIN}", "database": "proteins", "id": "5f" * 16}
    mine = client.ended(client("/api/jobs", order).json)
    assert (mine["id"], mine["title"], client("/api/jobs", order).json) == (order["id"], "mine é", mine)
    client("/api/jobs", order | {"query": PROTEIN}).refused(409, None, "another job")
    for name in ("../" + "a" * 29, "1", 5):
        client("/api/jobs", order | {"id": name}).refused(400, None, "hexadecimal")
    assert client.search(PROTEIN)["title"] == PROTEIN[:120]
    assert client(f"/api/jobs?ids={'0' * 32},{mine['id']}").json == {"jobs": [mine]}
    for listed in ("", "?ids=", "?ids=" + "a," * 100):
        client(f"/api/jobs{listed}").refused(400, None, "ids must be")


def test_ids_stand_for_the_records_of_any_database(start, shelf, tmp_path):
    records = [("sp|P68871.2|HBB_HUMAN Haemoglobin", PROTEIN), ("ref|NP_000509.1| Another", PROTEIN[:70])]
    gpublast.format_database(records, out=tmp_path / "named", parse_seqids=True)
    databases = shelf | open_shelf([str(tmp_path / "named")])
    client = start(databases=databases)
    title, letters = read_fasta(PROTEINS)[7]
    for query, wanted in [
        ("P68871", [PROTEIN]),
        (" np_000509, HBB_HUMAN\n", [PROTEIN[:70], PROTEIN]),
        ("p0cn03 A0A0F3PJU2_9RICK", [letters for _, letters in read_fasta(PROTEINS)[1::-1]]),  # ids are not parsed here
        (f"sp|P68871|HBB_HUMAN\n{title.split()[0]}", [PROTEIN, letters]),
    ]:
        job = client.search(query)
        (tmp_path / "query.fa").write_text(client(f"/api/jobs/{job['id']}/query").text)
        assert [letters for _, letters in read_fasta(tmp_path / "query.fa")] == wanted
    assert job["warnings"][1] == "took sp|P68871|HBB_HUMAN from the database named"
    client.submit("P68871 Q99999 TP53").refused(400, "query", "for Q99999, TP53; an id is not a sequence")
    client.submit("4HHB 1a3n.A").refused(400, "query", "for 4HHB, 1a3n.A; an id is not a sequence")
    client.submit("P68871 " * 1001).refused(413, "query", "at most 1,000 ids")
    start(databases=databases, upload=100).submit("P68871").refused(413, "query", "limit of 100 letters")


def test_an_error_is_also_given_in_the_words_of_the_page(client):
    error = client.submit(PROTEIN, culling_limit=1, best_hit_overhang=0.1).json["error"]
    assert error["message"] == "give culling_limit or best_hit_overhang, not both"
    assert error["wording"] == "give “Culling limit” or “Best hit: overhang”, not both"
    client.submit(PROTEIN, matrix="PAM60").refused(400, "matrix", "no published statistics")
    assert client.search(PROTEIN, matrix="PAM60", ungapped=True, comp_based_stats=0)["state"] == "done"
