import pytest

from gpublast.seqio.deflines import Defline, as_stored, from_stored, header_of, parse_header
from gpublast.seqio.seqids import from_fasta, parse_ids, parse_words


@pytest.mark.parametrize(
    ("word", "protein", "dna"),
    [  # as makeblastdb 2.17 reads them
        ("ab123456.1", "lcl|AB123456.1", "dbj|ab123456.1|"),
        ("WP_000000001.1", "ref|WP_000000001.1|", "lcl|WP_000000001.1"),
        ("NZ_ABCD01000001", "lcl|NZ_ABCD01000001", "ref|NZ_ABCD01000001|"),
        ("A0A024R161", "sp|A0A024R161|", "lcl|A0A024R161"),
        ("GC623444", "gb|GC623444|", "gb|GC623444|"),
        ("SRA:a7514618", "lcl|SRA:a7514618", "gnl|SRA|a7514618"),
        ("3869-AFR", "pdb|3869|AFR", "pdb|3869|AFR"),
        ("abc|123", "gnl|abc|123", "gnl|abc|123"),
        ("PQ123456.1", "lcl|PQ123456.1", "gb|PQ123456.1|"),
        ("QK123456.1", "lcl|QK123456.1", "emb|QK123456.1|"),
        ("XAB12345.1", "gb|XAB12345.1|", "lcl|XAB12345.1"),
        ("1234", "lcl|1234", "lcl|1234"),
    ],
)
def test_a_bare_word(word, protein, dna):
    assert [parse_ids(word, molecule)[0].fasta for molecule in ("protein", "dna")] == [protein, dna]


@pytest.mark.parametrize("word", ["gi|x", "ab|c|d", "gb|A.x|", "pdb|1", "pat|US|1", "gnl|db", "sp||", "x" * 80, "é|ü"])
def test_what_blast_would_refuse_is_kept_whole_as_a_local_id(word):
    (seqid,) = parse_ids(word)
    assert (seqid.kind, seqid.accession, from_fasta(seqid.fasta)) == ("lcl", word, seqid)


@pytest.mark.parametrize("header", ["", "a", "a  b\tc", "gi|1|pdb|4ABC| t\x01lcl|P12345\x01gnl|dbSNP|rs1|x y", "\x01"])
def test_deflines_survive_storing(header):
    for deflines in (parse_header(header, "protein"), [Defline((), header)]):
        deflines = [each._replace(taxid=3, leaf_taxids=(4, 5)) for each in deflines]
        assert from_stored(as_stored(deflines), header_of(deflines)) == deflines


@pytest.mark.parametrize("usual", ["sp|P01013.2|OVAX_CHICK", "gi|5|ref|NP_000001.1|", "gi|5|gb|AAA00001|A", "P01013"])
@pytest.mark.parametrize("other", ["", "|", ".0", ".01", "gi|6", "gi|07|sp|P01014|", "gi|8|gb|A|gi", "gi|8|gb|A|gi|9"])
def test_a_block_of_words_is_parsed_as_each_word_is(usual, other):
    for words in ([usual, usual + other], [usual, other or usual]):
        assert parse_words(words, "protein") == [parse_ids(word, "protein") for word in words]
