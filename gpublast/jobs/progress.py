"""How far a job has come: a bar on a terminal, or plain lines in a log."""

import contextlib
import datetime
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator

from gpublast.errors import GpublastError

Poll = Callable[[], tuple[float, float | None]]  # the work that is done, and all of it if that is known

_BAR_AFTER_SECONDS = 1.0
_BAR_EVERY_SECONDS = 0.25
_FIRST_LINE_SECONDS = 2.0
_LINE_EVERY_SECONDS = 60.0
_log = logging.getLogger("gpublast")


@contextlib.contextmanager
def showing_progress(poll: Poll, unit: str, is_verbose: bool, writes_stdout: bool) -> Iterator[None]:
    """Show the progress that `poll` gives, from another thread. No bar goes on a terminal that shows the results."""
    has_bar = sys.stderr.isatty() and not (writes_stdout and sys.stdout.isatty())
    if not (has_bar or is_verbose):
        yield
        return
    gauge = _Gauge(poll, unit)
    stop = threading.Event()
    thread = threading.Thread(target=_watch, args=(_bar if has_bar else _lines, gauge, stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(0.3)
    if is_verbose:
        _log.info("100%% done in %s", _clock(time.monotonic() - gauge.started))


class _Gauge:
    def __init__(self, poll: Poll, unit: str) -> None:
        self._poll = poll
        self._unit = unit
        self.started = time.monotonic()
        self._first: tuple[float, float] | None = None  # work that a resumed job began with has no part in the rate
        self._done = 0.0

    def read(self) -> tuple[float | None, str]:
        """Return the fraction that is done, and words for the rate and the time left."""
        done, total = self._poll()
        self._done = max(self._done, done)
        now = time.monotonic()
        self._first = self._first or ((now, done) if done else None)
        words = [f"{self._done:,.0f}{f' of {total:,.0f}' if total else ''} {self._unit}"]
        if self._first and self._done > self._first[1]:
            rate = (self._done - self._first[1]) / (now - self._first[0])
            words.append(f"{rate:,.{0 if rate >= 10 else 2}f} a second")
            words += [f"{_clock(max(total - self._done, 0) / rate)} left"] if total else []
        return min(self._done / total, 1) if total else None, ", ".join(words)


def _watch(show: Callable[[_Gauge, threading.Event], None], gauge: _Gauge, stop: threading.Event) -> None:
    with contextlib.suppress(GpublastError, OSError):  # the job itself reports what is wrong with its input
        show(gauge, stop)


def _lines(gauge: _Gauge, stop: threading.Event) -> None:
    """Log the progress often at first, and then once a minute."""
    if stop.wait(_FIRST_LINE_SECONDS / 2):
        return
    gauge.read()
    seconds = _FIRST_LINE_SECONDS / 2
    while not stop.wait(seconds):
        share, words = gauge.read()
        _log.info("%s%s", "" if share is None else f"{share:.0%} done: ", words)
        seconds = min(2 * seconds, _LINE_EVERY_SECONDS)


def _bar(gauge: _Gauge, stop: threading.Event) -> None:
    if stop.wait(_BAR_AFTER_SECONDS):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = BarColumn(20), TaskProgressColumn(), "{task.description}"
    options = {"transient": True, "redirect_stdout": False, "auto_refresh": False}
    with Progress(*columns, console=Console(stderr=True), **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task("", total=None)
        while not stop.is_set():
            share, words = gauge.read()
            bar.update(task, total=None if share is None else 1, completed=share, description=words, refresh=True)
            stop.wait(_BAR_EVERY_SECONDS)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e9))))
