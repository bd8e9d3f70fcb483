#!/usr/bin/env python3
"""Check gpublast on this machine's GPUs, and time it there. It runs from a clone with no install and no network.

Each part takes under eight minutes, and leaves its result in PART.json. An error on a device stops it with the
traceback, and never falls back to the CPU. It exits with 1 if a part fails or an answer is wrong. A speed that is below
its bar is only marked.
"""

import argparse
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PARTS = {
    "compile": "compile every kernel, side by side, and check each device's known answers",
    "tests": "run the tests that are marked gpu",
    "kernels": "time each kernel by CUDA events",
    "proteins": "race cuda and auto against cpu: blastp, titin, psiblast and --exhaustive",
    "proteome": "the same for the largest searches: a proteome, by blastp and tblastn, and blastx",
    "dna": "the same for the translated and DNA searches, against a chromosome",
}
_LIMIT_SECONDS = 470
_NEEDED = ("numpy", "numba", "h5py", "lmdb", "rich", "xopen", "xxhash", "pytest")
_NEEDED_FOR_CUDA = {"cupy": "cupy-cuda13x", "numba_cuda": "numba-cuda"}


def parse_options(words: list[str]) -> argparse.Namespace:
    listed = "".join(f"\n  {name:10}{what}" for name, what in PARTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"parts:{listed}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the default is all of them, in order")
    parser.add_argument("--out", type=Path, default=Path("gpu-check"), help="the folder for the results")
    parser.add_argument("--wheels", type=Path, help="a folder of wheels that this Python lacks; they are not kept")
    parser.add_argument("--backend", choices=["cuda", "emulated"], default="cuda", help="emulated is a rehearsal")
    parser.add_argument("--devices", help="such as 0,2; the default is all that are visible")
    parser.add_argument("--proteins", type=Path, help="a FASTA file, such as Swiss-Prot, to be the protein database")
    parser.add_argument(
        "--scale", type=float, help="of the data: 1 for 16 cores, less for fewer, and 0.002 if emulated"
    )
    parser.add_argument("--blast", action="store_true", help="race the BLAST+ that is on PATH too")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(words)
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}: choose from {', '.join(PARTS)}")
    if options.scale is not None and not 0 < options.scale <= 1:
        parser.error("--scale must be above 0, and at most 1")
    if options.blast and not shutil.which("makeblastdb"):
        parser.error("--blast needs BLAST+ on PATH")
    if options.wheels and not any(options.wheels.glob("*.whl")):
        parser.error(f"{options.wheels} has no wheels")
    return options


def environment_for(options: argparse.Namespace, site: Path) -> dict[str, str]:
    """That of the parts. It stops if they would lack a package."""
    if options.wheels:
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-index"]
        subprocess.run([*install, "--no-deps", "--target", site, *options.wheels.glob("*.whl")], check=True)
        sys.path.insert(0, str(site))
        # Python runs no .pth file of a folder on PYTHONPATH, and numba-cuda needs its own to replace numba.cuda.
        (site / "sitecustomize.py").write_text(f"import site\nsite.addsitedir({str(site)!r})\n")
    packages = {name: name for name in _NEEDED} | (_NEEDED_FOR_CUDA if options.backend == "cuda" else {})
    if missing := " ".join(package for name, package in packages.items() if not importlib.util.find_spec(name)):
        version = "{}.{}".format(*sys.version_info)
        raise SystemExit(
            f"gpu_check: this Python lacks {missing}. On a machine that has a network, run\n"
            f"  pip download --no-deps --only-binary :all: --python-version {version} --dest wheels {missing}\n"
            "and then bring that folder here, and add --wheels wheels"
        )
    paths = [str(ROOT), str(site), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = {"PYTHONPATH": os.pathsep.join(paths), "GPUBLAST_STRICT_DEVICES": "1", "PYTHONUNBUFFERED": "1"}
    variables["GPUBLAST_BACKEND"] = options.backend
    return os.environ | variables | ({"GPUBLAST_DEVICES": options.devices} if options.devices else {})


def save(path: Path, result: dict[str, Any]) -> None:
    path.write_text(json.dumps(result, indent=2) + "\n")


def run_here(part: str, options: argparse.Namespace) -> None:
    """The result is saved after each step, so a part that is stopped keeps what it had."""
    path = options.out / f"{part}.json"
    result = dict[str, Any]()
    try:
        import gpu_check_parts

        for name, finding in gpu_check_parts.findings(part, options):
            result[name] = finding
            print(f"{name}: {json.dumps(finding)}")
            save(path, result)
    except Exception:
        save(path, result | {"error": traceback.format_exc()})
        raise


def run_apart(part: str, options: argparse.Namespace, words: list[str], environment: dict[str, str]) -> bool:
    """In a process of its own, so that a kernel that hangs or crashes still leaves a result."""
    path = options.out / f"{part}.json"
    start = time.monotonic()
    save(path, {})
    command = [sys.executable, __file__, "--inside", *words]
    with subprocess.Popen(command, env=environment | {"GPU_CHECK_PART": part}, start_new_session=True) as process:
        try:
            status = "failed" if process.wait(_LIMIT_SECONDS) else "passed"
        except subprocess.TimeoutExpired:
            status = "out of time; try a smaller --scale"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    seconds = round(time.monotonic() - start, 1)
    save(path, {"status": status, "seconds": seconds, "backend": options.backend} | json.loads(path.read_text()))
    print(f"== {part}: {status}, in {seconds:.0f} s ({path})", flush=True)
    return status == "passed"


def main(words: list[str]) -> int:
    options = parse_options(words)
    if options.inside:
        run_here(os.environ["GPU_CHECK_PART"], options)
        return 0
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as site:
        environment = environment_for(options, Path(site))
        return int(not all(run_apart(part, options, words, environment) for part in options.parts or PARTS))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
