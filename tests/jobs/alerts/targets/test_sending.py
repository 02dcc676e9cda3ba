import html
import json
import logging
import re
import socket
import threading
import traceback

import pytest
import requests
from markdown_it import MarkdownIt

from jobs.alerts.targets import attempts, capacity, check_target, ping, send
from jobs.errors import UsageError
from tests.servers import HANG, HANG_UP, Mailbox, Reply, Webhook

NAMES = "<script> <!channel> <@123> <at>Ann</at> @everyone *bold* _it_ `c` [x](http://y) S&P Zürich"
SECRET = "hunter2"
DISCORD = f"discord://{'1' * 18}/{'a' * 64}"


@pytest.fixture(autouse=True)
def _token(monkeypatch):
    monkeypatch.setenv("GLKS_TOKEN", SECRET)


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


def visible(text):
    return text.replace("\u200b", "").replace("\xa0", " ")


def rendered(markdown):
    """What a reader sees of Markdown that holds no markup."""
    page = MarkdownIt().renderInline(markdown)
    assert "<" not in page
    return visible(html.unescape(page))


def test_a_webhook_gets_names_unaltered_and_a_long_body_whole(hook):
    body = "\n".join([NAMES] * 1000)
    assert send("desk", hook.target, NAMES, body) is None
    assert [(message["title"], message["message"]) for message in hook.messages] == [(NAMES, body)]


def test_mail_is_plain_text_and_a_title_cannot_add_a_header():
    with Mailbox() as mailbox:
        assert send("mail", mailbox.target, f"{NAMES}\nBcc: x@example.org", NAMES) is None
    [mail] = mailbox.messages
    assert (mail.get_content_type(), mail.get_content().strip()) == ("text/plain", NAMES)
    assert (mail["Subject"], mail["Bcc"]) == (f"{NAMES} Bcc: x@example.org", None)


def test_html_mail_escapes_names():
    with Mailbox() as mailbox:
        assert send("mail", mailbox.target + "&format=html", "Title", NAMES) is None
    page = mailbox.messages[0].get_body(["html"]).get_content().strip()
    assert "<" not in page
    assert visible(html.unescape(page)) == NAMES


def test_slack_gets_escaped_text_with_formatting_off(chat):
    assert send("chat", "https://hooks.slack.com/services/T000/B000/abc123", NAMES, NAMES) is None
    [message] = chat.messages
    assert message["mrkdwn"] is False
    for text in (message["attachments"][0][part] for part in ("title", "text")):
        assert not re.search("<|@everyone", text)
        assert visible(html.unescape(text)) == NAMES


def test_discord_gets_no_markup_and_no_mention(chat):
    assert send("chat", DISCORD, NAMES, NAMES) is None
    content = chat.messages[0]["content"]
    assert not re.search(r"@\w", content)
    assert rendered(content).splitlines() == [NAMES, NAMES]


def test_a_discord_embed_is_escaped_once_and_pings_no_one(chat):
    assert send("chat", DISCORD + "?format=markdown", NAMES, NAMES) is None
    [message] = chat.messages
    assert "content" not in message
    assert [rendered(message["embeds"][0][part]) for part in ("title", "description")] == [
        NAMES
    ] * 2


def test_teams_gets_no_markup_and_no_mention(chat):
    assert send("chat", "workflow://127.0.0.1/abc123/signature", NAMES, NAMES) is None
    card = chat.messages[0]["attachments"][0]["content"]
    assert [rendered(block["text"]) for block in card["body"] if "text" in block] == [NAMES] * 2
    assert "entities" not in card["msteams"]


def test_mattermost_gets_no_markup_and_no_mention(hook):
    assert send("chat", f"mmost://127.0.0.1:{hook.port}/token", NAMES, NAMES) is None
    text = hook.messages[0]["text"]
    assert not re.search(r"@\w", text)
    assert rendered(text).splitlines() == [NAMES, NAMES]


def test_telegram_gets_escaped_html(chat):
    assert send("chat", "tgram://123456789:abcdefg_hijklmnop/100", NAMES, NAMES) is None
    [message] = chat.messages
    assert (message["parse_mode"], re.findall("<.*?>", message["text"])) == (
        "HTML",
        ["<b>", "</b>"],
    )
    assert visible(html.unescape(message["text"])).count(NAMES) == 2


def test_a_body_too_long_for_a_chat_is_split_and_no_line_is_lost(chat):
    lines = [f"market {number} changed its regime today" for number in range(150)]
    assert send("chat", DISCORD + "?overflow=truncate", "Alerts", "\n".join(lines)) is None
    parts = [message["content"] for message in chat.messages]
    assert max(map(len, parts)) <= 2000
    assert re.findall("market.*today", "\n".join(parts)) == lines


@pytest.mark.parametrize("options", ["", "?optional=yes"])
def test_a_refusal_is_a_failure(hook, options):
    hook.status = 503
    assert send("desk", hook.target + options, "Title", "Body") == "HTTP 503"


def test_a_redirect_that_would_drop_the_message_is_a_failure(hook):
    with Webhook() as login_page:
        hook.reply = Reply(302, headers={"Location": login_page.url})
        assert send("desk", hook.target, "Title", "Body") == "HTTP 302"


def test_refused_mail_is_a_failure():
    with Mailbox() as mailbox:
        mailbox.accepting = False
        assert send("mail", mailbox.target, "Title", "Body") == "SMTP 451"


@pytest.mark.parametrize("limit", ["REQUEST_SECONDS", "TOTAL_SECONDS"])
def test_a_silent_server_is_given_up_on(hook, monkeypatch, limit):
    monkeypatch.setattr(attempts, limit, 0.1)
    hook.reply = HANG
    assert send("desk", hook.target, "Title", "Body") == "no reply in time"
    assert ping(hook.url) == "no reply in time"


def test_the_heartbeat_is_a_get_of_the_expanded_url(hook):
    assert ping(hook.url + "/${GLKS_TOKEN}") is None
    assert [(request.method, request.path) for request in hook.requests] == [("GET", f"/{SECRET}")]


def test_no_secret_reaches_a_reason_or_a_log_at_any_level(hook, closed_port, caplog, capfd):
    caplog.set_level(1)
    for name in ("apprise", "urllib3", "urllib3.connectionpool"):
        caplog.set_level(1, name)

    def reasons(port):
        address = f"me:${{GLKS_TOKEN}}@127.0.0.1:{port}/${{GLKS_TOKEN}}"
        return {send("desk", f"json://{address}", "Title", "Body"), ping(f"http://{address}")}

    assert reasons(hook.port) == {None}
    check_target("desk", "slack://${GLKS_TOKEN}/B1/C1")
    assert capacity("discord://1234/${GLKS_TOKEN}").fits("Title", "Body")
    hook.reply = Reply(500, json.dumps({"bad token": SECRET}))
    assert reasons(hook.port) == {"HTTP 500"}
    hook.reply = HANG_UP
    assert reasons(hook.port) == {"the connection was dropped"}
    assert reasons(closed_port) == {"the connection was refused"}
    assert SECRET not in send("desk", "nothing://${GLKS_TOKEN}", "Title", "Body")
    assert SECRET not in ping("${GLKS_TOKEN}") + ping("http://[${GLKS_TOKEN}")
    logging.getLogger("jobs").debug("logging works")
    assert caplog.messages == ["logging works"]
    assert SECRET not in "".join(capfd.readouterr())


@pytest.mark.parametrize(("level", "lines"), [(logging.DEBUG, 2), (logging.WARNING, 0)])
def test_the_callers_own_requests_are_logged_as_before(hook, caplog, level, lines):
    caplog.set_level(level, "urllib3")
    caplog.handler.setLevel(logging.NOTSET)
    check_target("desk", hook.target)
    assert send("desk", hook.target + "/${GLKS_TOKEN}", "Title", "Body") is None
    for _ in range(2):
        requests.get(hook.url + "/their-own")
    logging.getLogger("urllib3.connectionpool").warning("their warning")
    assert sum("/their-own" in message for message in caplog.messages) == lines
    assert caplog.messages[-1] == "their warning"
    assert SECRET not in caplog.text
    assert logging.getLogger("urllib3.connectionpool").level == logging.NOTSET


def test_a_request_that_was_given_up_stays_out_of_the_log(hook, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(attempts, "TOTAL_SECONDS", 0.2)
    with hook.lock:  # The reply comes only after this block.
        assert ping(hook.url + "/${GLKS_TOKEN}") == "no reply in time"
        abandoned = [thread for thread in threading.enumerate() if thread.name == "heartbeat"]
    for thread in abandoned:
        thread.join(20)
    assert hook.requests
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("nothing://${GLKS_TOKEN}", "does not accept"),
        ("slack://${GLKS_TOKEN}!", "does not accept"),
        ("json://${GLKS_TOKEN}@${GLKS_UNSET}", "GLKS_UNSET is not set"),
        ("pagerduty://${GLKS_TOKEN}@key?action=resolve", "no message would reach"),
        ("opsgenie://${GLKS_TOKEN}?action=note", "no message would reach"),
    ],
)
def test_a_bad_target_is_refused_by_name_without_its_url(chat, url, cause):
    with pytest.raises(UsageError, match=f"'desk'.*{cause}") as caught:
        check_target("desk", url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    assert cause in send("desk", url, "Title", "Body")


def test_checking_a_target_sends_nothing(hook):
    check_target("desk", hook.target)
    assert hook.requests == []


@pytest.mark.parametrize(
    "url",
    [
        "mailtos://me:${GLKS_TOKEN}@?from=a@example.org&to=b@example.org",
        "mailtos://me@example.org:${GLKS_TOKEN}@?to=b@example.org",
        "mailtos://me@example.org:${GLKS_TOKEN}?from=a@example.org",
        "mailto://?from=a@example.org",
        "json://me:${GLKS_TOKEN}@/hook",
        "gotify:///${GLKS_TOKEN}@",
        "mmost://me@/${GLKS_TOKEN}",
    ],
)
def test_a_target_with_no_host_is_refused(url):
    with pytest.raises(UsageError, match=r"no host|does not accept"):
        check_target("desk", url)


def test_the_mail_server_may_be_named_in_the_query():
    with Mailbox() as mailbox:
        url = f"mailto://_?smtp=127.0.0.1&port={mailbox.port}&from=a@example.org"
        assert send("mail", url, "Title", "Body") is None
    assert len(mailbox.messages) == 1
