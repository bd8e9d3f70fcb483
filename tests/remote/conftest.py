import os
import types

import pytest

from servers import ftp_site, web_site


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The seconds that would have been slept. No test has a proxy or a default address to reach."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr("gpublast.db.download.download.NCBI", "")
    slept = []
    monkeypatch.setattr("gpublast.remote.transfer.time", types.SimpleNamespace(sleep=slept.append))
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
