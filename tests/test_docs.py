"""The manual's examples run, what it names exists, and the reference leaves nothing out."""

import dataclasses
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import typer

import gpublast
from gpublast.blast.search_statistics import STAGES
from gpublast.cli.app import make_app
from gpublast.cli.blast.identity import COMMANDS
from gpublast.formats.tabular.columns import COLUMNS
from gpublast.stats.matrices import load_matrix
from helpers import GPUBLAST, PROTEINS, ROOT, read_fasta

PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in (*sorted(ROOT.glob("*.md")), ROOT / "conf/README.md", *sorted((ROOT / "docs").rglob("*.md")))
}
REFERENCE = "".join(text for page, text in PAGES.items() if "/reference/" in page)
SOURCES = [path for folder in ("gpublast", "kernels", "scripts", "tests") for path in (ROOT / folder).rglob("*.py")]
CHECKED_FURTHER = ("docs/recipes.md", "docs/file-format.md")  # each has a test of its own below


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", PAGES[page])


def flags_of(command):
    below = getattr(command, "commands", {})
    return {flag for parameter in command.params for flag in parameter.opts}.union(
        below, *map(flags_of, below.values())
    )


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run a page's `sh` and `python` blocks, in order and in one folder. Returns the names that its Python made."""
    shutil.copytree(ROOT / "conf/example", tmp_path / "conf/example")
    monkeypatch.chdir(tmp_path)

    def run(page):
        names, printed = {}, ""
        for language, code in blocks(page):
            if language == "python":
                exec(compile(code, page, "exec"), names)
            elif language == "sh":
                script = f'gpublast() {{ {shlex.join(GPUBLAST)} "$@"; }}\n{code}'
                done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True)
                assert done.returncode == 0, done.stderr
                printed = done.stdout + done.stderr + "".join(map(Path.read_text, tmp_path.glob("*.tsv")))
            elif language == "text" and printed:  # what the block before it printed or wrote
                assert code in printed
        return names

    return run


@pytest.mark.thorough
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in CHECKED_FURTHER and {"sh", "python"} & dict(blocks(page)).keys()]
)
def test_examples_run_and_print_what_is_shown(run_page, page):
    run_page(page)


@pytest.mark.thorough
def test_the_recipes(run_page):
    names = run_page("docs/recipes.md")
    assert len(names["matches"]) > 2
    assert list(names["genes"].strand) == ["+", "-"]
    assert Path("merged.tsv").read_text() == Path("hits.tsv").read_text()

    one, other = (letters for _, letters in read_fasta(PROTEINS)[:2])
    a, b = {"a1": one, "a2": other, "part": other[20:]}, {"b1": one, "copy": one, "b2": other}
    pairs = names["reciprocal_best_hits"](a, b)[["a", "b", "tied"]]
    assert sorted(pairs.itertuples(index=False)) == [("a1", "b1", True), ("a1", "copy", True), ("a2", "b2", False)]


def test_plain_h5py_reads_every_record_and_searches_the_fm_index(run_page):
    names, records = run_page("docs/file-format.md"), read_fasta(PROTEINS)
    assert names["records"] == records
    letters = "-".join(letters for _, letters in records)
    assert names["positions"] == [match.start() for match in re.finditer("GKST", letters)] != []


def test_commands_that_are_shown_but_not_run_have_their_flags(cli):
    ours = typer.main.get_command(make_app()).commands
    for page, text in PAGES.items():
        for command, line in re.findall(r"(?m)(?:^\$ (?:\w+=\S+ )?|`)gpublast (\w+)([^`\n]*)", text):
            known = re.findall(r"-[\w-]+", cli(command, "-h").out) if command in COMMANDS else flags_of(ours[command])
            assert not set(re.findall(r"[ \[](--?[a-z][\w-]*)", line)) - set(known), (page, command)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"(?:\]\(|src=\")([^):#\"]*)#?([\w-]*)[)\"]", PAGES[page]):
        target = (ROOT / page).parent / file if file else ROOT / page
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text(errors="replace"))
        anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
        assert not anchor or anchor in anchors, (file, anchor)


def test_the_source_that_the_manual_names_exists():
    for page, text in PAGES.items():
        for name, file in re.findall(r"(?:`(?:\w+\.)?(\w+)` in `|`|python )([\w/]+\.py)\b", text):
            found = [path for path in SOURCES if str(path).endswith(f"/{file}")]
            assert file == "starts.py" or any(name in path.read_text() for path in found), (page, name, file)


def test_the_pages_that_the_source_names_exist():
    assert not {page for path in SOURCES for page in re.findall(r"docs/[\w/-]+\.md", path.read_text())} - PAGES.keys()


def test_reference_has_each_setting_and_blasts_name_for_it():
    rows = "".join(re.findall(r"(?m)^\| `[^|]*", PAGES["docs/reference/settings.md"]))
    for field in dataclasses.fields(gpublast.Settings):
        blast = field.metadata["blast"]
        note = r" \*" if blast is None else "" if blast == f"-{field.name}" else f" (`{blast}`)"
        assert f"`{field.name}`{note}" in rows


def test_reference_names_every_command_flag_stage_column_and_public_name():
    settings = {"--" + field.name.replace("_", "-") for field in dataclasses.fields(gpublast.Settings)}
    commands = typer.main.get_command(make_app()).commands
    flags = {flag for command in commands.values() for flag in flags_of(command) if flag.startswith("--")} - settings
    named = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))))
    assert not {*commands, *flags, *STAGES, *COLUMNS, *gpublast.__all__, *gpublast.Hit._fields} - named


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "conf/matrices").glob("*.txt")))
def test_reference_has_each_matrixs_defaults(name):
    matrix = load_matrix(name)
    assert f"| {name} | {matrix.gap_open} | {matrix.gap_extend} | {matrix.threshold} | {matrix.window} |" in REFERENCE
