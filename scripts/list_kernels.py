"""Write kernels/ahead/kernels.json, from the kernels that `doctor` and each task's default search call.

python scripts/list_kernels.py
"""

import contextlib
import gc
import io
import json
import sys
import tempfile
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any
from unittest import mock

import gpublast
from gpublast import cli
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.doctor_steps.answers import example_profiles
from gpublast.kernels import cache, jit
from gpublast.kernels.ahead import listing

_Entries = dict[str, dict[str, Any]]  # by the names of their files in the cache
_EXAMPLES = {"protein": ("queries.fa", "proteins.fa"), "dna": ("genes.fa", "genes.fa")}


@contextlib.contextmanager
def recording(types: dict[str, Any]) -> Iterator[_Entries]:
    """Describe each kernel that runs meanwhile. That cannot wait, since an array may later be made read-only."""
    calls = {}
    link = jit.Kernel.link

    def recorded(kernel: jit.Kernel, arguments: tuple[Any, ...]) -> Any:
        call = listing.Call(kernel, arguments)
        calls[call.file_name] = listing.describe(call, types)
        return link(kernel, arguments)

    for item in gc.get_objects():
        if type(item) is jit.Kernel:
            item.loaded.clear()
    with mock.patch.object(jit.Kernel, "link", recorded):
        yield calls


def calls_of_tasks(folder: Path, types: dict[str, Any]) -> dict[str, _Entries]:
    example = files("gpublast.conf") / "example"
    databases = {
        kind: gpublast.format_database((example / subjects).read_text(), out=folder / kind)
        for kind, (_, subjects) in _EXAMPLES.items()
    }
    profiles = example_profiles(folder)
    found = {}
    for program in PROGRAMS.values():
        records = (example / _EXAMPLES[program.query_type][0]).read_text().split("\n>")
        for task in program.task_names:
            settings: dict[str, Any] = {"task": task} if "task" in program.takes else {}
            with recording(types) as found[task]:
                queries = "\n>".join(records[:8])
                database = profiles if program.searches_profiles else databases[program.subject_type]
                search = gpublast.search(queries, database, program=program.name, backend="cpu", **settings)
                search.write(io.StringIO(), "6")
    return found


def current_list() -> dict[str, Any]:
    types: dict[str, Any] = {}
    with recording(types) as calls, contextlib.redirect_stdout(sys.stderr):
        if cli.run(["doctor", "--backend", "cpu"]):
            sys.exit("doctor has found a problem")
    with tempfile.TemporaryDirectory() as folder:
        tasks = calls_of_tasks(Path(folder), types)
    for each in tasks.values():
        calls |= each
    kernels = [
        calls[name] | {"tasks": [task for task in tasks if name in tasks[task]]}
        for name in sorted(calls, key=lambda name: (-len(cache.stored_kernel(name) or b"").bit_length(), name))
    ]
    return {"kernels": kernels, "types": types}


def main() -> None:
    listed = current_list()
    kernels = ",\n".join(map(json.dumps, listed["kernels"]))
    types = ",\n".join(f"{json.dumps(name)}: {json.dumps(kind)}" for name, kind in sorted(listed["types"].items()))
    listing.LIST.write_text(f'{{"kernels": [\n{kernels}\n], "types": {{\n{types}\n}}}}\n')


if __name__ == "__main__":
    main()
