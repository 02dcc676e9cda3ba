"""Fit a message to a service: escape it, and split it into parts that one request can take."""

import copy
import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from jobs.alerts.targets import attempts
from jobs.alerts.targets.services import is_one_of, is_verbatim

# Services, by Apprise class, that render Markdown even in a body that is sent as plain text.
_MARKDOWN_BODIES = {
    "NotifyDiscord",
    "NotifyFluxer",
    "NotifyMattermost",
    "NotifyNextcloudTalk",
    "NotifyRevolt",
    "NotifyRyver",
    "NotifyZulip",
}
# Services that render it in the title. Apprise escapes a title only if it merges it into the body.
_MARKDOWN_TITLES = {"NotifyDiscord", "NotifyFluxer", "NotifyRevolt", "NotifyWorkflows"}

_MARKUP = re.compile(r"[\\*_~`|\[\]<]|^[#>]", re.MULTILINE)
# @everyone, <!channel>, <#room>, <at>Ann</at>. No escape stops these, but an invisible space does.
_MENTION = re.compile(r"@(?=\S)|<(?=[!#]|at>)", re.IGNORECASE)


_TITLE_LENGTH = 80
# Limits in bytes that are lower than Apprise's own. Slack cuts a longer body short, and ntfy turns
# it into a file.
_BODY_BYTES = {"NotifySlack": 8000, "NotifyNtfy": 4096}
# Some queues take megabytes, which nobody would read.
_LONGEST_BODY = 100_000
# The characters that grow most when they are escaped or encoded.
_COSTLY = "\"'&@*\n \N{CHART WITH UPWARDS TREND}"


def as_text(service: Any, title: str, body: str) -> tuple[str, str]:
    """Escape the markup and mentions in a title and body, where Apprise does not do so itself."""
    title = " ".join(title.splitlines())
    # An SMS has no mentions, and one invisible space would cut its room from 160 characters to 70.
    if is_verbatim(service) or "target_phone" in service.template_tokens:
        return title, body
    title, body = (_MENTION.sub("\\g<0>\u200b", text) for text in (title, body))
    raw_body = is_one_of(service, _MARKDOWN_BODIES) and service.resolve_format("text") == "text"
    if raw_body:
        body = _MARKUP.sub(r"\\\g<0>", body)
    if is_one_of(service, _MARKDOWN_TITLES) or (raw_body and service.title_maxlen <= 0):
        title = _MARKUP.sub(r"\\\g<0>", title)
    return title, body


@dataclass(frozen=True)
class Capacity:
    """What one request to a target can carry."""

    # The longest body that fits beside a title of 80 characters, however much of both must be
    # escaped. Ordinary text goes further. None for no limit.
    characters: int | None
    # Whether a given title and body fit.
    fits: Callable[[str, str], bool]
    # Whether the text arrives unaltered at any length, as it does by webhook or mail.
    verbatim: bool


def capacity_of(service: Any) -> Capacity:
    """Measure a service's room with texts made of the characters that cost most to send."""
    fit = partial(_fits, service)
    if is_verbatim(service):
        return Capacity(characters=None, fits=fit, verbatim=True)

    def fits_filled(character: str, length: int) -> bool:
        edge = character.strip() or "&"  # White space at either end would be dropped.
        title, body = ((edge + character * n)[: n - 1] + edge for n in (_TITLE_LENGTH, length))
        return fit(title, body)

    characters = min(service.body_maxlen, _LONGEST_BODY)
    for character in _COSTLY:
        characters = _longest(partial(fits_filled, character), characters)
    return Capacity(characters=characters, fits=fit, verbatim=False)


def parts(service: Any, title: str, body: str) -> list[tuple[str, str]]:
    """Split a message into escaped titles and bodies that each fit one request."""
    if _fits(service, title, body):
        return [_prepared(service, title, body)]
    if service.title_maxlen <= 0 or not _fits(service, title, "x" * _TITLE_LENGTH):
        title, body = "", f"{title}\r\n{body}"
    bodies = []
    while body := body.strip():
        end = _end_of_part(service, title, body)
        bodies.append(body[:end].rstrip())
        body = body[end:]
    return [_prepared(service, title, part) for part in bodies]


def _end_of_part(service: Any, title: str, body: str) -> int:
    """Return the last break that fits: between paragraphs, or else lines, or else words."""
    most = min(len(body), service.body_maxlen)
    end = max(1, _longest(lambda length: _fits(service, title, body[:length]), most))
    if end == len(body):
        return end
    breaks = (body.rfind(gap, 0, end + len(gap)) for gap in ("\n\n", "\n", " "))
    return next((at for at in breaks if at > 0), end)


def _longest(fits: Callable[[int], bool], most: int) -> int:
    """Return the greatest length up to `most` that fits."""
    if most == 0 or fits(most):
        return most
    return bisect_left(range(1, most), True, key=lambda length: not fits(length))


def _fits(service: Any, title: str, body: str) -> bool:
    if is_verbatim(service):
        return True
    if len(body.strip()) > service.body_maxlen:
        return False
    bodies = _dry_run(service, *_prepared(service, title, body))
    limit = _BODY_BYTES.get(type(service).__name__, float("inf"))
    return len(bodies) <= 1 and all(len(text.encode(errors="replace")) <= limit for text in bodies)


def _prepared(service: Any, title: str, body: str) -> tuple[str, str]:
    """Escape a message. A title that Apprise would cut short is repeated in the body."""
    safe_title, safe_body = as_text(service, title, body)
    if not is_verbatim(service) and 0 < service.title_maxlen < len(safe_title):
        return as_text(service, title, f"{title}\n{body}")
    return safe_title, safe_body


@attempts.muted()
def _dry_run(service: Any, title: str, body: str) -> list[str]:
    """Return the bodies that Apprise would send, after its own escaping and splitting."""
    import apprise

    bodies = []

    def note(body: str, **_: Any) -> bool:
        bodies.append(body)
        return True

    stand_in = copy.copy(service)
    stand_in.send = stand_in.send_text = stand_in.send_html = stand_in.send_markdown = note
    apprise.Apprise(stand_in).notify(body, title, body_format="text")
    return bodies
