"""The cases of blastdbcmd and blastdb_aliastool, which a script runs with BLAST+ and the tests run with gpublast."""

import re
import shlex
import shutil
import tomllib
from collections.abc import Callable
from pathlib import Path

from helpers import DATA

FOLDER = DATA / "blastdb"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())
# The time at which an alias or a list was made. A binary list's size and that text's length follow from the day.
_NOW = re.compile(r"(?<=Alias file created ).*|(?<=\nCreate Date: ).*")
_NOW_IN_LIST = re.compile(r"(?s)\A\0.{8}(.*?)[\x15\x16]\w{3} [1-9]\d?, \d{4}  \d\d:\d\d [AP]M")


def set_up(folder: Path) -> None:
    for source in (DATA / "taxa", DATA / "volumes", DATA / "taxa/blast", FOLDER):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    (folder / "copy").mkdir()
    for path in folder.glob("p4.*"):
        shutil.copy(path, folder / "copy")


def outcome(case: str, folder: Path, run: Callable[[list[str]], tuple[int, str, str]]) -> dict[str, object]:
    """Run a case's commands, and return what they printed and wrote. Of an error or a warning, the words are ours."""
    before = _stamps(folder)
    results = []
    for line in case.split(" && "):
        code, out, err = run(shlex.split(line))
        is_plain = not code and all(each.startswith(("Created", "Converted")) for each in err.splitlines())
        results.append([code, _NOW.sub("NOW", out.replace(str(folder), "HERE")), err if is_plain else bool(err)])
    written = sorted(path for path, _ in _stamps(folder) - before if not path.name.endswith("-lock"))
    files = {path.name: _NOW.sub("NOW", path.read_bytes().decode("latin-1"), count=1) for path in written}
    return {"results": results, "files": {name: _NOW_IN_LIST.sub(r"\1NOW", text) for name, text in files.items()}}


def _stamps(folder: Path) -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in folder.iterdir()}
