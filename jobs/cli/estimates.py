"""`glks estimate`: the paper's table row for each series of a file, in both readings."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import cast

import pandas as pd

import monitor
from jobs.errors import ExitStatus
from jobs.terminal import complain, print_json, say
from monitor import Estimate, InputError, MethodWarning
from monitor.estimator.inference import shown_state
from monitor.inputs import DEFAULT_SCALES, Kind
from store.sources.files import FileSeries, ReadOptions, SkippedRow, read_file

MOST_NON_POSITIVE = 0.01  # A larger share is another kind of data, not a few bad values.
MOST_SKIPPED_SHOWN = 10
SMALLEST_P = 0.001

ROWS: dict[str, Callable[[Estimate], str]] = {
    "H": lambda fit: f"{fit.hurst:.4f}",
    "95% interval": lambda fit: f"{fit.ci_low:.4f} to {fit.ci_high:.4f}",
    "state": lambda fit: shown_state(fit.state, fit.kind),
    "se": lambda fit: f"{fit.se:.4f}",
    "statistic": lambda fit: f"{fit.statistic:.4f}",
    "p_fit": lambda fit: _p_value(fit.p_fit),
    "p_brownian": lambda fit: _p_value(fit.p_brownian),
    "method": lambda fit: fit.method,
    "alpha, gamma": lambda fit: "-" if fit.gamma is None else f"{fit.alpha:.4g}, {fit.gamma:.4f}",
    "n_eff, m_eff": lambda fit: f"{fit.n_eff}, {fit.m_eff}",
}


def print_estimates(path: Path, options: ReadOptions, *, as_json: bool) -> int:
    """Print each series' estimates, and return the exit status: 3 if some series failed.

    Raises `InputError` if the file cannot be read, or if none of its series can be fitted.
    """
    file, kind = read_file(path, options), cast(Kind, options.kind)
    _report_skipped(path, file.skipped)
    records: list[dict[str, object]] = []
    failures = []
    for series in file.series:
        try:
            with _warnings_to_stderr(series.name):
                closes = _usable_closes(series, kind)
                fits = _both_readings(series.name, closes, kind)
                lines = [] if as_json else _describe(series.name, closes, fits)
        except InputError as error:
            failures.append(f"{series.name}: {error}")
            continue
        say(*["", *lines] if records and lines else lines)
        records += [{"series": series.name, "reading": r, **asdict(fit)} for r, fit in fits.items()]
    if not records:
        raise InputError("; ".join(failures))
    if as_json:
        print_json(records)
    complain(*(f"Error: {failure}" for failure in failures))
    return ExitStatus.PARTLY_DONE if failures else ExitStatus.DONE


def _report_skipped(path: Path, skipped: tuple[SkippedRow, ...]) -> None:
    for row in skipped[:MOST_SKIPPED_SHOWN]:
        _warn(path.name, f"skipped line {row.line}: {row.reason}")
    if len(skipped) > MOST_SKIPPED_SHOWN:
        _warn(path.name, f"skipped {len(skipped)} rows in all")


def _usable_closes(series: FileSeries, kind: Kind) -> pd.Series:
    """Leave out a few non-positive values. Many are kept, so that the estimator refuses them."""
    closes, lines = series.closes, series.lines
    bad = closes.to_numpy() <= 0
    if kind != "path" and 0 < bad.sum() <= MOST_NON_POSITIVE * len(closes):
        first = f"{closes[bad].iloc[0]:g} on line {lines[bad][0]}"
        _warn(series.name, f"left out {bad.sum()} non-positive value(s), first {first}")
        closes, lines = closes[~bad], lines[~bad]
    if closes.index.has_duplicates:
        second = int(closes.index.duplicated().argmax())
        raise InputError(
            f"lines {lines[second - 1]} and {lines[second]} give different closes for "
            f"{closes.index[second]:%Y-%m-%d}; remove one"
        )
    return closes


def _both_readings(name: str, closes: pd.Series, kind: Kind) -> dict[str, Estimate]:
    fits = {"paper": monitor.estimate(closes, kind=kind)}
    try:
        fits["robust"] = monitor.estimate(closes, kind=kind, reading="robust")
    except InputError as error:
        _warn(name, f"no robust reading: {error}")
    return fits


def _describe(name: str, closes: pd.Series, fits: dict[str, Estimate]) -> list[str]:
    """Return a block of lines. Only the name can be long, and it has a line to itself."""
    paper, dates = fits["paper"], closes.index
    table = {"": list(fits)} | {
        label: list(map(cell, fits.values())) for label, cell in ROWS.items()
    }
    lines = [
        f"{paper.kind}, N {len(closes)}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, "
        f"scale {DEFAULT_SCALES[paper.kind]}",
        *(_row(label, *cells) for label, cells in table.items()),
    ]
    try:
        lines.extend(_other_tests(closes, paper))
    except InputError as error:
        _warn(name, f"a diagnostic is left out: {error}")
    if "robust" in fits and fits["robust"].state != paper.state:
        lines.append(_why_they_differ(paper, fits["robust"]))
    return [name, *(f"  {line}" for line in lines)]


def _other_tests(closes: pd.Series, paper: Estimate) -> Iterator[str]:
    if paper.kind == "volatility":
        yield _row("a*lambda", f"{monitor.fit_fou(closes, paper.hurst).a_lambda:.3g}")
        adf = monitor.adf_test(closes, kind=paper.kind)
        yield _row("ADF", f"{adf.statistic:.3f}, p {_p_value(adf.p_value)}")
    test = monitor.variance_ratio_test(closes, kind=paper.kind)
    yield (
        f"Second opinion: robust variance ratio {test.ratio:.3f}, "
        f"z {test.statistic:.2f}, p {_p_value(test.p_value)}"
    )


def _why_they_differ(paper: Estimate, robust: Estimate) -> str:
    if paper.hurst > robust.hurst:
        return "The readings disagree: fat tails pass for persistence in paper, not in robust."
    return "The readings disagree: both are noisy, and only paper responds to fat tails."


def _row(label: str, *cells: str) -> str:
    return f"{label:<14}{'  '.join(f'{cell:<20}' for cell in cells)}".rstrip()


def _p_value(p: float) -> str:
    return f"<{SMALLEST_P}" if p < SMALLEST_P else f"{p:.4f}"


@contextmanager
def _warnings_to_stderr(name: str) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MethodWarning)
        yield
    # Both readings check the same closes, so they often give the same warning.
    for message in dict.fromkeys(str(w.message) for w in caught if w.category is MethodWarning):
        _warn(name, message)


def _warn(subject: str, message: str) -> None:
    complain(f"Warning: {subject}: {message}")
