"""Find how two pieces of JSON differ, and which keys the second has added."""

import json
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import NamedTuple

# The keys of these objects are data, such as markets' names, so a further one is a difference.
KEYED_BY_DATA = ("failed_markets", "failed_targets", "digests")
# The keys that tell which item of a list is which.
NAMING_KEYS = ("id", "market", "date", "window", "reading", "problem")
SHOWN_BEFORE, LONGEST_SHOWN = 60, 240  # In characters, around the first that differs.


class Absent:
    """Stands for a key or an item that one side lacks."""


class Difference(NamedTuple):
    path: str
    old: object
    new: object

    def __str__(self) -> str:
        old, new = _shown(self.old), _shown(self.new)
        first = next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), 0)
        start = max(0, first - SHOWN_BEFORE)
        old, new = (_excerpt(text, start) for text in (old, new))
        return f"{self.path}\n    release:  {old}\n    checkout: {new}"


def differences(old, new, path: str, added: set[str]) -> Iterator[Difference]:
    """Yield each difference, and put the path of each key that only `new` has into `added`."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if key in old or path.endswith(KEYED_BY_DATA):
                values = old.get(key, Absent), new.get(key, Absent)
                yield from differences(*values, f"{path}.{key}", added)
            else:
                added.add(re.sub(r"\[.*?\]", "[]", f"{path}.{key}"))
    elif isinstance(old, list) and isinstance(new, list):
        for place, *items in _paired(old, new):
            yield from differences(*items, f"{path}[{place}]", added)
    elif type(old) is not type(new) or repr(old) != repr(new):  # By repr, NaN equals NaN.
        yield Difference(path, old, new)


def _paired(old: list, new: list) -> Iterator[tuple[object, object, object]]:
    """Yield a label and the two sides of each item, so that one missing item shifts no others."""
    names = [list(map(_name_of, items)) for items in (old, new)]
    if len(old) == len(new):
        pairs = [(number, number) for number in range(len(old))]
    else:
        pairs = []
        for tag, i, i_end, j, j_end in SequenceMatcher(None, *names, autojunk=False).get_opcodes():
            if tag == "equal":
                pairs += zip(range(i, i_end), range(j, j_end), strict=True)
            else:
                pairs += [(number, None) for number in range(i, i_end)]
                pairs += [(None, number) for number in range(j, j_end)]
    for i, j in pairs:
        before, after = Absent if i is None else old[i], Absent if j is None else new[j]
        item, number = (after, j) if i is None else (before, i)
        yield (isinstance(item, dict) and _name_of(item)) or number, before, after


def _name_of(item) -> str:
    if isinstance(item, dict):
        return " ".join(str(item[key]) for key in NAMING_KEYS if key in item)
    return str(item)


def _shown(value) -> str:
    return "(absent)" if value is Absent else json.dumps(value, ensure_ascii=False)


def _excerpt(text: str, start: int) -> str:
    end = start + LONGEST_SHOWN
    return f"{'...' if start else ''}{text[start:end]}{'...' if end < len(text) else ''}"
