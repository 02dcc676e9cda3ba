"""Put every vendor's closes in one form: a Series of floats on dates."""

from datetime import date

import pandas as pd

from store.sources.vendors.retry import EmptyReplyError


def closes_between(closes: pd.Series, first: date | None, last: date) -> pd.Series:
    """Return the closes from `first` to `last`, in order. A day repeats if its closes differ."""
    rows = pd.DataFrame({"date": closes.index.as_unit("ns"), "close": closes.to_numpy("float64")})
    rows = rows.dropna().drop_duplicates().sort_values("date", kind="stable")
    rows = rows[rows["date"].dt.date.between(first or date.min, last)]
    if rows.empty:
        span = f"from {first} to {last}" if first else f"up to {last}"
        raise EmptyReplyError(f"the reply is empty: it has no closes {span}")
    return rows.set_index("date")["close"]
