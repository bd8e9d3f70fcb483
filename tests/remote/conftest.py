import os

import pytest

from gpublast.db.download.catalogue import SOURCES
from servers import ftp_site, web_site


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The whole seconds that would have been slept. No test has a proxy or a default address to reach."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for source in SOURCES:
        monkeypatch.setitem(SOURCES, source, "")
    slept = []
    monkeypatch.setattr("gpublast.remote.transfer.pause", lambda seconds, _: slept.append(int(seconds)))
    return slept


@pytest.fixture
def web(tmp_path_factory):
    with web_site(tmp_path_factory.mktemp("web")) as site:
        yield site


@pytest.fixture
def ftp(tmp_path_factory):
    with ftp_site(tmp_path_factory.mktemp("ftp")) as site:
        yield site


@pytest.fixture(params=["web", "ftp"])
def site(request):
    return request.getfixturevalue(request.param)
