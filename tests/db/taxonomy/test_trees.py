"""The taxonomy's readers against a plain dictionary of parents."""

import contextlib
import random
import shutil
import sqlite3
import tarfile

import numpy as np
import pytest

from gpublast.db.taxonomy import dump_file
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.errors import DatabaseError
from helpers import DATA


def write(folder, parents, form="sorted"):
    pairs = list(parents.items()) if form == "shuffled" else sorted(parents.items())
    if form == "sqlite":
        with contextlib.closing(sqlite3.connect(folder / "taxonomy4blast.sqlite3")) as file, file:
            file.execute("CREATE TABLE TaxidInfo (taxid INTEGER PRIMARY KEY, parent INTEGER)")
            file.executemany("INSERT INTO TaxidInfo VALUES (?, ?)", pairs)
        return Taxonomy.at(folder)
    end = "\t|\r\n" if form == "shuffled" else "\t|\n"
    (folder / "nodes.dmp").write_text("".join(f"{taxid}\t|\t{parent}\t|\tclade{end}" for taxid, parent in pairs))
    (folder / "names.dmp").write_text("".join(f"{each}\t|\tt{each}\t|\t\t|\tscientific name{end}" for each, _ in pairs))
    if form != "archive":
        return Taxonomy.at(folder)
    with tarfile.open(folder / "any.tgz", "w:gz") as archive:
        for name in ("nodes.dmp", "names.dmp"):
            archive.add(folder / name, f"inner/{name}")
    return Taxonomy.at(folder / "any.tgz")


@pytest.mark.parametrize("most_bisected", [0, 10**6])
@pytest.mark.parametrize("form", ["sorted", "shuffled", "archive", "sqlite"])
def test_lineages_and_descendants_are_those_of_a_plain_walk(tmp_path, monkeypatch, form, most_bisected):
    monkeypatch.setattr(dump_file, "_MOST_BISECTED", most_bisected)
    monkeypatch.setattr(dump_file, "_BLOCK", 500)
    rng, lineages = random.Random(1), {1: (1,)}
    for taxid in [*rng.sample(range(2, 3000), 150), 2**31 - 1]:
        lineages[taxid] = (*rng.choice(list(lineages.values())[-12:]), taxid)
    taxonomy = write(tmp_path, {taxid: lineage[-2:][0] for taxid, lineage in lineages.items()}, form)
    taxids, ancestors = [*lineages, 0, 5000], {5000, *list(lineages)[60:64]}
    expected = [bool(ancestors & set(lineages.get(taxid, [taxid]))) for taxid in taxids]
    assert taxonomy.tree.within(np.array(taxids), np.array(list(ancestors))).tolist() == expected
    assert [taxonomy.tree.lineage(taxid) for taxid in taxids[::-1]][::-1] == [*lineages.values(), (), ()]
    assert form == "sqlite" or [taxonomy.name_of(taxid) for taxid in lineages] == [f"t{taxid}" for taxid in lineages]


def test_a_few_taxa_of_a_sorted_dump_need_no_pass_over_it(tmp_path):
    taxonomy = write(tmp_path, {taxid: max(taxid // 2, 1) for taxid in range(1, 100)})
    assert taxonomy.spelled(taxonomy.tree.lineage(13)) == "t3;t6;t13"
    assert "_listing" not in vars(taxonomy.tree._nodes) | vars(taxonomy.tree._names)


@pytest.mark.parametrize(
    ("parents", "cause"),
    [({1: 1, 2: 3, 3: 2}, "no root"), ({1: 1, 2: 3}, "taxid 3 has children"), ({1: 1, 2: "x"}, "line 2")],
)
def test_a_broken_tree_is_refused(tmp_path, parents, cause):
    with pytest.raises(DatabaseError, match=cause):
        write(tmp_path, parents).tree.lineage(2)
    with pytest.raises(DatabaseError, match=cause):
        write(tmp_path, parents).tree.within(np.array([2]), np.array([1]))


@pytest.mark.parametrize("name", ["taxdb.bti", "taxdb.btd", "taxonomy4blast.sqlite3"])
def test_a_file_that_was_cut_short_is_named(tmp_path, name):
    shutil.copytree(DATA / "taxa/blast", tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:40])
    taxonomy = Taxonomy.at(tmp_path / name)
    with pytest.raises(DatabaseError, match=f"{name}: the taxonomy is damaged"):
        taxonomy.spelled(taxonomy.tree.lineage(13))


def test_a_dump_gives_the_names_that_taxdb_would():
    names = Taxonomy.at(DATA / "taxa/dump").names
    assert list(map(names, [11, 13, 31, 40, 77, 99])) == [
        ("Alpha una", "first alpha", "alphas", "Bacteria"),
        ("Alpha altera K-1", "Alpha altera K-1", "alphas", "Bacteria"),
        ("Gamma magna", "great gamma", "", "Eukaryota"),
        ("synthetic construct", "synthetic construct", "", ""),
        ("Beta sola", "Beta sola", "bacteria", "Bacteria"),
        None,
    ]


def test_a_name_that_was_added_at_the_end_is_found(tmp_path):
    write(tmp_path, {1: 1, 2: 1, 3: 1})
    names = [(1, "scientific name"), (2, "synonym"), *[(3, "synonym")] * 5, (2, "scientific name")]
    (tmp_path / "names.dmp").write_text("".join(f"{each}\t|\tlate\t|\t\t|\t{kind}\t|\n" for each, kind in names))
    assert Taxonomy.at(tmp_path).name_of(2) == "late"
