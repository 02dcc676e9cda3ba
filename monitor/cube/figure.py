"""One market's closes and Hurst exponent as a Plotly figure."""

import html
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.cells import LONGEST_GAP_DAYS
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import STATES, shown_state

_INK = "#1c2530"
_SHADES = {1: "#d55e00", -1: "#0072b2"}  # After Okabe and Ito, for the colour-blind.
_LONGEST_BRIDGED_GAP = pd.Timedelta(days=LONGEST_GAP_DAYS)


def equal_runs(values: Any) -> list[tuple[int, int]]:
    """Return the start and stop of each run of equal values."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return list(pairwise([0, *changes.tolist(), len(values)])) if len(values) else []


def market_figure(series: xr.Dataset) -> Any:
    """Draw a dataset whose only dimension is `date`."""
    import plotly.graph_objects as go

    kind = str(series["kind"].item() if "kind" in series.coords else series.attrs.get("kind"))
    days = _trading_days(series)
    doubtful = days[days["quality"] >= Quality.SPANS_GAP]
    line = {"color": _INK, "width": 1.2}
    close_name = {"volatility": "realized variance", "path": "path"}.get(kind, "close")
    traces = [
        go.Scatter(x=days.index, y=days["close"], name=close_name, yaxis="y2", line=line),
        go.Scatter(
            **_band(days),
            name=f"{100 * series.attrs.get('level', LEVEL):g}% interval",
            mode="none",
            fill="toself",
            fillcolor="rgba(28, 37, 48, 0.17)",
            hoverinfo="skip",
        ),
        go.Scatter(
            x=days.index,
            y=days["hurst"],
            name="H",
            line=line,
            customdata=days[["ci_low", "ci_high"]],
            hovertemplate="%{y:.4f} (%{customdata[0]:.3f} to %{customdata[1]:.3f})",
        ),
        go.Scatter(
            x=doubtful.index,
            y=doubtful["hurst"],
            name="doubtful",
            mode="markers",
            marker={"symbol": "x-thin", "line": {"color": "#5a6572", "width": 1}},
        ),
    ]
    half = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 0.5, "y1": 0.5}
    layout = {
        "template": "plotly_white",
        "title": {"text": _title(series)},
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "yaxis": {"domain": [0, 0.55], "title": {"text": "Hurst exponent H"}},
        "yaxis2": {
            "domain": [0.6, 1],
            "type": "linear" if kind == "path" else "log",
            "title": {"text": close_name},
        },
        "shapes": [*_shades(days, kind), half | {"line": line | {"dash": "dash"}}],
    }
    return go.Figure(traces, layout)


def _title(series: xr.Dataset) -> str:
    forms = {"market": "{}", "window": "{}-day window", "reading": "{} reading"}
    parts = [form.format(series[name].item()) for name, form in forms.items() if name in series]
    # Plotly reads labels as a kind of HTML, and in a notebook what is between $ signs as TeX.
    return html.escape(", ".join(parts), quote=False).replace("$", "&#36;")


def _trading_days(series: xr.Dataset) -> pd.DataFrame:
    """Drop the holidays, and add a blank day in each long gap so that nothing is drawn over it."""
    days = series.reset_coords(drop=True).to_dataframe().dropna(subset="close")
    if not isinstance(days.index, pd.DatetimeIndex):
        return days
    before_gaps = days.index[:-1][days.index[1:] - days.index[:-1] > _LONGEST_BRIDGED_GAP]
    return days.reindex(days.index.union(before_gaps + pd.Timedelta(days=1)))


def _band(days: pd.DataFrame) -> dict[str, list[Any]]:
    """One outline for each unbroken run, since Plotly would fill across the gaps."""
    x: list[Any] = []
    y: list[Any] = []
    estimated = days["hurst"].notna().to_numpy()
    for start, stop in equal_runs(estimated):
        if estimated[start]:
            run = days.iloc[start:stop]
            x += [*run.index, *run.index[::-1], None]
            y += [*run["ci_high"], *run["ci_low"].iloc[::-1], None]
    return {"x": x, "y": y}


def _shades(days: pd.DataFrame, kind: str) -> list[dict[str, Any]]:
    regimes = days["regime"].fillna(0).to_numpy(int)
    shades: list[dict[str, Any]] = []
    for start, stop in equal_runs(regimes):
        if regime := regimes[start]:
            name = shown_state(STATES[regime], kind)
            shades.append(
                {
                    "type": "rect",
                    "x0": days.index[start],
                    "x1": days.index[min(stop, len(days) - 1)],
                    "yref": "paper",
                    "y0": 0,
                    "y1": 1,
                    "layer": "below",
                    "fillcolor": _SHADES[regime],
                    "line": {"color": _SHADES[regime], "width": 0.6},
                    "opacity": 0.2,
                    "name": name,
                    "legendgroup": name,
                    "showlegend": all(shade["name"] != name for shade in shades),
                }
            )
    return shades
