"""Users' text stays text, whatever markup a service reads."""

import re
from typing import Any

from jobs.alerts.targets.services import is_one_of, is_verbatim

# These render Markdown in what Apprise sends them as plain text.
_MARKDOWN_BODIES = {
    "NotifyDiscord",
    "NotifyFluxer",
    "NotifyMattermost",
    "NotifyNextcloudTalk",
    "NotifyRevolt",
    "NotifyRyver",
    "NotifyZulip",
}
# These render it in the title, which Apprise escapes only when it merges it into the body.
_MARKDOWN_TITLES = {"NotifyDiscord", "NotifyFluxer", "NotifyRevolt", "NotifyWorkflows"}

_MARKUP = re.compile(r"[\\*_~`|\[\]<]|^[#>]", re.MULTILINE)
# @everyone, <!channel>, <#room>, <at>Ann</at>. No escape stops these, but an invisible space does.
_MENTION = re.compile(r"@(?=\S)|<(?=[!#]|at>)", re.IGNORECASE)


def as_text(service: Any, title: str, body: str) -> tuple[str, str]:
    """Disarm the markup and mentions that Apprise leaves alone."""
    title = " ".join(title.splitlines())
    # Phones know no mentions, and one invisible space would more than halve an SMS.
    if is_verbatim(service) or "target_phone" in service.template_tokens:
        return title, body
    title, body = (_MENTION.sub("\\g<0>\u200b", text) for text in (title, body))
    raw_body = is_one_of(service, _MARKDOWN_BODIES) and service.resolve_format("text") == "text"
    if raw_body:
        body = _MARKUP.sub(r"\\\g<0>", body)
    if is_one_of(service, _MARKDOWN_TITLES) or (raw_body and service.title_maxlen <= 0):
        title = _MARKUP.sub(r"\\\g<0>", title)
    return title, body
