"""Plotly figures: one market's closes, H and warnings, or several markets' H."""

import html
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from monitor.cube.cells import LONGEST_GAP_DAYS
from monitor.cube.early import Beginning, dated_entries
from monitor.cube.schema import LEVEL, Quality
from monitor.estimator.inference import ROUGH_IS_NORMAL, STATES, shown_state

_INK = "#1c2530"
_SHADES = {1: "#d55e00", -1: "#0072b2"}  # Okabe and Ito's, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", _INK)
_DOUBTFUL = [flag for flag in Quality if flag.has_estimate and flag != Quality.GOOD]
_HALF = {
    "type": "line",
    "xref": "paper",
    "x0": 0,
    "x1": 1,
    "y0": 0.5,
    "y1": 0.5,
    "line": {"color": _INK, "width": 1.2, "dash": "dash"},
}
_LAYOUT = {"template": "plotly_white", "hovermode": "x unified", "hoversubplots": "axis"}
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
    doubtful = days[days["quality"].isin(_DOUBTFUL)]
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
        go.Scatter(**_hurst(days), name="H", line=line),
        go.Scatter(
            x=doubtful.index,
            y=doubtful["hurst"],
            name="doubtful",
            mode="markers",
            marker={"symbol": "x-thin", "line": {"color": "#5a6572", "width": 1}},
        ),
    ]
    traded = days.dropna(subset="close")
    path = (
        traded["close"].to_numpy(float)
        if kind == "path"
        else np.log(traded["close"].to_numpy(float))
    )
    column = _label(series, "window"), _label(series, "reading")
    # Volatility is rough from its first day, so its regimes have no onset.
    entries, undated = ([], 0) if kind == "volatility" else dated_entries(traded, path, *column)
    warnings = _warnings(days)
    title = _title(series, "market", "window", "reading")
    if kind == "volatility":
        title += f"<br><sup>{ROUGH_IS_NORMAL.capitalize()}</sup>"
    if undated:
        title += (
            f"<br><sup>{undated} onset(s) not shown: this slice lacks the closes before them</sup>"
        )
    layout = _LAYOUT | {
        "title": {"text": title},
        "yaxis": {
            "domain": [0.2, 0.6] if warnings else [0, 0.6],
            "title": {"text": "Hurst exponent H"},
        },
        "yaxis2": {
            "domain": [0.64, 1],
            "type": "linear" if kind == "path" else "log",
            "title": {"text": close_name},
        },
        "shapes": [*_shades(days, kind), _HALF],
    }
    if warnings:
        layout["xaxis"] = {"anchor": "y3"}
        layout["yaxis3"] = {"domain": [0, 0.16], "range": [0, 1], "title": {"text": "probability"}}
    return go.Figure([*traces, *warnings, *_onsets(traded, entries, kind)], layout)


def comparison_figure(markets: list[xr.Dataset]) -> Any:
    """Draw the H of datasets whose only dimension is `date`, on one axis."""
    import plotly.graph_objects as go

    traces = [
        go.Scatter(
            **_hurst(_trading_days(own)),
            name=_title(own, "market"),
            line={"color": colour, "width": 1.2},
        )
        for own, colour in zip(markets, cycle(_COLOURS))
    ]
    layout = _LAYOUT | {
        "title": {"text": _title(markets[0], "window", "reading")},
        "yaxis": {"title": {"text": "Hurst exponent H"}},
        "showlegend": True,
        "shapes": [_HALF],
    }
    return go.Figure(traces, layout)


def _label(series: xr.Dataset, name: str) -> Any:
    return series[name].item() if name in series.coords else None


def _title(series: xr.Dataset, *names: str) -> str:
    forms = {"market": "{}", "window": "{}-day window", "reading": "{} reading"}
    parts = [forms[name].format(_label(series, name)) for name in names if name in series]
    # Plotly reads labels as a kind of HTML, and in a notebook what is between $ signs as TeX.
    return html.escape(", ".join(parts), quote=False).replace("$", "&#36;")


def _hurst(days: pd.DataFrame) -> dict[str, Any]:
    return {
        "x": days.index,
        "y": days["hurst"],
        "customdata": days[["ci_low", "ci_high"]],
        "hovertemplate": "%{y:.4f} (%{customdata[0]:.3f} to %{customdata[1]:.3f})",
    }


def _warnings(days: pd.DataFrame) -> list[dict[str, Any]]:
    """Draw each side's probability, filled in on the days of its warning."""
    if "warning" not in days or days["warning"].isna().all():
        return []
    traces = []
    for side, column in ((1, "prob_persistent"), (-1, "prob_anti_persistent")):
        shared = {"x": days.index, "yaxis": "y3", "mode": "lines", "legendgroup": column}
        height = days.get(column, pd.Series(1.0, days.index))
        filled = {
            "y": height.where(days["warning"] == side, 0),
            "name": f"{STATES[side]} warning",
            "fill": "tozeroy",
            "fillcolor": _SHADES[side],
            "line": {"width": 0},
            "hoverinfo": "skip",
        }
        traces.append(shared | filled)
        if column in days:
            line = {"color": _SHADES[side], "width": 0.6}
            named = {"name": column, "showlegend": False, "hovertemplate": "%{y:.2f}"}
            traces.append(shared | named | {"y": height, "line": line})
    return traces


def _onsets(traded: pd.DataFrame, entries: list[Beginning], kind: str) -> list[dict[str, Any]]:
    """Mark each onset on the closes: its likely day, on a bar from its earliest to its latest."""
    days = traded.index
    labels = days.strftime("%Y-%m-%d") if isinstance(days, pd.DatetimeIndex) else days
    traces: list[dict[str, Any]] = []
    for variable, side, day, onset in entries:
        if onset is None:
            continue
        earliest, likely, latest = labels[list(onset)]
        name = f"onset of a {variable}"
        symbol = "diamond" if variable == "regime" else "circle-open"
        text = (
            f"{shown_state(STATES[side], kind)} {variable} of {labels[day]} began about {likely}, "
            f"between {earliest} and {latest}"
        )
        traces.append(
            {
                "x": days[list(onset)],
                "y": [traded["close"].iloc[onset[1]]] * 3,
                "yaxis": "y2",
                "mode": "lines+markers",
                "line": {"color": _SHADES[side], "width": 2},
                "marker": {"symbol": ["line-ns-open", symbol, "line-ns-open"], "size": 9},
                "hovertext": html.escape(text),
                "hoverinfo": ["skip", "text", "skip"],
                "name": name,
                "legendgroup": name,
                "showlegend": all(trace["name"] != name for trace in traces),
            }
        )
    return traces


def _trading_days(series: xr.Dataset) -> pd.DataFrame:
    """Drop the holidays, and add a blank day in each long gap so that nothing is drawn over it."""
    days = series.reset_coords(drop=True).to_dataframe().dropna(subset="close")
    if not isinstance(days.index, pd.DatetimeIndex):
        return days
    before_gaps = days.index[:-1][days.index[1:] - days.index[:-1] > _LONGEST_BRIDGED_GAP]
    return days.reindex(days.index.union(before_gaps + pd.Timedelta(days=1)))


def _band(days: pd.DataFrame) -> dict[str, list[Any]]:
    """Outline the interval, once for each unbroken run, since Plotly would fill across the gaps."""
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
    """Shade the background during each regime."""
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
