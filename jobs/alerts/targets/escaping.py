"""Escape a message, so that a service does not read names in it as markup or mentions."""

import re
from typing import Any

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
