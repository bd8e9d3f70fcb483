"""Taxid maps and lists of ids, as people make them."""

from pathlib import Path

import pytest

from helpers import QUERIES, as_fasta, read_fasta

LETTERS = read_fasta(QUERIES)[0][1]
IDS = ["KAB12345.1", "s2", "s3", "a,b"]
MAPS = {
    "another version": "KAB12345.2 7\ns2 9606\n",
    "no version": "KAB12345\t7\ns2\t9606\ns3\t\n",
    "csv with a title": 'Strains of 2026,\n,\n"accession","taxid"\n"KAB12345.1","7"\ns2,"9,606"\ns3,NA\nTotal,9613\n',
    "other labels": "Protein;Organism\nKAB12345.1;7\ns2;9606\n",
    "from a data frame": ",taxid,id\n0,7.0,KAB12345.1\n1,9606.0,s2\n2,,s3\n",
    "accession2taxid": "accession\taccession.version\ttaxid\tgi\nKAB12345\tKAB12345.1\t7\t55\ns2\ts2.1\t9606\t56\n",
    "aligned, with names": "# id  taxid\nKAB12345.1     7  Azorhizobium\n>s2         9606  human\n",
}


@pytest.fixture
def formatdb(cli):
    Path("in.fa").write_text(as_fasta([(name, LETTERS) for name in IDS]))

    def run(text):
        Path("map").write_text(text)
        return cli("formatdb", "in.fa", "--out", "db", "--parse-seqids", "--taxid-map", "map")

    return run


@pytest.fixture
def chosen(cli, formatdb):
    formatdb("KAB12345.1 7\ns2 9606\ns3 562\n")

    def run(flag, text):
        Path("list").write_text(text)
        flags = [flag, "list", *["--no-taxid-expansion"] * ("taxid" in flag), "--outfmt", "6 sacc"]
        return cli("search", "--db", "db", "--query", "-", "--max-hsps", 1, *flags, stdin=LETTERS.encode())

    return run


@pytest.mark.parametrize("form", MAPS)
def test_a_map_in_every_form(cli, formatdb, form):
    assert "map has no taxid for 2 of the sequences, such as s3" in formatdb(MAPS[form]).err
    assert cli("blastdbcmd", "-db", "db", "-entry", "all", "-outfmt", "%T").out.split() == ["7", "9606", "0", "0"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s2 9606\ns3 human\n", "line 2: expected an id and a taxid"),
        ("s2 96o6\ns3 562\n", "line 1: expected an id and a taxid"),
        ("s2,9,606\n", "line 1: expected an id and a taxid"),
        ("s2 9606\ns2 562\n", "line 2: s2 has taxid 562 here, and 9606 on an earlier line"),
        ("nobody 1\n", "none of its ids"),
        ("s2\ns3\n", "no line has an id and a taxid"),
    ],
)
def test_an_unclear_map_is_refused(formatdb, text, cause):
    formatdb(text).refused(1, "map", cause)


@pytest.mark.parametrize(
    "text",
    ["s2,s3\n", "s2, s3\n", "s2;s3;\n", '"s2"\n"s3"\n', ">s2 like KAB12345\n>s3\n", "id,like\ns2,KAB12345\ns3,\n"],
)
def test_a_list_of_ids_in_every_form(chosen, text):
    done = chosen("--seqidlist", text)
    assert (sorted(done.out.split()), done.err) == (["s2", "s3"], "")
    assert sorted(chosen("--negative-seqidlist", text).out.split()) == ["KAB12345", "a,b"]


def test_an_id_with_a_comma_stays_whole_and_one_that_is_absent_is_named(chosen):
    done = chosen("--seqidlist", "a,b\nnobody\n")
    assert done.out == "a,b\n"
    assert "lacks 1 of the list's ids, such as nobody" in done.err


@pytest.mark.parametrize(
    "text", ["9606,562\n", "taxid\n9606.0\n562.0\n", "txid9606; txid562\n", "reads\tTax ID\n7\t9606\n7\t562\nTotal\t\n"]
)
def test_a_list_of_taxids_in_every_form(chosen, text):
    assert sorted(chosen("--taxidlist", text).out.split()) == ["s2", "s3"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("562\n9,606\n", "one taxid or several"),
        ("562\n#VALUE!\n", "'#VALUE!' is not a taxid"),
        ("taxid,name\nNA,human\n562,coli\n", "nothing in column 1"),
    ],
)
def test_a_list_that_would_lose_a_taxon_is_refused(chosen, text, cause):
    chosen("--taxidlist", text).refused(1, "list, line 2", cause)
