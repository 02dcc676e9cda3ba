"""Secrets stay in the environment, and a URL in the config names them as ${NAME}."""

import os
import re
from functools import partial
from urllib.parse import quote, unquote

from jobs.errors import UsageError

_REFERENCE = re.compile(r"\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")
# The login runs to the last @ before the path.
_LOGIN = re.compile(r"(?P<scheme>[^/?]*://)(?P<login>[^/?]*)@")

# What would end a value early in each part of a URL. No more is encoded, as some services take
# their tokens from the URL undecoded.
_ENDS_LOGIN = "@:/?#[]"
_ENDS_QUERY_VALUE = "&;#"


def expand(template: str) -> str:
    """Replace each ${NAME}. An error names the variable, and shows neither template nor values.

    A value in the login, or after `=` in the query, is percent-encoded unless it already is.
    Anywhere else it may hold any part of the URL, or all of it, and goes in as it is.
    """
    url = _REFERENCE.sub(partial(_fitted_value, template), template)
    if not (found := _LOGIN.match(url)):
        return url
    # A login that was written out, or came with the whole URL, may hold these two as well.
    fields = (re.sub("[@:]", _encoded, field) for field in found["login"].split(":", 1))
    return f"{found['scheme']}{':'.join(fields)}@{url[found.end() :]}"


def _fitted_value(template: str, reference: re.Match[str]) -> str:
    value = _value(reference[1])
    found = _LOGIN.match(template)
    if found and found.start("login") <= reference.start() < found.end("login"):
        fields = [value] if ":" in found["login"] else value.split(":", 1)
        return ":".join(_escape(field, _ENDS_LOGIN) for field in fields)
    if re.search(r"\?(.*&)?[^&]*=[^&]*$", template[: reference.start()]):
        return _escape(value, _ENDS_QUERY_VALUE)
    return value


def _value(name: str | None) -> str:
    if name is None:
        raise UsageError("write a variable as ${NAME}, with only letters, digits and _ in the name")
    # Secrets read from files end in a newline, and Compose passes an unset one as empty.
    value = os.environ.get(name, "").strip()
    if not value:
        raise UsageError(f"the environment variable {name} is not set")
    return value


def _escape(value: str, delimiters: str) -> str:
    percent = "" if _is_encoded(value, delimiters) else "%"
    return re.sub(rf"[{re.escape(delimiters + percent)}]|[^!-~]", _encoded, value)


def _is_encoded(value: str, delimiters: str) -> bool:
    """Whether it reads as percent-encoded text: no delimiter, and each % starts a character."""
    return not (
        set(value) & set(delimiters)
        or re.search("%(?![0-9A-Fa-f]{2})", value)
        or "\N{REPLACEMENT CHARACTER}" in unquote(value)
    )


def _encoded(character: re.Match[str]) -> str:
    return quote(character[0], safe="", errors="surrogateescape")
