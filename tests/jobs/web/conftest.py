import shutil

import pytest

import store
from tests.jobs.web.browsing import serving
from tests.showcase import build_store

NO_NETWORK = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="package")
def config(tmp_path_factory):
    return build_store(tmp_path_factory.mktemp("web"))


@pytest.fixture(scope="package")
def cube(config):
    return store.open_cube(config.parent / "data").load()


@pytest.fixture(scope="package")
def url(config):
    with serving(config, "proxy.example") as address:
        yield address


# Playwright keeps an event loop running in this thread, so it must end before other tests start.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on the PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=NO_NETWORK)
