"""Ids, gis and taxids, found through NCBI's LMDB and ISAM files and our own index, against reading every header."""

import os
import random
import shutil
import struct
from pathlib import Path

import lmdb
import numpy as np
import pytest

import gpublast
from gpublast.arrays import search_mapped
from gpublast.blast.memory import Budget
from gpublast.db import lists
from gpublast.db.finding import finder, scanning, selections
from gpublast.db.hdf5 import id_index
from gpublast.db.ncbi import isam, lmdb_file
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.db.portable import fingerprint
from gpublast.db.subsets import Subset
from gpublast.seqio.deflines import own_taxids
from helpers import DATA

VOLUMES = DATA / "volumes"
AMBIGUOUS = {"loc", "lcl|loc", "lcl|contig|3"}  # the first two are also an entry's name, and the last is no valid id


@pytest.fixture
def copied(cli, tmp_path):
    shutil.copytree(VOLUMES, tmp_path, dirs_exist_ok=True)
    return cli


def opened(name):
    return gpublast.Database(name)._store


def records(store):
    return store.deflines(np.arange(store.manifest.sequences))


def names_in(store):
    """Each way to name each id, and the sequences that have it."""
    found = {}
    for number, deflines in enumerate(records(store)):
        for seqid in (seqid for each in deflines for seqid in each.ids):
            unversioned = seqid._replace(version=0) if seqid.kind != "pat" else seqid
            for name in {seqid.fasta, seqid.bare, unversioned.bare} - AMBIGUOUS:
                found.setdefault(name, []).append(number)
    return found | {"absent": [], "P01014.1": [], "gi|6": found.get("gi|6", []), "~": [], "0": [], "x" * 5000: []}


def with_taxids(store, taxids, is_negative=False):
    given = np.array(taxids)
    subset = selections.by_taxids(store, given, given, is_negative).subset
    return [number for numbers in subset.batches(9) for number in numbers.tolist()]


@pytest.mark.parametrize("name", ["p5", "p4", "d5", "d5.01", "ranged", "masked", "own", "d5 own"])
def test_every_id_is_found_without_a_pass_over_the_headers(copied, monkeypatch, name):
    gpublast.format_database("d5" if "d5" in name else "p4", out="own", chunk_size="1K")
    monkeypatch.setattr(scanning, "endings", None)
    monkeypatch.setattr(isam, "_SMALL", 50)
    monkeypatch.setattr(isam, "_LARGE", 200)
    store = opened(name)
    expected = names_in(store)
    assert store.find_seqids(expected) == expected
    for each in list(expected)[::7]:
        assert store.find_seqids([each]) == {each: expected[each]}
    store.verify()


@pytest.mark.parametrize("name", ["p5", "p4", "own"])
def test_entry_names_are_found(copied, name):
    gpublast.format_database("p5", out="own")
    found = opened(name).find_seqids(["NONE_CHICK", "ovay_chick", "P01013", "OVAX_CHICK", "sp||OVAX_CHICK"])
    assert list(found.values()) == [[], [2], [0], [0], [0]]


def test_a_large_database_is_not_read_through_for_an_entry_name(monkeypatch):
    monkeypatch.setattr(finder, "_MOST_SCANNED", 100)
    assert opened(VOLUMES / "p5").find_seqids(["OVAX_CHICK"]) == {"OVAX_CHICK": []}


def test_a_database_with_no_index_is_read_through(copied, monkeypatch):
    monkeypatch.setattr(id_index, "arrays", lambda _: {})
    gpublast.format_database("p5", out="own")
    expected = with_taxids(opened("p5"), [13, 17])
    for ending in ("db", "os", "ni", "nd", "tf"):
        os.remove(f"p5.p{ending}")
    for store in map(opened, ["own", "p5"]):
        assert store.find_seqids(names := names_in(store)) == names
        assert with_taxids(store, [13, 17]) == expected == [3, 4]


def test_long_ids_are_indexed_too(tmp_path):
    names = ["short", "a" * 24, "a" * 25, "a" * 40 + "b", "a" * 40 + "c"]
    store = gpublast.format_database(dict.fromkeys(names, "MKV"), out=tmp_path / "db", parse_seqids=True)._store
    assert store.find_seqids([*names, "a" * 41]) == {name: [at] for at, name in enumerate(names)} | {"a" * 41: []}


def test_renamed_volumes_use_their_files_and_never_anothers(copied, monkeypatch):
    expected = names_in(opened("p5"))
    for path in list(Path().glob("p5.*")):
        path.rename(f"renamed{path.suffix}")
    for ending in ("db", "os"):
        shutil.copy(f"d5.n{ending}", f"p5.p{ending}")
    monkeypatch.setattr(scanning, "endings", None)
    assert opened("renamed").find_seqids(expected) == expected


@pytest.mark.parametrize("was_used", [False, True])
def test_files_that_replace_an_open_database_are_not_trusted(copied, was_used):
    store = opened("p5")
    expected = names_in(store)
    assert not was_used or store.find_seqids(expected) == expected
    Path("new.fa").write_text(">P01014.2\nMKV\n>P01013\nMKW\n")
    assert copied("makeblastdb", "-in", "new.fa", "-dbtype", "prot", "-parse_seqids", "-out", "p5").code == 0
    assert store.find_seqids(expected) == expected
    assert with_taxids(store, [13, 17]) == [3, 4]


def test_a_database_that_is_replaced_as_it_opens_is_opened_again(copied, monkeypatch):
    def replace_first(volume, *arguments):
        monkeypatch.setattr(BlastVolume, "_covered", covered)
        for ending in ("in", "hr", "sq"):
            os.replace(f"c5.n{ending}", f"d4.n{ending}")
        return covered(volume, *arguments)

    expected = records(opened("c5"))
    covered = BlastVolume._covered
    monkeypatch.setattr(BlastVolume, "_covered", replace_first)
    assert records(opened("d4")) == expected


@pytest.mark.parametrize("name", ["p5", "p4", "d5.01", "by-ids"])
@pytest.mark.parametrize("taxids", [[0], [5, 7, 13], [0, 12, 13, 17, 999]])
def test_taxids_choose_what_the_headers_say(monkeypatch, name, taxids):
    store = opened(VOLUMES / name)
    whole = records(opened(VOLUMES / name.replace("by-ids", "p5")))
    held = [set().union(*map(own_taxids, whole[oid])) for oid in store.oids(np.arange(store.manifest.sequences))]
    assert with_taxids(store, taxids) == [at for at, each in enumerate(held) if each & set(taxids)]
    assert with_taxids(store, taxids, True) == [at for at, each in enumerate(held) if each - set(taxids)]
    assert store.distinct_taxids().tolist() == sorted(set().union(*held))


def test_a_list_is_looked_up_in_batches(copied, monkeypatch):
    line = "blastp", "-db", "p5", "-query", "protein-query.fa", "-outfmt", "6 sallseqid evalue"
    runs = [(*line, flag, "ids.txt") for flag in ("-seqidlist", "-negative_seqidlist")]
    expected = [copied(*run) for run in runs]
    monkeypatch.setattr(lists, "_AT_ONCE", 2)
    assert [copied(*run) for run in runs] == expected


@pytest.mark.parametrize("name", ["by-ids-dna.nal", "by-gis.pal", "by-taxids.pal"])
def test_an_alias_chooses_from_our_format_too(copied, name):
    whole = Path(name).read_text().split("DBLIST ")[1].split()[0]
    gpublast.format_database(whole, out="own", chunk_size="1K")
    Path(f"ours{name[-4:]}").write_text(Path(name).read_text().replace(whole, "own"))
    line = "blastdbcmd", "-entry", "all", "-outfmt", "%o %a %s", "-db"
    assert copied(*line, "ours") == copied(*line, name[:-4])


def test_binary_gis_may_have_eight_bytes(tmp_path):
    (tmp_path / "gis").write_bytes(b"\xff\xff\xff\xfe\0\0\0\2" + (4).to_bytes(8) + (2**40).to_bytes(8))
    assert lists.read_gis(tmp_path / "gis") == [4, 2**40]


@pytest.mark.parametrize("file", "p5.pdb p5.pos p5.ptf p5.pto p5.pot p5.pnd p5.pni p4.psd p4.psi d5.ndb".split())  # noqa: SIM905
def test_damage_gives_an_error_that_names_the_file_or_else_the_right_rows(copied, file):
    def answers():
        store = opened(file[:2])
        if file[4] == "t" or file.endswith("ot"):
            return with_taxids(store, [0, 13, 19, 99]), with_taxids(store, [11, 12, 14, 15, 16, 17, 18])
        return store.find_seqids(names)

    names = names_in(opened(file[:2]))
    expected = answers()
    data = Path(file).read_bytes()
    used = [at for at in range(len(data)) if any(data[max(at - 2, 0) : at + 1])]
    rng = random.Random(file)
    errors = 0
    for _ in range(int(os.environ.get("GPUBLAST_FUZZ_ROUNDS", 12))):
        at = rng.choice(used)
        byte = rng.choice([data[at] ^ 1 << rng.randrange(8), rng.randrange(256), 0])
        os.remove(file)
        Path(file).write_bytes(data[:at] + (bytes([byte]) + data[at + 1 :] if rng.randrange(9) else b""))
        try:
            assert answers() == expected, (at, byte)
        except gpublast.DatabaseError as error:
            assert file in str(error)  # noqa: PT017
            errors += 1
    assert errors


@pytest.fixture(scope="module")
def deep(tmp_path_factory):
    """A table of three levels, written in no order by LMDB itself, with keys of one value, of a few and of many."""
    rng = random.Random(1)
    path = tmp_path_factory.mktemp("lmdb") / "deep"
    counts = [3000, 40, 2, *[1] * 2000]
    table = {rng.randbytes(rng.randrange(2, 90)).hex().encode(): rng.sample(range(10**6), count) for count in counts}
    with lmdb.open(str(path), 1 << 24, subdir=False, max_dbs=1, lock=False, sync=False) as store:
        handle = store.open_db(b"table", dupsort=True, dupfixed=True)
        with store.begin(handle, write=True) as change:
            change.cursor().putmulti((key, each.to_bytes(4, "little")) for key in table for each in table[key])
    return path, table


def looked_up(path, keys):
    with lmdb_file.open_lmdb(path) as file:
        parts = list(file.find(file.table("table"), np.array(keys), "<i4"))
    rows = [row for part in parts for row in zip(*(column.tolist() for column in part), strict=True)]
    return sorted((keys[place], value) for place, _, value in rows if place >= 0), rows


@pytest.mark.parametrize("count", [1, 3, 50, 2003])
def test_an_lmdb_file_is_read_as_lmdb_wrote_it(deep, monkeypatch, count):
    monkeypatch.setattr(lmdb_file, "_BYTES_AT_ONCE", 1 << 15)
    path, table = deep
    keys = sorted([*list(table)[:count], *(key[:-1] for key in list(table)[3:count]), *[b"!", b"~"][: count - 1]])
    assert looked_up(path, keys)[0] == sorted((key, value) for key in keys for value in table.get(key, ()))
    with lmdb_file.open_lmdb(path) as file:
        assert file.table("table").depth == 3
        assert sum(len(rows.keys) for rows in file.scan(file.table("table"), "<i4")) == sum(map(len, table.values()))


def test_a_damaged_tree_never_hides_a_key(deep, tmp_path):
    """It must raise an error, or else yield a false row, which the caller would then refuse."""
    path, table = deep
    data = path.read_bytes()
    keys = sorted(table)
    expected = looked_up(path, keys)[0]
    genuine = set(expected)
    branches = [page for page in range(0, len(data), 4096) if data[page + 10] == 1]
    rng = random.Random(2)
    errors = 0
    for _ in range(int(os.environ.get("GPUBLAST_FUZZ_ROUNDS", 12))):
        at = rng.choice([rng.choice(branches), rng.randrange(0, len(data), 4096)]) + rng.randrange(-999, 30) % 4096
        (tmp_path / "bad").write_bytes(data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :])
        try:
            found, rows = looked_up(tmp_path / "bad", keys)
            assert found == expected or not genuine.issuperset(row[1:] for row in rows), at
        except gpublast.DatabaseError:
            errors += 1
    assert errors


@pytest.mark.parametrize(("size", "share"), [(0, 0), (1, 1), (513, 0.5), (700_001, 0.01), (700_001, 0.99)])
def test_a_subset_is_a_set(size, share):
    is_in = np.random.default_rng(size).random(size) < share
    numbers = np.flatnonzero(is_in)
    subset = Subset(size)
    subset.add(numbers[::-1])
    ranks = np.arange(0, len(numbers), 3).repeat(2)
    assert len(subset) == len(numbers)
    assert np.array_equal(subset.has(np.arange(size)), is_in)
    assert np.array_equal(np.concatenate([numbers[:0], *subset.batches(1000)]), numbers)
    assert np.array_equal(subset.at(ranks), numbers[ranks])
    assert np.array_equal(subset.ranks(numbers[ranks]), ranks)
    for start, stop in ((min(512, size), size), (size // 3, size // 2)):
        assert np.array_equal(subset.part(start, stop - start).has(np.arange(stop - start)), is_in[start:stop])
    assert len(subset & Subset.of_range(size, start, stop)) == is_in[start:stop].sum()
    assert len(Subset(size, subset.bits).invert()) == size - len(numbers)


def test_a_large_filter_counts_against_the_memory_limit():
    assert Budget(1 << 30).for_units - Budget(1 << 30, held=100 << 20).for_units == 50 << 20
    with pytest.raises(gpublast.SettingError, match="filter of subjects"):
        Budget(200 << 20, held=100 << 20)


def test_a_sequence_may_be_as_long_as_ncbi_allows(copied):
    """The file is sparse, so all but the end of its first sequence is A. That end has a run of three N."""
    Path("two.fa").write_text(">a\nACGT\n>b\nACGT\n")
    copied("makeblastdb", "-in", "two.fa", "-dbtype", "nucl", "-out", "long", "-parse_seqids")
    longest = 2**31 - 1
    with open("long.nsq", "wb") as file:
        file.seek(longest // 4)
        file.write(b"\x1b\xe7" + struct.pack(">3I", 2**31 + 2, 15 << 28 | 2 << 16, longest - 10) + b"\x1b\0")
        end = file.tell()
    index = Path("long.nin").read_bytes()
    totals = (longest + 4).to_bytes(8, "little") + longest.to_bytes(4)
    tables = struct.pack(">6I", 1, end - 2, end, end - 14, end, end)
    Path("long.nin").write_bytes(index[:-48] + totals + index[-36:-24] + tables)
    database = gpublast.Database("long")
    assert [letters for _, letters in database.get("a", start=longest - 11)] == ["AANNNACGTTGC"]
    assert [letters for _, letters in database.get("b")] == ["ACGT"]


def test_code_0_inside_a_protein_is_a_hyphen(copied):
    data = Path("p5.psq").read_bytes()
    Path("p5.psq").write_bytes(data[:3] + b"\0" + data[4:])
    assert copied("blastdbcmd", "-db", "p5", "-entry", "P01013", "-outfmt", "%s").out[2] == "-"


def test_a_foreign_table_is_searched_without_a_copy():
    table = np.arange(0, 200_000, 2).astype(">u4")
    for values in ([-1, 0, 7, 150_000, 10**6], [5], range(90, 99)):
        assert search_mapped(table, np.array(values)).tolist() == table.searchsorted(values, "right").tolist()


def test_an_entry_a_search_and_a_fingerprint_measure_no_volume(copied, monkeypatch):
    monkeypatch.setattr("gpublast.db.ncbi.ncbi_chunks.measured_offsets", None)
    monkeypatch.setattr("gpublast.db.chosen_chunks.measured_offsets", None)
    assert copied("blastdbcmd", "-db", "d5", "-entry", "contig7").out.startswith(">contig7")
    assert copied("blastn", "-db", "ranged", "-query", "dna-query.fa", "-outfmt", 6).out
    assert len({fingerprint(opened(name)) for name in ("d5", "d5", "d4", "ranged", "by-ids-dna")}) == 4


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs Linux")
def test_volumes_hold_no_descriptors():
    before = len(os.listdir("/proc/self/fd"))
    store = opened(f"{VOLUMES}/d5 {VOLUMES}/c5")
    store.verify()
    assert len(os.listdir("/proc/self/fd")) <= before
