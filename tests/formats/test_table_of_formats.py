"""All that concerns a format follows from its row in the table."""

import io
import subprocess
import sys

import pytest

import gpublast
from gpublast import formats
from gpublast.formats.finisher import BlankFiller, blank, verbatim
from gpublast.formats.writer import Writer
from helpers import DATA, QUERIES

TAXA = DATA / "taxa"


class Numberer(BlankFiller):
    count = 0

    def fill(self, label):
        self.count += 1
        return f"{label}{self.count}"


class NumberedWriter(Writer):
    finisher = Numberer

    def text(self, block, is_first):
        return (f"{blank('query')}\n" for _ in block.queries)


@pytest.mark.parametrize("row", formats.FORMATS, ids=lambda row: row.name)
def test_each_row_has_a_writer_and_a_name_of_its_own(row):
    assert issubclass(row.writer_class(), Writer)
    assert formats.format_of(f" {row.name.upper()} ") is row


def test_a_new_row_reaches_help_errors_shards_and_the_page(cli, example_db, monkeypatch):
    row = formats.Format("numbered", "numbered queries", "writer:NumberedWriter", "txt", "Numbers")
    monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, row])
    monkeypatch.setattr("gpublast.formats.writer.NumberedWriter", NumberedWriter, raising=False)
    assert "numbered (numbered queries)" in formats.outfmt_help()
    assert formats.downloads()[-1] == {"label": "Numbers", "outfmt": "numbered", "program": None}
    search = "search", "--db", example_db, "--query", QUERIES, "--outfmt"
    cli(*search, "other").refused(1, "or numbered")
    for shard in (1, 2):
        cli(*search, "numbered", "--shard", f"{shard}/2", "--out", shard)
    count = QUERIES.read_text().count(">")
    assert cli("merge", 1, 2).out.split() == [f"query{n + 1}" for n in range(count)]


def test_the_table_imports_no_writer():
    code = (
        "import sys, gpublast.formats; print([name for name in sys.modules if 'formats.' in name or name == 'numpy'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_lca_is_a_format(cli):
    search = "search", "--db", TAXA / "p", "--query", TAXA / "protein-query.fa", "--taxonomy", TAXA / "dump"
    assert cli(*search, "--outfmt", "lca").out == cli(*search, "--lca").out != ""


def test_a_users_text_is_never_taken_for_a_blank():
    Numberer(file := io.StringIO()).write(blank("n") + verbatim("a\0b\n"))
    assert file.getvalue() == "n1a\0b\n"


def test_titles_that_look_like_comments_are_not_counted_as_rounds():
    protein = "MKWVTFISLLFLFSSAYSRGVFRRDAHKSEVAHRFKDLGE"
    titles = ["# BLAST processed 77 queries", "# Iteration: 5"]
    gpublast.search([protein], dict.fromkeys(titles, protein), program="psiblast").write(
        text := io.StringIO(), "7 stitle"
    )
    *_, one, other, last = text.getvalue().splitlines()
    assert sorted([one, other]) == titles
    assert last == "# BLAST processed 1 queries"
