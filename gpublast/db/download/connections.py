"""Work on several of a server's files at once."""

import collections
import logging
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from gpublast.remote.stopping import Stop
from gpublast.remote.transfer import Unavailable

Progress = Callable[[str, int, int | None], None]

_File = TypeVar("_File")
_Result = TypeVar("_Result")
_REPORT_EVERY_SECONDS = 0.2
_log = logging.getLogger("gpublast")


class Connections:
    """A thread for each connection. Progress and results reach the caller on its own thread."""

    def __init__(self, count: int, progress: Progress | None) -> None:
        self.count = count
        self.stop = Stop()  # set when the work under way is to be dropped
        self._progress = progress
        self._steps: dict[str, tuple[int, int | None]] = {}

    def report(self, step: str, done: int, total: int | None) -> None:
        """Note how far a step has come. Raise CancelledError if it is to be dropped."""
        self._steps[step] = done, total
        self.stop.check()

    def each(self, work: Callable[[_File], _Result], files: Iterable[_File], take: Callable[[_Result], None]) -> None:
        """Do the work for each file, and pass on each result as it comes. The first error stops the rest."""
        waiting = collections.deque(files)
        running: dict[Future[_Result], _File] = {}
        self.stop.clear()
        with ThreadPoolExecutor(self.count, thread_name_prefix="gpublast") as pool:
            try:
                while waiting or running:
                    while waiting and len(running) < self.count:
                        file = waiting.popleft()
                        running[pool.submit(work, file)] = file
                    ended = wait(running, _REPORT_EVERY_SECONDS, FIRST_COMPLETED).done
                    self._pass_on_progress()
                    for future in ended:
                        file = running.pop(future)
                        if isinstance(future.exception(), Unavailable) and running:
                            self.count = len(running)  # a server may allow each client only so many
                            waiting.appendleft(file)
                            _log.warning("%s; going on with fewer connections", future.exception())
                        else:
                            take(future.result())
            finally:
                self.stop.set()
                for future in running:
                    if not future.exception():
                        take(future.result())

    def _pass_on_progress(self) -> None:
        for step in list(self._steps):
            done, total = self._steps.pop(step)
            if self._progress:
                self._progress(step, done, total)
