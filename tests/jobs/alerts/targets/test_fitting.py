import html
import random
import re
import time
from bisect import bisect_left
from urllib.parse import parse_qs

import pytest

from jobs.alerts.targets import attempts, capacity, send
from tests.servers import Reply, services_at

SLACK = "slack://T000/B000/abc123"
SMS = f"twilio://AC{'a' * 32}:{'b' * 32}@15551230000/15551230001"
DISCORD = f"discord://{'1' * 18}/{'a' * 64}"
LIMITED = [
    SLACK,
    SLACK + "?blocks=yes",
    SMS,
    DISCORD,
    DISCORD + "?format=markdown",
    "tgram://123456789:abcdefg_hijklmnop/100",
    "workflow://127.0.0.1/abc123/signature",
    "pagerduty://integration@key",
    "splunk://routing@key",
    "ntfy://127.0.0.1/topic",
]


def texts(hook):
    return [parse_qs(request.body.decode())["Body"][0] for request in hook.requests]


@pytest.mark.parametrize("url", ["json://127.0.0.1/", "mailto://127.0.0.1?from=a@example.org"])
def test_webhooks_and_mail_take_anything(url):
    room = capacity(url)
    assert (room.characters, room.verbatim, room.fits("Title", "&" * 10**6)) == (None, True, True)


def test_an_unusable_target_has_no_limit_so_that_sending_says_why():
    assert capacity("${GLKS_UNSET}").fits("Title", "x" * 10**6)


def test_an_sms_holds_160_characters_with_its_title():
    room = capacity(SMS)
    assert (room.characters, room.verbatim) == (160 - 80 - len("\r\n"), False)
    assert (room.fits("", "@" * 160), room.fits("", "x" * 161)) == (True, False)


def test_slack_holds_8000_characters_once_they_are_escaped():
    fits = capacity(SLACK).fits
    assert [fits("Title", "x" * n) for n in (8000, 8001)] == [True, False]
    assert [fits("Title", "&" * n) for n in (1600, 1601)] == [True, False]


@pytest.mark.parametrize("url", LIMITED)
def test_what_fits_is_one_request_and_a_little_more_is_two(chat, url):
    room = capacity(url)
    text = "".join(random.Random(1).choices("ab&<>*_@'\"ü", k=9000))
    title, length = text[:80], room.characters
    assert all(room.fits(title, mark * length) for mark in "a&<>*_@'\"\\ü")
    length = bisect_left(range(1, len(text)), True, key=lambda n: not room.fits(title, text[:n]))
    assert (send("desk", url, title, text[:length]), len(chat.requests)) == (None, 1)
    assert (send("desk", url, title, text[: length + 20]), len(chat.requests)) == (None, 3)


def test_slack_gets_sixty_alerts_in_whole_paragraphs_that_it_will_not_cut(chat):
    alerts = [f"S&P {number} turned persistent.\n{'Detail. ' * 28}End." for number in range(60)]
    assert send("chat", SLACK, "Alerts", "\n\n".join(alerts)) is None
    parts = [message["attachments"][0]["text"] for message in chat.messages]
    assert (len(parts), max(map(len, parts)) <= 8000) == (2, True)
    assert [alert for part in parts for alert in html.unescape(part).split("\n\n")] == alerts


@pytest.mark.parametrize("title", ["", "Title", "long " * 50])
def test_an_sms_is_split_and_never_cut(chat, title):
    body = "word " * 70 + "x" * 400
    assert send("phone", SMS, title, body) is None
    assert max(map(len, texts(chat))) <= 160
    assert re.sub(r"\s", "", "".join(texts(chat))) == (title + body).replace(" ", "")


def test_a_title_too_long_for_its_field_is_repeated_in_the_body(chat):
    title = "t" * 70
    assert send("desk", "splunk://routing@key", title, "Body") is None
    assert chat.messages[0]["state_message"] == f"{title}\nBody"


def test_no_part_follows_one_that_failed(chat):
    chat.reply = Reply(503)
    assert (send("phone", SMS, "", "word " * 100), len(chat.requests)) == ("HTTP 503", 1)


def test_the_rate_limit_holds_across_parts_and_messages_and_eats_no_time_limit(hook, monkeypatch):
    capacity(SMS)  # loads Apprise, which takes a while
    monkeypatch.setattr(attempts, "TOTAL_SECONDS", 1.5)
    started = time.monotonic()
    with services_at(hook):
        assert send("phone", SMS, "", "x" * 160 * 9) is None
        assert send("phone", SMS, "", "one") is None
        assert send("phone", SMS, "", "two") is None
    assert len(hook.requests) == 11
    assert time.monotonic() - started >= 10 * 0.2  # Twilio takes five a second
