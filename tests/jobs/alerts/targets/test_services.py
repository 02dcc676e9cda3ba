"""Whether a message that counts as delivered has really left, and would reach a person."""

import json
from urllib.parse import unquote_plus

import pytest

from jobs.alerts.targets import send
from tests.servers import Reply

SEVERITIES = ["change", "failure", "recovery"]
KEY = "a" * 32
UUID = "8b799edf-6f98-4d3a-9be7-2862fb4e5752"

# Each service's URL, what marks a request that opens an incident, and the field it folds them by.
INCIDENTS = [
    (f"opsgenie://{KEY}", {"message": "Title"}, "alias"),
    (f"opsgenie://{KEY}?alias=desk", {"message": "Title"}, "alias"),
    (f"jira://{KEY}", {"message": "Title"}, "alias"),
    (f"pagerduty://{KEY}@{KEY}", {"event_action": "trigger"}, "dedup_key"),
    (f"pagerduty://{KEY}@{KEY}?action=map", {"event_action": "trigger"}, "dedup_key"),
    (f"splunk://routing@{KEY}", {"message_type": "CRITICAL"}, "entity_id"),
    (f"victorops://routing@{KEY}/desk", {"message_type": "CRITICAL"}, "entity_id"),
    (f"signl4://{KEY}?action=map", {"X-S4-Status": None}, "X-S4-ExternalID"),
    ("pagertree://int_0123456789?action=map", {"event_type": "create"}, "id"),
    (f"ilert://{KEY}", {"eventType": "ALERT"}, "alertKey"),
    (f"squadcast://{KEY}", {"status": "trigger"}, "event_id"),
    (f"incidentio://{KEY}/{KEY}", {"status": "firing"}, "deduplication_key"),
    (f"firehydrant://{KEY}", {"status": "OPEN"}, "idempotency_key"),
]
OTHERS = [
    "slack://T000/B000/abc123",
    f"discord://{'1' * 18}/{'a' * 64}",
    "tgram://123456789:abcdefg_hijklmnop/100",
    "workflow://127.0.0.1/abc123/signature",
    "gchat://workspace/key/token",
    "mmost://127.0.0.1/token",
    "rocket://abc/def@127.0.0.1/#desk",
    f"zulip://bot@corp/{KEY}/desk",
    f"wxteams://{'a' * 80}",
    "ntfy://127.0.0.1/topic",
    "gotify://127.0.0.1/token",
    f"pover://{'u' * 30}@{'a' * 30}",
    f"pbul://{KEY}",
    f"twilio://AC{KEY}:{KEY}@15551230000/15551230001",
    f"vonage://key:{KEY}@15551230000/15551230001",
    "signal://127.0.0.1/15551230000/15551230001",
    f"sendgrid://{KEY}:glks@example.org/desk@example.org",
    f"mailgun://glks@example.org/{KEY}/desk@example.org",
    f"ifttt://{KEY}@event",
    f"spike://{KEY}",
    f"goalert://127.0.0.1/{UUID}",
    f"strmlabs://{'a' * 40}",
    "form://127.0.0.1",
    "xml://127.0.0.1",
]


@pytest.mark.parametrize(("url", "opening", "key"), INCIDENTS)
def test_every_message_opens_an_incident_of_its_own(chat, url, opening, key):
    chat.reply = Reply(200, '{"requestId": "1"}')
    for severity in [*SEVERITIES, "failure"]:
        assert send("desk", url, "Title", "Body", severity=severity) is None
    for message in chat.messages:
        assert {name: message.get(name) for name in opening} == opening
        assert "Body" in json.dumps(message)
    keys = {message[key] for message in chat.messages}
    assert len(keys) == 4
    assert all(key.startswith("desk") == ("desk" in url) for key in keys)


@pytest.mark.parametrize("url", OTHERS)
def test_a_common_service_gets_the_text_at_every_severity(chat, url):
    for severity in SEVERITIES:
        assert send("desk", url, "Title", f"News{severity}", severity=severity) is None
        assert f"News{severity}" in unquote_plus(chat.requests[-1].body.decode())


def test_a_webhook_is_told_the_severity(hook):
    for severity in SEVERITIES:
        send("desk", hook.target, "Title", "Body", severity=severity)
    assert [message["type"] for message in hook.messages] == ["warning", "failure", "success"]


@pytest.mark.parametrize(
    "url",
    [
        f"twilio://AC{KEY}:{KEY}@12345/nobody",
        f"clicksend://user:{KEY}@nobody",
        f"msgbird://{'a' * 25}/15551230000/nobody",
        f"sns://{'A' * 20}/{'b' * 40}/us-east-1",
        f"line://{KEY}",
        f"fcm://{KEY}",
        "slack://T000/B000/abc123/#!",
        "tgram://123456789:abcdefg_hijklmnop/!?detect=no",
        "ncloud://user:password@127.0.0.1",
        "mailto://127.0.0.1:1?from=glks@example.org&to=nobody",
    ],
)
def test_a_target_with_no_recipient_is_a_failure(chat, url):
    assert send("desk", url, "Title", "Body") is not None
    assert not chat.requests


def test_a_success_without_a_request_is_a_failure(chat):
    url = f"opsgenie://{KEY}?:warning=close"
    assert send("desk", url, "Title", "Body").startswith("nothing was sent")
    assert not chat.requests


def test_a_login_that_finds_no_one_to_tell_is_a_failure(chat):
    def answer(request):
        login = {"AccessToken": "token", "User": {"Id": "1"}}
        return Reply(200, json.dumps([] if request.method == "GET" else login))

    chat.answer = answer
    reason = send("desk", "emby://user:password@127.0.0.1", "Title", "Body")
    assert reason.startswith("nothing was sent")


def test_a_token_with_a_slash_may_stand_in_the_login(chat, monkeypatch):
    monkeypatch.setenv("GLKS_TOKEN", "abc/def")
    assert send("desk", "rocket://${GLKS_TOKEN}@127.0.0.1/#desk", "Title", "Body") is None
    assert chat.requests[0].path == "/hooks/abc/def"
