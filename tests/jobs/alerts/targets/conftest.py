import pytest

from tests.servers import Webhook, services_at


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


@pytest.fixture
def chat(hook, monkeypatch):
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *args, **options: None)
    with services_at(hook):
        yield hook
