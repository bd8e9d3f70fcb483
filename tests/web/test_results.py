"""The routes that give a finished job's hits and their sequences."""

import functools

import pytest
from report_page import Page

import gpublast
from gpublast.cli.doctor_steps.answers import example_profiles
from gpublast.db.labels import short_name, shown_title
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.web import sequences
from gpublast.web.databases import open_shelf
from helpers import DATA, PROTEINS, QUERIES, ROOT, read_fasta

TEXT, PROTEIN = QUERIES.read_text(), read_fasta(QUERIES)[1][1]
GENE = read_fasta(ROOT / "conf/example/genes.fa")[0][1]


def fetch(client, job, *ranges):
    return client(f"/api/jobs/{job['id']}/sequences", {"sequences": ranges})


def records(text):
    return [(title, "".join(lines)) for title, *lines in (each.splitlines() for each in text.split(">")[1:])]


@pytest.mark.parametrize("settings", [{"seg": "yes"}, {"program": "psiblast", "num_iterations": 2, "max_targets": 5}])
def test_the_page_is_sent_what_the_report_holds(client, settings):
    job = client.search(f"{TEXT}>short\n{PROTEIN[:20]}\n", **settings)
    held = Page(client.results(job, "html").text).blocks
    path = f"/api/jobs/{job['id']}"
    assert client(f"{path}/summary").json == {"search": held["run"][0], "queries": held["query"]}
    assert client(f"{path}/hits?count=99").json == held["subjects"]
    assert client(f"{path}/hits?place=2&count=2").json == held["subjects"][2:4]
    first, second, *_ = (each for subject in held["subjects"][1] for each in subject[5])
    ((cut,),) = client(f"{path}/hits?place=1&alignments=1&columns=0").json
    assert cut[5] == [first[:-2]]
    assert client(f"{path}/letters?place=1&row=1").json == second[-2:]
    client(f"{path}/hits?place=99").refused(404, None, "no such query")
    client(f"{path}/letters?row=9999").refused(404, None, "no such alignment")
    for bad in ("place=-1", "count=x", "alignments=200001", f"columns={'9' * 5000}"):
        client(f"{path}/hits?{bad}").refused(400, None, "must be a whole number")


@pytest.mark.parametrize("mask", [None, "db_soft_mask", "db_hard_mask"])
def test_ranges_are_blastdbcmds_also_after_a_restart(start, cli, monkeypatch, tmp_path, mask):
    monkeypatch.setattr(sequences, "_LETTERS_AT_ONCE", 160)
    name = DATA / "masks/d"
    (folder := tmp_path / "jobs").mkdir(0o700)
    serve = functools.partial(start, databases=open_shelf([str(name)]), folder=folder)
    client = serve()
    job = client.search((DATA / "masks/dna-query.fa").read_text(), "d", **{mask: "40"} if mask else {})
    client.stop()
    client = serve()
    title, letters = read_fasta(DATA / "masks/dna.fa")[0]
    flags = ["-db", name, "-entry", title.split()[0], *["-mask_sequence_with", 40] * bool(mask)]
    ((whole_title, whole),) = records(cli("blastdbcmd", *flags).out)
    assert whole.isupper() != bool(mask)
    ranges = [(1, len(letters)), (len(letters), 1), (7, 7), (170, 2), (30, 200)]
    found = records(fetch(client, job, [0], *([0, *each] for each in ranges)).text)
    assert found[0][1] == whole
    for (start, end), (its_title, its_letters) in zip(ranges, found[1:], strict=True):
        low, high = sorted([start, end])
        way, strand = (-1, "minus") if start > end else (1, "plus")
        printed = cli("blastdbcmd", *flags[:4], "-range", f"{low}-{high}", "-strand", strand).out
        ((wanted_title, wanted),) = records(printed)
        assert its_letters.upper() == wanted
        assert list(map(str.islower, its_letters))[::way] == list(map(str.islower, whole[low - 1 : high]))
        assert its_title.split()[0].rpartition(":")[2] == wanted_title.split()[0].rpartition(":")[2]
        assert its_title.split()[1:] == whole_title.split()[1:]


def test_a_domains_range_is_of_its_profile(start, tmp_path):
    client = start(databases={"domains": example_profiles(tmp_path)})
    job = client.search(PROTEIN, "domains")
    ((title, number, *_, (alignment, *_)), *_), *_ = client(f"/api/jobs/{job['id']}/hits").json
    low, high = alignment[6:8]
    header = title.replace(" ", f":{low}-{high} ", 1)
    assert records(fetch(client, job, [number, low, high]).text) == [(header, alignment[-1])]


def test_a_warning_about_profiles_has_no_folder(start, tmp_path):
    example_profiles(tmp_path)
    (tmp_path / "profiles.freq").unlink()
    job = start(databases=open_shelf([str(tmp_path / "profiles")])).search(PROTEIN, "profiles")
    assert [each.split(",")[0] for each in job["warnings"]] == ["profiles: no frequency ratios"]


def test_a_bad_or_too_large_download_is_refused_before_it_starts(client, monkeypatch):
    job = client.search(PROTEIN)
    length = len(read_fasta(PROTEINS)[0][1])
    for body in (b"[", b"[]", {"sequences": []}, {"sequences": [[0, 1]]}, {"sequences": [[True]]}, {"sequences": [1]}):
        client(f"/api/jobs/{job['id']}/sequences", body).refused(400, None, "the body must be")
    for number in (-1, 10**30):
        fetch(client, job, [0], [number]).refused(404, None, "no such record")
    fetch(client, job, [0, 0, 5]).refused(400, None, f"has the letters 1-{length}")
    fetch(client, job, [0, 1, length + 1]).refused(400, None, f"has the letters 1-{length}")
    fetch(client, job, [0, 5, 1]).refused(400, None, "no minus strand")
    for limit, most in (("MOST_LETTERS", length), ("MOST_SEQUENCES", 1), ("LONGEST_BODY", 20)):
        monkeypatch.setattr(sequences, limit, most)
        assert fetch(client, job, [0]).status == 200
        fetch(client, job, [0], [0, 1, 1]).refused(413, None, "letters" if limit == "MOST_LETTERS" else "sequences")


def test_no_report_or_error_has_the_servers_folders(start, tmp_path, monkeypatch):
    (folder := tmp_path / "private data").mkdir()
    (folder / "genes.fa").write_text(f">gene\n{GENE}\n")
    gpublast.format_database(folder / "genes.fa", out=folder / "lab")
    client = start(databases=open_shelf([str(folder / "lab")]))
    job = client.search(GENE, "lab")
    answers = [client.results(job, outfmt) for outfmt in ("html", 0, 5, 7, 8, 11, 15, 16, 17, "lca")]
    answers += [client("/api"), client(f"/api/jobs/{job['id']}/summary")]
    answers += [client.submit(GENE, "lab", **bad) for bad in ({"db_soft_mask": "x"}, {"program": "blastx"})]
    assert all(" lab" in each.text or '"lab' in each.text for each in answers[-4:])

    def damaged(*_):
        raise DatabaseError(f"{folder}/lab.dna.gpdb/0.h5: damaged, as is /other/nodes.dmp")

    monkeypatch.setattr(Store, "title_lines", damaged)
    for path in (f"jobs/{job['id']}/results", f"jobs/{job['id']}/hits", "databases/lab/records/0"):
        answers.append(client(f"/api/{path}"))
        answers[-1].refused(400, "database", "0.h5: damaged, as is nodes.dmp")
    assert [each.text[:200] for each in answers if "private" in each.text or tmp_path.name in each.text] == []


def test_the_folder_of_the_servers_taxonomy_is_not_told(start):
    client = start(databases=open_shelf([str(DATA / "taxa/p")]), taxonomy=DATA / "taxa/dump")
    job = client.search((DATA / "taxa/protein-query.fa").read_text(), "p", negative_taxids="11,987654")
    assert "nodes.dmp has no taxid 987654" in job["warnings"]
    text = client.results(job, "html").text
    assert ("--taxonomy dump" in text, str(DATA) in text) == (True, False)


def test_a_title_of_paths_gives_way_to_the_name(example_db):
    database = gpublast.Database(example_db)
    kept = ["Bacteria/Archaea 16S", "A / B v1.2"]
    for title in [*kept, "/my data/a b", "a.fa ../b", "in/a.fa", ""]:
        database.title = title
        assert shown_title(database) == (title if title in kept else example_db.name)


def test_names_lose_their_folders():
    names = ["db", "a/b/db/", "/my data/db", "/a/one /b/two", "../one two", "https://host/db.fa"]
    assert list(map(short_name, names)) == ["db", "db", "db", "one two", "one two", "db.fa"]
