"""The rules of the source's layout that the import contracts in pyproject.toml cannot state."""

import ast
import collections
import graphlib

import pytest

from helpers import ROOT

MOST_MODULES = 20


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module, by the name that it is imported under."""
    trees = {}
    for folder, package in (("gpublast", "gpublast"), ("kernels", "gpublast.kernels"), ("conf", "gpublast.conf")):
        for path in (ROOT / folder).rglob("*.py"):
            name = ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts])
            trees[name.removesuffix(".__init__")] = ast.parse(path.read_text())
    return trees


def imported_by(tree, modules):
    """Imports under TYPE_CHECKING and inside functions count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def private_names_used(tree):
    """Yield the underscore names that a module imports, or reaches on any object but `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if is_private(alias.name))
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            is_documented = ast.unparse(node) == "os._exit" or node.attr in ("_asdict", "_fields", "_make", "_replace")
            if ast.unparse(node.value) not in ("self", "cls") and not is_documented:
                yield ast.unparse(node)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_there_is_no_import_cycle(modules):
    imports = {(name, other) for name, tree in modules.items() for other in imported_by(tree, modules)}
    graph = collections.defaultdict(set)
    for name, other in imports:
        graph[other].add(name)
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError lists the modules of a cycle


def test_no_folder_has_too_many_modules():
    paths = [path for folder in ("gpublast", "kernels") for path in (ROOT / folder).rglob("*.py")]
    counts = collections.Counter(path.parent for path in paths if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_the_command_line_and_the_server_use_no_private_name(modules):
    clients = {name: tree for name, tree in modules.items() if name.startswith(("gpublast.cli", "gpublast.web"))}
    assert len(clients) > 30
    assert [(name, used) for name, tree in clients.items() for used in private_names_used(tree)] == []


def test_a_reach_into_a_private_name_is_seen():
    source = "from a import _b\nself._mine.x = self._job._run\ndatabase._store\nos._exit(0)"
    assert set(private_names_used(ast.parse(source))) == {"_b", "self._job._run", "database._store"}
