"""The output does not depend on threads, chunks, volumes, batches, other queries, the index or the back end."""

import itertools
import json

import pytest

import gpublast
from gpublast.blast.stages import hit_list, preliminary_units
from gpublast.blast.stages.seeding import word_seeder
from gpublast.db.build import format_database
from gpublast.execution.gpu import emulated_device, paces, protein_scan, unit_queue
from helpers import CASES, DATA, PROTEINS, QUERIES, as_fasta, read_fasta, without_date

# Ties at the target limit, each way of extending, and a query that is searched in pieces.
SOME = ["awkward-commented", "targets-composition-0", "ungapped", "long", "megablast", "blastn", "dna-ungapped"]
SOME += ["blastx", "tblastn", "tblastx", "near-diagonals"]
some_cases = pytest.mark.parametrize("case", [CASES[name] for name in SOME], ids=SOME)


def check(cli, case, format_flags=(), search_flags=()):
    """With `format_flags`, the volumes are converted to our own format, which a search then prefers."""
    assert cli(*case.format_command()).code == 0
    if format_flags:
        assert cli("formatdb", "db", "--input-type", "blastdb", "--out", "db", *format_flags).code == 0
    done = cli(*case.search_command(), *search_flags)
    assert without_date(done.out).split("\n") == case.expected.read_text().split("\n")


@some_cases
def test_threads(cli, case):
    check(cli, case, search_flags=["-num_threads", 5])


@pytest.mark.thorough
@some_cases
def test_small_chunks_in_several_volumes(cli, case, monkeypatch, tmp_path):
    monkeypatch.setattr(format_database, "_VOLUME_BYTES", 10_000 if case.dbtype == "prot" else 2000)
    check(cli, case, ["--chunk-size", "2K"], ["-num_threads", 2])
    assert gpublast.Database("db").chunks > len(list(tmp_path.glob("*/*.h5"))) > 2


@some_cases
def test_small_batches_and_work_units(cli, case, monkeypatch, small_batches):
    small_batches(queries=3, round_columns=2000)
    monkeypatch.setattr(word_seeder, "_MOST_CELLS", 8)
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 5000)
    monkeypatch.setattr("gpublast.blast.stages.traceback_units._UNIT_COLUMNS", 1000)
    monkeypatch.setattr(hit_list, "_LEAST_UNPRUNED", 1)
    check(cli, case)


@pytest.mark.parametrize(
    "name", ["columns-numbers", "columns-letters", "megablast", "coverage-tblastx", "blastn-pairwise"]
)
def test_a_few_rows_at_a_time(cli, name, monkeypatch):
    monkeypatch.setattr("gpublast.blast.results._ROWS_AT_ONCE", 3)
    check(cli, CASES[name])


@pytest.mark.thorough
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "awkward-dna" in case.database])
def test_seeding_from_the_index(cli, name, tmp_path):
    index = ["--index", "qgram", "--chunk-size", "2K"]
    if "dc-megablast" in name:
        check(cli, CASES[name], index)
        cli(*CASES[name].search_command(), "--use-index", "always").refused(1, "--use-index", "contiguous")
        return
    check(cli, CASES[name], index, ["--use-index", "always", "--stats", "stats.json"])
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert stats["indexed_passes"] == stats["passes"] > 0


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["long-subject", "long-subject-blastn", "long-subject-ungapped"])
def test_a_chromosome_in_small_chunks_with_and_without_the_index(cli, name):
    check(cli, CASES[name], ["--chunk-size", "1M", "--index", "qgram"], ["--use-index", "always", "-num_threads", 2])
    assert gpublast.Database("db").chunks == 10
    assert cli(*CASES[name].search_command(), "--use-index", "never").out == CASES[name].expected.read_text()


def test_a_subject_longer_than_a_chunk(cli, tmp_path):
    proteins = read_fasta(PROTEINS)
    (tmp_path / "in.fa").write_text(as_fasta([*proteins[:5], *read_fasta(DATA / "long-query.fa"), *proteins[5:10]]))
    outputs = []
    for size in ("256M", "1K", "1025"):
        cli("formatdb", "in.fa", "--out", size, "--chunk-size", size)
        outputs.append(cli("search", "--db", size, "--query", QUERIES, "--outfmt", "6 std sseq").out)
    assert "\tlong\t" in outputs[0]
    assert outputs[1:] == outputs[:1] * 2


@pytest.mark.parametrize("settings", [{}, {"ungapped": True, "comp_based_stats": 0}], ids=["gapped", "ungapped"])
def test_a_result_does_not_depend_on_neighbouring_queries(example_db, settings):
    def hits(queries):
        return {result.query_id: list(result) for result in gpublast.search(queries, example_db, **settings)}

    queries = read_fasta(QUERIES)
    queries.insert(3, ("longer", "".join(letters for _, letters in queries[:4])))
    alone = dict(itertools.chain.from_iterable(hits([query]).items() for query in queries))
    assert all(alone.values())
    assert hits(queries) == alone
    assert hits(queries[::-1]) == alone


EMULATED = ["awkward-commented", "window-0", "word-6", "ungapped", "seg"]
EMULATED += ["megablast", "megablast-two-hits", "dc-megablast-two-templates", "blastn", "blastn-short", "dna-ungapped"]
EMULATED += ["blastx", "tblastn", "tblastx", "near-diagonals"]
SCANS = {"gapless_packed": "gapless", "gapless_portable": "portable", "scan_neighbours": "words"}


@pytest.mark.parametrize("name", EMULATED)
def test_the_emulated_gpu_gives_the_same_bytes(cli, name, tmp_path):
    check(cli, CASES[name], ["--chunk-size", "16K"], ["--backend", "emulated", "--stats", "stats.json"])
    assert '"backend": "emulated"' in (tmp_path / "stats.json").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["awkward-commented", "pam30", "xdrop-small"])
@pytest.mark.parametrize("scan", SCANS)
def test_each_protein_scan_of_a_device_gives_the_same_bytes(cli, name, scan, monkeypatch):
    class Device(emulated_device.EmulatedDevice):
        def launch(self, kernel, count, arguments):
            launched.add(kernel.__name__)
            super().launch(kernel, count, arguments)

    device, launched = Device(), set()
    device.portable, device.is_checked = scan == "gapless_portable", True
    monkeypatch.setattr(emulated_device, "_device", lambda _: device)
    monkeypatch.setattr(protein_scan, "scans_for", lambda _: [SCANS[scan]])
    check(cli, CASES[name], search_flags=["--backend", "emulated"])
    assert {name for name in launched if "gapless" in name or "scan" in name} == {scan}


@pytest.mark.parametrize("name", ["tblastn", "long-subject", "ungapped"])
def test_a_card_may_scan_many_slices_and_pieces_as_one(cli, name, monkeypatch, tmp_path, small_batches):
    small_batches(queries=1000, round_columns=1 << 22)
    monkeypatch.setattr(preliminary_units, "_UNIT_LETTERS", 500)
    monkeypatch.setattr(paces, "_UNIT_SECONDS", 1000)
    monkeypatch.setattr(unit_queue, "_LEAST_SEATS", 1)
    monkeypatch.setattr(unit_queue, "STREAMS", 1)
    units = []
    for backend in ("cpu", "emulated"):
        check(cli, CASES[name], search_flags=["--backend", backend, "--stats", "stats.json"])
        units.append(sum(json.loads((tmp_path / "stats.json").read_text())["units"].values()))
    assert units[1] < units[0]


@pytest.mark.parametrize("flags", [(), ("-max_hsps", 5), ("-culling_limit", 2)])
def test_frames_that_tie_keep_their_order_whatever_the_threads(cli, tmp_path, flags):
    (tmp_path / "q.fa").write_text(as_fasta([("q", "AT" * 31)]))
    (tmp_path / "s.fa").write_text(as_fasta([(f"s{n}", "AT" * (31 + 3 * n)) for n in range(3)]))
    search = "tblastx", "-query", "q.fa", "-subject", "s.fa", "-seg", "no", "-outfmt", 6, *flags
    one, many = (cli(*search, "-num_threads", threads).out for threads in (1, 8))
    assert one.split() == many.split() != []
