"""Small price files that the tests write for themselves."""

import numpy as np
import pandas as pd

from store.sources.files import ReadOptions
from store.sources.joining import join

DAYS = pd.bdate_range("2023-12-04", periods=40, name="date")


def walk(seed=0, days=DAYS, level=4000.0):
    steps = np.random.default_rng(seed).normal(0, 0.01, len(days))
    return pd.Series(np.round(level * np.exp(steps.cumsum()), 2), days)


A, B = walk(1), walk(2, level=150.0)


def rows(template, days=DAYS):
    """One line a day. The template may use the date d, closes a and b, and a's bar o, h, l."""
    lines = []
    for n, (d, a, b) in enumerate(zip(days, A, B, strict=False)):
        o = round(a + (-1) ** n * 3, 2)
        fields = {
            "n": n,
            "d": d,
            "a": a,
            "b": b,
            "o": o,
            "h": round(a + 9, 2),
            "l": round(a - 9, 2),
        }
        lines.append(template.format(**fields) + "\n")
    return "".join(lines)


def write(folder, content, name="prices.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_prices(prices, /, **expected):
    assert list(prices.columns) == list(expected)
    for name, closes in expected.items():
        found = prices[name].dropna()
        assert list(found.index) == list(closes.index)
        assert list(found) == list(closes)


def joined(file, **options):
    """Return what the checks leave of a file that was read."""
    return join([(file.path, file)], ReadOptions(**options))


def series_of(file, **options):
    return list(joined(file, **options).series.values())
