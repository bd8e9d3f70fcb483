"""Start the processes that compile. numba compiles in Python, under one lock, so threads would not help."""

import os
import subprocess
import sys
import threading
from pathlib import Path


def start_module(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """Run a module of this very copy of gpublast in silence. It imports nothing from the working folder."""
    paths = [str(Path(sys.modules["gpublast"].__path__[0]).parent), *filter(None, sys.path)]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
    )


def end_with_parent() -> None:
    """In a process that `start_module` started, exit as soon as the parent has, however that ends."""

    def watch() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
