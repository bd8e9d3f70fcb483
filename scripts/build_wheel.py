"""Build a wheel that carries the CPU's kernels, compiled for each instruction set of this platform.

python scripts/build_wheel.py [--out dist] [--instruction-sets avx2,avx512vbmi]

The kernels are for this Python's version, this numba and this llvmlite, so the wheel requires exactly those.
"""

import argparse
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from gpublast.execution.limits import compiling_processes
from gpublast.kernels import cache
from gpublast.kernels.ahead.listing import listed_calls
from gpublast.kernels.ahead.side_by_side import compile_all
from gpublast.kernels.instruction_sets import InstructionSet, platform_sets

_ROOT = Path(__file__).resolve().parents[1]
_FOLDERS = "gpublast", "kernels", "conf"
_FILES = "pyproject.toml", "README.md", "LICENSE"


def copy_kernels(folder: Path) -> None:
    """Compile what the cache lacks for this process's instruction set, and copy it all to a folder."""
    compile_all(compiling_processes())
    folder.mkdir(parents=True)
    for call in listed_calls():
        code = cache.stored_kernel(call.file_name) or call.kernel.compile(call.arguments)
        cache.write_whole(folder / call.file_name, code)


def add_kernels(target: InstructionSet, source: Path) -> None:
    """A kernel's source reads the instruction set as it is imported, so each set needs a process of its own."""
    print(f"Compiling for {target.name}", flush=True)
    folder = source / "kernels" / cache.SHIPPED.name / cache.folder_name(target)
    variables = {"NUMBA_CPU_NAME": target.model, "NUMBA_CPU_FEATURES": target.features}
    run_with(source, __file__, "--copy-kernels", folder, **variables)


def run_with(source: Path, *script: str | Path, **variables: str) -> None:
    """Run a script on the copy of gpublast that goes into the wheel."""
    subprocess.run([sys.executable, *script], env=os.environ | variables | {"PYTHONPATH": str(source)}, check=True)


def pin_compiler(project: Path) -> None:
    """Or an install would take a later release of numba, and pass over every kernel."""
    pins = ", ".join(f'"{name}=={importlib.metadata.version(name)}"' for name in ("numba", "llvmlite"))
    project.write_text(re.sub(r'"numba>=[^"]*"', pins, project.read_text()))


def build(targets: list[InstructionSet], out: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        source = Path(name)
        for folder in _FOLDERS:
            shutil.copytree(_ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
        for file in _FILES:
            shutil.copy(_ROOT / file, source)
        pin_compiler(source / "pyproject.toml")
        run_with(source, _ROOT / "scripts" / "list_kernels.py")  # which also checks this machine's answers
        for target in targets:
            add_kernels(target, source)
        tags = "--python-tag cp{}{} --plat-name {}".format(*sys.version_info[:2], sysconfig.get_platform())
        pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", str(out)]
        subprocess.run([*pip, f"--config-settings=--build-option={tags}", source], check=True)


def main() -> None:
    sets = {each.name: each for each in platform_sets()}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("dist"), help="the folder for the wheel")
    parser.add_argument("--instruction-sets", default=",".join(sets), help="some of %(default)s")
    parser.add_argument("--copy-kernels", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    names = dict.fromkeys(arguments.instruction_sets.split(","))
    if unknown := names - sets.keys():
        parser.error(f"this platform has {', '.join(sets)}, and no {', '.join(sorted(unknown))}")
    if arguments.copy_kernels:
        copy_kernels(arguments.copy_kernels)
    else:
        build([sets[name] for name in names], arguments.out)


if __name__ == "__main__":
    main()
