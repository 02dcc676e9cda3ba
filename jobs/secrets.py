"""Secrets stay in the environment, and the config names them as ${NAME}."""

import os
import re

from jobs.errors import UsageError

_REFERENCE = re.compile(r"\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")


def expand(template: str) -> str:
    """Replace each ${NAME}. An error names the variable, and shows neither template nor values."""
    return _REFERENCE.sub(_value, template)


def _value(reference: re.Match[str]) -> str:
    name = reference[1]
    if name is None:
        raise UsageError("write a variable as ${NAME}, with only letters, digits and _ in the name")
    # Secrets read from files end in a newline, and Compose passes an unset one as empty.
    value = os.environ.get(name, "").strip()
    if not value:
        raise UsageError(f"the environment variable {name} is not set")
    return value
