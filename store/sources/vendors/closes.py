"""The shape in which every vendor's closes are handed on."""

from datetime import date

import pandas as pd

from store.sources.vendors.retry import ReplyError


def closes_between(closes: pd.Series, first: date | None, last: date) -> pd.Series:
    """The known closes from `first` to `last`, ascending. A day repeats if its closes differ."""
    rows = pd.DataFrame({"date": closes.index.as_unit("ns"), "close": closes.to_numpy("float64")})
    rows = rows.dropna().drop_duplicates().sort_values("date", kind="stable")
    rows = rows[rows["date"].dt.date.between(first or date.min, last)]
    if rows.empty:
        span = f"from {first} to {last}" if first else f"up to {last}"
        raise ReplyError(f"the reply is empty: it has no closes {span}")
    return rows.set_index("date")["close"]
