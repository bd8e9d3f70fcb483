"""The docs' examples run, their links lead somewhere, and the reference leaves nothing out."""

import dataclasses
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import typer

import gpublast
from gpublast.cli.app import make_app
from gpublast.pipeline.tally import STAGES
from gpublast.report.tabular import COLUMNS
from gpublast.scoring.matrices import load_matrix
from helpers import GPUBLAST, PROTEINS, ROOT, read_fasta

PAGES = [ROOT / "README.md", ROOT / "conf/README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ["guide", "translated", "psiblast", "architecture", "databases", "fm-index", "map", "align", "matrices"]
EXAMPLES += ["formats", "taxonomy", "reads", "overlap", "compare", "fast", "long-jobs"]
REFERENCE = (ROOT / "docs/reference.md").read_text()


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run a page's Python, and its shell blocks that start with gpublast or gzip, in order and in one folder."""
    shutil.copytree(ROOT / "conf/example", tmp_path / "conf/example")
    monkeypatch.chdir(tmp_path)

    def run(page):
        names, printed = {}, ""
        for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text()):
            if language == "python":
                exec(compile(code, page, "exec"), names)
            elif language == "sh" and code.startswith(("gpublast ", "gzip ")):
                script = f'gpublast() {{ {shlex.join(GPUBLAST)} "$@"; }}\n{code}'
                done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
                assert done.returncode == 0, done.stderr
                printed = done.stdout + done.stderr + "".join(map(Path.read_text, tmp_path.glob("*.tsv")))
            elif language == "text" and printed:  # what the block before it printed or wrote
                assert code in printed
        return names

    return run


@pytest.mark.thorough
@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run_and_print_what_is_shown(run_page, page):
    run_page(f"{page}.md")


def test_reciprocal_best_hits_keep_ties(run_page):
    one, other = (letters for _, letters in read_fasta(PROTEINS)[:2])
    a, b = {"a1": one, "a2": other, "part": other[20:]}, {"b1": one, "copy": one, "b2": other}
    pairs = run_page("web.md")["reciprocal_best_hits"](a, b)[["a", "b", "tied"]]
    assert sorted(pairs.itertuples(index=False)) == [("a1", "b1", True), ("a1", "copy", True), ("a2", "b2", False)]


def test_plain_h5py_reads_every_record(run_page):
    assert run_page("format.md")["records"] == read_fasta(PROTEINS)


def test_plain_h5py_searches_the_fm_index(run_page):
    letters = "-".join(letters for _, letters in read_fasta(PROTEINS))
    assert run_page("fm-format.md")["positions"] == [match.start() for match in re.finditer("GKST", letters)] != []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text(errors="replace"))
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], (file, anchor)


@pytest.mark.parametrize("field", dataclasses.fields(gpublast.Settings), ids=lambda field: field.name)
def test_reference_has_each_setting_in_every_spelling(field):
    flag = "--" + field.name.replace("_", "-")
    assert f"| `{field.name}` | `{flag}` | `{field.metadata['blast'] or flag}` |" in REFERENCE


def test_reference_names_every_flag_stage_and_public_name():
    commands = typer.main.get_command(make_app()).commands
    flags = {flag for command in commands.values() for p in command.params for flag in p.opts if flag[0] == "-"}
    named = set(re.findall(r"`(?:gpublast )?([\w-]+)", REFERENCE))
    assert not {*commands, *flags, *STAGES, *gpublast.__all__, *gpublast.Hit._fields} - named


def test_every_column_is_described():
    assert not COLUMNS.keys() - set(re.findall(r"`(\w+)`", (ROOT / "docs/formats.md").read_text()))


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "conf/matrices").glob("*.txt")))
def test_reference_has_each_matrixs_defaults(name):
    matrix = load_matrix(name)
    assert f"| {name} | {matrix.gap_open} | {matrix.gap_extend} | {matrix.threshold} | {matrix.window} |" in REFERENCE
