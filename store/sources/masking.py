"""Take secrets out of an error from someone else's code, before it is shown or stored."""

import os
import re
from collections.abc import Iterable
from urllib.parse import quote, quote_plus

# The names of URL parameters and environment variables that usually hold secrets.
SECRET_NAME = re.compile("passw|pwd|secret|token|key|credential", re.IGNORECASE)

_LOGIN_PASSWORD = re.compile(r"(://[^\s:/@]*:)\S*@")
_SECRET_SETTING = re.compile(rf"(?i)((?:{SECRET_NAME.pattern})\w*=)(?:'[^']*'|[^\s&;'\")]+)")
# A variable with a shorter value is taken for a switch, such as USE_TOKEN=1.
_SHORTEST_IN_ENVIRONMENT = 6
_LONGEST_MESSAGE = 400


def masked(text: str, secrets: Iterable[str] = ()) -> str:
    """Return `text` as one short line, without `secrets` or anything else that looks like one."""
    from_environment = (
        value.strip()
        for name, value in os.environ.items()
        if SECRET_NAME.search(name)
        and name not in ("PWD", "OLDPWD")
        and len(value.strip()) >= _SHORTEST_IN_ENVIRONMENT
    )
    spellings = {
        spelling
        for secret in (*filter(None, secrets), *from_environment)
        for spelling in _spellings(secret)
    }
    for spelling in sorted(spellings, key=len, reverse=True):
        text = text.replace(spelling, "***")
    text = _SECRET_SETTING.sub(r"\1***", _LOGIN_PASSWORD.sub(r"\1***@", text))
    line = " ".join(text.split()).encode(errors="backslashreplace").decode()
    return line if len(line) <= _LONGEST_MESSAGE else f"{line[:_LONGEST_MESSAGE]}..."


def _spellings(secret: str) -> tuple[str, ...]:
    encoded = secret.encode(errors="surrogateescape")
    return secret, repr(secret)[1:-1], quote(encoded, safe=""), quote_plus(encoded)
