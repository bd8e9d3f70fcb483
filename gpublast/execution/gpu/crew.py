"""Threads for tasks that must start at once, however many are running.

A `ThreadPoolExecutor` loses count of its idle threads when a task starts the next, and then adds one for most tasks.
"""

import queue
import threading
from collections.abc import Callable

_IDLE_SECONDS = 1  # Python cannot exit before the threads have, and nothing may be left to dismiss them


class Crew:
    def __init__(self) -> None:
        self._tasks = queue.SimpleQueue[Callable[[], None] | None]()
        self._idle = threading.Semaphore(0)  # counts the threads that no task has been promised
        self._is_dismissed = False

    def start(self, task: Callable[[], None]) -> None:
        """The task must catch its own errors."""
        if self._is_dismissed:
            raise RuntimeError("no task can start once the search is over")
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name="gpublast").start()
        self._tasks.put(task)

    def dismiss(self) -> None:
        """Let each thread end, once the tasks so far have."""
        self._is_dismissed = True
        self._tasks.put(None)

    def _work(self) -> None:
        while task := self._next_task():
            task()
            del task  # it may hold a device's memory
            self._idle.release()

    def _next_task(self) -> Callable[[], None] | None:
        while True:
            try:
                if not (task := self._tasks.get(timeout=_IDLE_SECONDS)):
                    self.dismiss()
                return task
            except queue.Empty:
                if self._idle.acquire(blocking=False):
                    return None
