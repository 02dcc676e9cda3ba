"""Advice for a mistyped name."""

import difflib
from collections.abc import Collection


def nearest_name_advice(name: str, known: Collection[str]) -> str:
    """Return the end of a message that suggests the nearest known name, if there is any."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, 1, cutoff=0)
    return "".join(f"; did you mean {folded[match]}?" for match in nearest)
