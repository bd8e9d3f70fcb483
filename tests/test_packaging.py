import fnmatch
import tomllib

from helpers import ROOT


def test_every_file_of_the_package_is_installed():
    """An editable install finds a folder that the list lacks, and so hides the gap."""
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    data = setuptools["package-data"]
    for package, folder in setuptools["package-dir"].items():
        for path in (ROOT / folder).rglob("[!.]*"):
            if path.is_file() and "__pycache__" not in path.parts:
                name = ".".join([package, *path.relative_to(ROOT / folder).parts[:-1]])
                assert name in setuptools["packages"]
                patterns = ["*.py", *data["*"], *data.get(name, ())]
                assert any(fnmatch.fnmatch(path.name, pattern) for pattern in patterns), path
