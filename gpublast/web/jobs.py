"""The queue of searches. They run one at a time, each on all the threads, and are then kept within the limits."""

import logging
import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gpublast.options.settings import Settings
from gpublast.web.form import Order, Refusal
from gpublast.web.job import Cancelled, QueuedJob, refusing, search_for
from gpublast.web.job_folder import JobFolder
from gpublast.web.limits import Limits
from gpublast.web.uploads import survey

_SECONDS_BETWEEN_TIDYINGS = 3600
_log = logging.getLogger("gpublast")


class Jobs:
    """The queue, which any thread may use. `settings` are the server's own: threads, back end and the like.

    With a folder, a job that has left memory is read back when it is asked for.
    """

    def __init__(self, settings: Settings, limits: Limits, folder: JobFolder | None = None) -> None:
        self.settings = settings
        self.limits = limits
        self.saves = folder is not None
        self._folder = folder
        self._jobs: dict[str, QueuedJob] = {}  # oldest first
        self._lock = threading.Lock()  # for that table and the jobs' states, and never held while the disk is used
        self._filing = threading.RLock()  # held while a job is in the folder and not in the table
        self._closed = threading.Event()
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="gpublast-job")
        self._tidy()
        threading.Thread(target=self._keep_tidy, name="gpublast-tidy", daemon=True).start()

    def submit(self, order: Order, name: str | None = None, warnings: list[str] | None = None) -> QueuedJob:
        """Queue a job. Whatever can be known to be wrong is refused now, and not after a wait in the queue.

        A client that names its job can send it again when an answer is lost, and it still runs only once.
        """
        with refusing(order, []):
            queries = survey(order.query, self.limits.upload)
            program = search_for(order, self.settings, backend="cpu", devices=None).plan.program.name
        name = name or secrets.token_hex(16)
        job = QueuedJob(name, order, program, *queries, warnings=warnings or [], size=len(order.query))
        with self._filing:
            if earlier := self._found(name):
                if earlier.order != order:
                    raise Refusal("another job has this id", status=409)
                return earlier
            if sum(each.state == "queued" for each in self._all()) >= self.limits.queue:
                raise Refusal(f"the queue is full (its limit is {self.limits.queue}); try again soon", status=429)
            self._save(job, "queued")
            with self._lock:
                self._jobs[name] = job
            self._worker.submit(self._run_next)
        return job

    def find(self, name: str) -> QueuedJob:
        if not (job := self._found(name)):
            kept = f"the last {self.limits.kept} at most, for {self.limits.days} day{'s' * (self.limits.days > 1)}"
            restart = "" if self._folder else " or until it stops"
            raise Refusal(f"there is no such job; this server keeps {kept}{restart}", status=404)
        return job

    def describe(self, job: QueuedJob) -> dict[str, Any]:
        with self._lock:
            state = job.state
            active = [each.id for each in self._jobs.values() if each.is_active]
        return {
            "id": job.id,
            "state": state,
            "ahead": active.index(job.id) if state == "queued" else 0,
            "progress": round(job.progress, 3),
            "created": round(job.created),
            "database": job.order.database_id,
            "program": job.program,
            "settings": job.order.settings,
            "title": job.title,
            "queries": job.queries,
            "alignments": job.alignments if state == "done" else None,
            "seconds": job.seconds,
            "command": job.order.command(job.program),
            "warnings": job.warnings,
            "error": job.error and job.error.facts(),
        }

    def cancel(self, job: QueuedJob) -> bool:
        """Stop a job, after its current work units if it runs. Return False, and leave it, if it has ended."""
        with self._filing:
            with self._lock:
                state = job.state
                job.is_unwanted = True
                if state == "queued":
                    self._end(job, "cancelled")
            if state == "queued":
                self._save(job, "cancelled")
                self._tidy()
        return state in ("queued", "running")

    def drop(self, job: QueuedJob) -> None:
        """Cancel a job, or forget one that has ended."""
        with self._filing:
            if self.cancel(job):
                return
            try:
                if self._folder:
                    self._folder.remove(job.id)
            except OSError as error:
                raise Refusal(f"the server cannot delete this job's file: {error.strerror}", status=500) from None
            with self._lock:
                self._jobs.pop(job.id, None)

    def close(self) -> None:
        """Stop the jobs. Their files stay as they were queued, which tells the next server what became of them."""
        self._closed.set()
        for job in reversed(self._all()):
            self.cancel(job)
        self._worker.shutdown(wait=False)

    def _all(self) -> list[QueuedJob]:
        with self._lock:
            return list(self._jobs.values())

    def _found(self, name: str) -> QueuedJob | None:
        job = self._jobs.get(name)
        if not job and self._folder:
            with self._filing:
                if not (job := self._jobs.get(name)) and (job := self._folder.read(name)):
                    with self._lock:
                        self._jobs[name] = job
                        self._end(job, job.state)
        return job if job and not self._is_expired(job) else None

    def _is_expired(self, job: QueuedJob) -> bool:
        return not job.is_active and self.limits.is_too_old(job.created)

    def _run_next(self) -> None:
        with self._lock:
            if not (job := next((each for each in self._jobs.values() if each.state == "queued"), None)):
                return
            job.state = "running"
        start = time.perf_counter()
        state = self._run(job)
        job.seconds = round(time.perf_counter() - start, 3)
        self._save(job, state)
        self._tidy(ending=job)
        with self._lock:
            self._end(job, state)

    def _run(self, job: QueuedJob) -> str:
        """Return the state in which the job ends."""
        try:
            job.run(self.settings, self.limits.results)
            return "done"
        except Cancelled:
            return "cancelled"
        except Refusal as refusal:
            job.error = Refusal(**refusal.facts())  # without the traceback, which holds the search's arrays
        except Exception as error:  # the next job must still run
            _log.error("job %s failed: %r", job.id, error)
            job.error = Refusal("out of memory" if isinstance(error, MemoryError) else "the server failed; see its log")
        return "failed"

    def _end(self, job: QueuedJob, state: str) -> None:
        """Record that a job has ended, and take the oldest jobs out of memory to make room for its results."""
        job.state = state
        others = [each for each in self._jobs.values() if each.ended.done()]
        for each in others[: len(others) + 1 - self.limits.fitting([job.size, *(each.size for each in others[::-1])])]:
            del self._jobs[each.id]
        job.ended.set_result(None)

    def _save(self, job: QueuedJob, state: str) -> None:
        if not self._folder or (state == "cancelled" and self._closed.is_set()):
            return
        try:
            self._folder.write(job, state)
        except Exception as error:  # the job must still end
            cause = getattr(error, "strerror", None) or type(error).__name__
            _log.error("cannot save job %s in %s: %s", job.id, self._folder.path, cause)
            if state == "done":
                job.warnings.append(f"these results could not be saved ({cause}), so download what you need of them")

    def _tidy(self, ending: QueuedJob | None = None) -> None:
        """Forget what is past the limits. Jobs that have not ended do not count, except the one that is `ending`."""
        with self._lock:
            self._jobs = {name: job for name, job in self._jobs.items() if not self._is_expired(job)}
        if self._folder:
            with self._filing:
                self._folder.tidy({job.id for job in self._all() if job.is_active and job is not ending})

    def _keep_tidy(self) -> None:
        while not self._closed.wait(_SECONDS_BETWEEN_TIDYINGS):
            self._tidy()
