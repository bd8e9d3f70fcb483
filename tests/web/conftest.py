import contextlib
import http.client
import json
import os
import threading
from collections.abc import Callable
from typing import NamedTuple

import pytest

import gpublast
from gpublast.web.app import make_app
from gpublast.web.databases import open_shelf
from gpublast.web.guard import Access
from gpublast.web.job_folder import JobFolder
from gpublast.web.jobs import Jobs
from gpublast.web.limits import Limits
from gpublast.web.server import listen, make_server
from helpers import ROOT

collect_ignore_glob = [] if os.environ.get("GPUBLAST_TEST_BROWSER") else ["test_browser*.py"]


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    def refused(self, status, field, words=""):
        assert (self.status, self.json["error"]["field"]) == (status, field), self.text
        assert words in self.json["error"]["message"]


class Client(NamedTuple):
    port: int
    stop: Callable[[], None]

    def __call__(self, path, body=None, method=None, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)) as connection:
            data = body if isinstance(body, bytes | None) else json.dumps(body)
            connection.request(method or ("GET" if body is None else "POST"), path, data, headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())

    def submit(self, query, database="proteins", **settings):
        return self("/api/jobs", {"query": query, "database": database, "settings": settings})

    def ended(self, job):
        while job["state"] in ("queued", "running"):
            job = self(f"/api/jobs/{job['id']}?wait=60").json
        return job

    def search(self, *arguments, **settings):
        return self.ended(self.submit(*arguments, **settings).json)

    def results(self, job, outfmt=6):
        return self(f"/api/jobs/{job['id']}/results?outfmt={str(outfmt).replace(' ', '+')}")


@pytest.fixture(scope="session")
def shelf(example_db):
    return open_shelf([str(example_db), str(ROOT / "conf/example/genes.fa")])


@pytest.fixture
def start(shelf):
    """Start a server of this test's own on a loopback port, and return its client. It keeps its jobs in `folder`."""
    with contextlib.ExitStack() as every_server:

        def start(access=None, databases=shelf, folder=None, port=0, taxonomy=None, **limits):
            stack = every_server.enter_context(contextlib.ExitStack())
            settings = gpublast.Settings(threads=2, taxonomy=taxonomy)
            limits = Limits(**{"upload": 1 << 20, "queue": 50, "kept": 50, "results": 1 << 30, "days": 30} | limits)
            folder = folder and JobFolder(folder, databases, settings, limits)
            jobs = stack.enter_context(contextlib.closing(Jobs(settings, limits, folder)))
            listener = stack.enter_context(listen("127.0.0.1", port))
            server = make_server(make_app(databases, jobs, access or Access.of("127.0.0.1")))
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            return Client(listener.getsockname()[1], stack.close)

        yield start


@pytest.fixture
def client(start):
    return start()


@pytest.fixture
def gate(monkeypatch):
    """Hold a running job after its first work unit, until `opened` is set."""
    from gpublast.web.job import QueuedJob

    class Gate:
        reached, opened = threading.Event(), threading.Event()

    def check(job, plain=QueuedJob.check):
        Gate.reached.set()
        Gate.opened.wait(300)
        plain(job)

    monkeypatch.setattr(QueuedJob, "check", check)
    yield Gate
    Gate.opened.set()


@pytest.fixture(scope="session", params=["Chromium", "Firefox"], ids=str.lower)
def running_browser(request, tmp_path_factory):
    import browsers

    with getattr(browsers, request.param)(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def browser(running_browser, tmp_path):
    """Each browser in turn, at a desktop's size. It downloads to `tmp_path`, and a script's error fails the test."""
    from browsers import DESKTOP

    running_browser.save_downloads_in(tmp_path)
    running_browser.resize(*DESKTOP)
    yield running_browser
    running_browser.get("about:blank")
    assert running_browser.script_errors() == []
