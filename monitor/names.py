"""Suggest the right name when a user mistypes one."""

import difflib
from collections.abc import Collection


def nearest_name_advice(name: str, known: Collection[str]) -> str:
    """Return "; did you mean NAME?" with the nearest known name, or "" if no names are known."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, 1, cutoff=0)
    return "".join(f"; did you mean {folded[match]}?" for match in nearest)
