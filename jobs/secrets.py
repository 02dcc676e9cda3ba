"""Fill in the ${NAME} references in a config's URLs from the environment.

This keeps passwords and tokens out of the config file.
"""

import os
import re
from functools import partial
from urllib.parse import quote, unquote

from jobs.errors import UsageError
from store.sources.masking import SECRET_NAME

_REFERENCE = re.compile(r"\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")
# The login is everything between the scheme and the last @ before the path.
_LOGIN = re.compile(r"(?P<scheme>[^/?]*://)(?P<login>[^/?]*)@")
# The start of a field in the query, up to a place in its value.
_QUERY_FIELD = re.compile(r"[?&][^&=]*=[^&]*$")

# The characters that would end a value too early, in each part of a URL. Other punctuation is not
# encoded, because some services read their tokens from the URL without decoding them.
_ENDS_LOGIN = "@:/?#[]"
_ENDS_QUERY_VALUE = "&;#"


def expand(template: str) -> str:
    """Replace each ${NAME} in a URL with the value of that environment variable.

    The template alone decides which field a value is in, so no value can move the host. A value in
    the login, or after `=` in the query, is percent-encoded unless it already is.
    Anywhere else it is inserted as it is, because it may be a large part of the URL or all of it.
    An error names the variable, but never shows the URL or a value.
    """
    url = _REFERENCE.sub(partial(_value_for_url, template), template)
    if not (found := _LOGIN.match(url)):
        return url
    # A login that is written in the config, or that came from a variable holding the whole URL, may
    # also contain @ or : and so needs encoding too.
    fields = (re.sub("[@:]", _encoded, field) for field in found["login"].split(":", 1))
    return f"{found['scheme']}{':'.join(fields)}@{url[found.end() :]}"


def _value_for_url(template: str, reference: re.Match[str]) -> str:
    """Return a variable's value, encoded as its place in the URL requires."""
    value = _value(reference[1])
    found = _LOGIN.match(template)
    if found and found.start("login") <= reference.start() < found.end("login"):
        fields = [value] if ":" in found["login"] else value.split(":", 1)
        return ":".join(_escape(field, _ENDS_LOGIN) for field in fields)
    if field := _QUERY_FIELD.search(template[: reference.start()]):
        return _query_value(value, is_secret=bool(SECRET_NAME.search(field[0])))
    return value


def _query_value(value: str, *, is_secret: bool) -> str:
    """Encode a value in the query, where a + that is not encoded is read as a space.

    That is what it means in `ODBC+Driver+18`, and in a secret that was encoded as a whole.
    """
    delimiters = _ENDS_QUERY_VALUE + ("@" if is_secret else "")
    is_encoded_already = "%" in value and _is_encoded(value, delimiters)
    escaped = _escape(value, delimiters)
    if " " in value or (is_secret and not is_encoded_already):
        return escaped.replace("+", "%2B")
    return escaped


def _value(name: str | None) -> str:
    if name is None:
        raise UsageError(
            "write a variable as ${NAME}, with only letters, digits and _ in the name",
            code="bad-variable",
        )
    # A secret that was read from a file often ends in a newline. Docker Compose passes an unset
    # variable as an empty one.
    value = os.environ.get(name, "").strip()
    if not value:
        raise UsageError(f"the environment variable {name} is not set", code="unset-variable")
    return value


def _escape(value: str, delimiters: str) -> str:
    percent = "" if _is_encoded(value, delimiters) else "%"
    return re.sub(rf"[{re.escape(delimiters + percent)}]|[^!-~]", _encoded, value)


def _is_encoded(value: str, delimiters: str) -> bool:
    """Return whether a value is percent-encoded already: it has no delimiter, and decodes."""
    return not (
        set(value) & set(delimiters)
        or re.search("%(?![0-9A-Fa-f]{2})", value)
        or "\N{REPLACEMENT CHARACTER}" in unquote(value)
    )


def _encoded(character: re.Match[str]) -> str:
    return quote(character[0], safe="", errors="surrogateescape")
