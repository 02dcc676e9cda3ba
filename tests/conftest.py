import logging
import os
from pathlib import Path

import pytest
from icechunk import IcechunkStore

from jobs.sources import files
from monitor.cube.cells import compile_kernels
from tests.project import Project
from tests.servers import Webhook


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart():
    # Compile before the parallel workers start, so that they do not race to fill numba's cache.
    compile_kernels()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of vendors' files and the paper's tables, which the project may not ship."""
    folder = os.environ.get("GLKS_REFERENCE_DATA")
    if not folder:
        pytest.skip("GLKS_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server


@pytest.fixture(autouse=True)
def _fresh_loggers():
    """Reset the loggers, which a command in an earlier test may have configured."""
    for package in ("jobs", "store"):
        logging.getLogger(package).handlers.clear()
        logging.getLogger(package).setLevel(logging.NOTSET)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def files_opened(monkeypatch):
    """A list that collects the name of each price file that a run opens."""
    seen, read = [], files.read_content
    monkeypatch.setattr(files, "read_content", lambda p: seen.append(Path(p).name) or read(p))
    return seen


@pytest.fixture
def chunks_read(monkeypatch):
    """A list that collects the variable and the date index of each cube chunk that is read."""
    seen, get = [], IcechunkStore.get

    def noting_get(self, key, *args, **kwargs):
        name, *place = key.split("/")
        if len(place) > 2 and name not in ("catalog", "markets_trading"):
            seen.append((name, int(place[2])))
        return get(self, key, *args, **kwargs)

    monkeypatch.setattr(IcechunkStore, "get", noting_get)
    return seen
