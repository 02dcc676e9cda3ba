"""Read the config file, with errors that name what is wrong."""

import codecs
import difflib
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from jobs.config.keys import (
    Alerts,
    Compute,
    Config,
    MarketSection,
    Route,
    Schedule,
    UniverseSection,
)
from jobs.errors import UsageError

SECTIONS = (Config, Compute, Schedule, Alerts, Route, MarketSection, UniverseSection)
_MOST_FAULTS = 20

# Characters that often make a line invalid TOML, from Windows paths or from a word processor, and
# the advice for each.
_HINTS = {
    "\\": "write / in paths",
    "\u201c": 'use straight quotes, as in "this"',
    "\xa0": "retype the spaces on that line, since one is a no-break space",
}


def load_config(path: Path) -> Config:
    """Read and validate a config file. Raise `UsageError`, naming the cause, if it is unusable."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise UsageError(
            f"there is no {path}; write one with `glks init`, or pass --config", code="no-config"
        ) from None
    except OSError as error:
        raise UsageError(
            f"cannot read {path}: {error.strerror}", code=f"{type(error).__name__}-{error.errno}"
        ) from None
    try:
        return Config.model_validate(_parse(raw), context={"path": path.absolute()})
    except ValidationError as error:
        faults = error.errors()
        codes = sorted(f"{fault['type']}:{_key_of(fault)}" for fault in faults)
        message = f"{path}: {'; '.join(map(_describe, faults))}"
        raise UsageError(message, code=",".join(codes)) from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}", code=error.code) from None


def salvage_config(path: Path) -> Config | None:
    """Recover the store and the alert targets from an invalid config, to report the failure.

    If the store's location cannot be recovered, the result has the config file's own path in its
    place. No store can exist there.
    """
    try:
        lines = _decode(path.read_bytes()).split("\n")
    except OSError:
        return None
    table = _parse_around_faults(lines)
    alerts = table.get("alerts")
    listed = alerts.get("targets") if isinstance(alerts, dict) else None
    targets = listed.items() if isinstance(listed, dict) else ()
    urls = {name: url for name, url in targets if name.strip() and isinstance(url, str)}
    kept = {"targets": urls, "routes": _valid_routes(alerts, urls)}
    for store in (table.get("store"), str(path.absolute())):
        with suppress(ValidationError):
            salvaged = {"store": store, "alerts": kept}
            return Config.model_validate(salvaged, context={"path": path.absolute()})
    return None


def _valid_routes(alerts: Any, targets: dict[str, str]) -> dict[str, Any]:
    """Return only the valid routes. A target whose route is invalid is then told of the failure."""
    valid: dict[str, Any] = {}
    for name in targets:
        with suppress(KeyError, TypeError, ValidationError):
            route = {name: alerts["routes"][name]}
            Alerts.model_validate({"targets": targets, "routes": route})
            valid |= route
    return valid


def _parse_around_faults(lines: list[str]) -> dict[str, Any]:
    """Parse as much of the TOML as possible, by dropping each line that has a syntax error."""
    for attempt in range(_MOST_FAULTS):
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            at = _faulty_line(lines, error)
            # Replace a broken heading with a dummy one. Otherwise its keys would join the section
            # above, where they could be mistaken for targets.
            lines[at] = f"[broken-{attempt}]" if lines[at].lstrip().startswith("[") else ""
    return {}


def _faulty_line(lines: list[str], error: tomllib.TOMLDecodeError) -> int:
    """Return the index of the line that caused a syntax error.

    For a quote or an array that is never closed, that is earlier than the line that the parser
    names.
    """
    noticed = (_line_of(error) or len(lines)) - 1
    opening = r"[^#]*=\s*('[^']*|\[[^\]]*)"
    unclosed = [k for k, line in enumerate(lines[:noticed]) if re.fullmatch(opening, line)]
    try:
        tomllib.loads("\n".join(lines[:noticed]))
    except tomllib.TOMLDecodeError:
        return unclosed[-1] if unclosed else noticed
    return noticed


def _line_of(error: ValueError) -> int | None:
    line = re.search(r"line (\d+)", str(error))
    return int(line[1]) if line else None


def _decode(raw: bytes) -> str:
    """Decode a config in UTF-8 or UTF-16, as editors on Windows may save it.

    Bytes of another encoding are replaced, because they do no harm in comments.
    """
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))


def _parse(raw: bytes) -> dict[str, Any]:
    text = _decode(raw)
    try:
        table = tomllib.loads(text)
    except ValueError as error:
        line = _line_of(error)
        culprit = text.split("\n")[line - 1] if line else text
        advice = "".join(f"; {hint}" for sign, hint in _HINTS.items() if sign in culprit)
        raise UsageError(f"not valid TOML: {error}{advice}", code="not-toml") from None
    if "\ufffd" in str(table):
        raise UsageError(
            "a name or value is not in UTF-8; save the file as UTF-8", code="not-utf-8"
        )
    return table


def _key_of(error: Any) -> str:
    return ".".join(map(str, error["loc"]))


def _describe(error: Any) -> str:
    """Turn one of pydantic's validation errors into a message that names the key."""
    place = _key_of(error)
    if error["type"] == "extra_forbidden":
        keys = [key for section in SECTIONS for key in section.model_fields]
        near = difflib.get_close_matches(str(error["loc"][-1]), keys, 1)
        if near == [error["loc"][-1]]:
            return f"unknown key {place} (it belongs under another heading)"
        return f"unknown key {place}" + "".join(f" (did you mean {key}?)" for key in near)
    if error["type"] == "missing":
        return f"the key {place} is required"
    message = error["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message
