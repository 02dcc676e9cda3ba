"""What `glks estimate` shows: the paper's table row for each series of some files.

A store's checks are applied to the closes, and what they find becomes warnings. Only what cannot
be fitted at all is left out. The estimator itself warns of jumps and ties.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

import monitor
from jobs.errors import UsageError
from jobs.views.file_series import read_series
from jobs.views.slices import Period
from monitor import AdfTest, Estimate, InputError, MethodWarning, VarianceRatioTest
from monitor.cube.chance import SIGNIFICANT_Q, q_values
from monitor.cube.schema import DEFAULT_READINGS, READINGS
from monitor.distortions import REPEATS, frozen_closes, jump_positions
from monitor.estimator.readings import Reading
from monitor.inputs import Kind, check_choice, choose_scale
from monitor.kernels.compiled import Integers
from store.prices.checks import screen
from store.prices.closes import Closes, date_of, day_of
from store.prices.records import Prices, Suspicion
from store.sources.files import ReadOptions
from store.sources.series import JoinedSeries

# A larger share of frozen closes gets a warning. Holidays that a vendor filled in stay below it,
# and so few move H by only a fraction of its standard error.
NOTABLE_FROZEN = 0.005


@dataclass(frozen=True)
class FitOptions:
    options: ReadOptions
    span: Period
    scale: int
    readings: tuple[Reading, ...]
    today: date

    @property
    def kind(self) -> Kind:
        return cast(Kind, self.options.kind)


@dataclass
class Fitted:
    """The results for one series. A diagnostic is None if it cannot be computed."""

    name: str
    file: Path  # The first one, if the series was joined from several.
    n: int
    first: date
    last: date
    scale: int
    distorted: bool
    fits: dict[Reading, Estimate]
    a_lambda: dict[Reading, float] = field(default_factory=dict)
    q_brownian: dict[Reading, float] = field(default_factory=dict)
    adf: AdfTest | None = None
    variance_ratio: VarianceRatioTest | None = None
    warned: bool = False  # Whether there is a warning on it or its file.
    label: str = ""  # The name, and the file too if another file has that name.

    def is_significant(self, reading: Reading) -> bool:
        return self.q_brownian[reading] <= SIGNIFICANT_Q


@dataclass
class Estimates:
    series: list[Fitted] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def with_reading(self, reading: Reading) -> list[Fitted]:
        return [series for series in self.series if reading in series.fits]

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each series and reading, with None for what is missing."""
        return [_row(series, reading) for series in self.series for reading in series.fits]


def fit_options(
    options: ReadOptions, span: Period, scale: int | None, readings: Sequence[str], today: date
) -> FitOptions:
    """Check the flags. Weekly data needs an explicit scale, as the default is meant for days."""
    try:
        for reading in readings:
            check_choice("reading", reading, READINGS)
        steps = choose_scale(cast(Kind, options.kind), scale)
    except InputError as error:
        raise UsageError(f"--{error}") from None
    chosen = tuple(name for name in READINGS if name in (readings or DEFAULT_READINGS))
    return FitOptions(replace(options, daily=scale is None), span, steps, chosen, today)


def estimate_files(paths: Sequence[Path], request: FitOptions) -> Estimates:
    """Fit every series in some files, folders or globs. One failure does not stop the rest."""
    read = read_series(paths, request.options)
    found = Estimates(warnings=read.warnings, failures=read.failures)
    for series in read.series:
        remarks: list[str] = []
        try:
            fitted = _fit(series, request, remarks)
            fitted.warned = bool(remarks) or not read.files_with_warnings.isdisjoint(series.files)
            found.series.append(fitted)
        except InputError as error:
            found.failures.append(f"{read.subject(series)}: {error}")
        found.warnings += [f"{read.subject(series)}: {remark}" for remark in _once_each(remarks)]
    _compare_series(found, request.readings)
    return found


def _fit(series: JoinedSeries, request: FitOptions, remarks: list[str]) -> Fitted:
    """Fit one series, and add its warnings to `remarks`. Raise InputError if no reading works."""
    dates, kind, scale = series.closes.index, request.kind, request.scale
    rows = request.span.within(dates)
    if rows.start == rows.stop:
        raise InputError(
            f"it runs from {dates[0].date()} to {dates[-1].date()}, with no close in the span"
        )
    checked = check_closes(series.keep(rows), kind, request.today)
    remarks += checked.warnings
    closes, fits, errors = checked.closes, {}, {}
    for reading in request.readings:
        try:
            with _noting_warnings(remarks):
                fits[reading] = monitor.estimate(closes, kind=kind, reading=reading, scale=scale)
        except InputError as error:
            errors[reading] = error
    if not fits:
        raise errors[request.readings[0]]
    remarks += [f"no {reading} reading: {error}" for reading, error in errors.items()]
    first, last = closes.index[0].date(), closes.index[-1].date()
    path = Path(series.files[0])
    fitted = Fitted(series.name, path, len(closes), first, last, scale, checked.distorted, fits)
    _add_diagnostics(fitted, closes, kind, remarks)
    return fitted


def _add_diagnostics(fitted: Fitted, closes: pd.Series, kind: Kind, remarks: list[str]) -> None:
    @contextmanager
    def optional(diagnostic: str) -> Iterator[None]:
        try:
            with _noting_warnings(remarks):
                yield
        except InputError as error:
            remarks.append(f"{diagnostic} is left out: {error}")

    with optional("ADF"):
        fitted.adf = monitor.adf_test(closes, kind=kind)
    with optional("the variance ratio"):
        fitted.variance_ratio = monitor.variance_ratio_test(closes, kind=kind, scale=fitted.scale)
    for reading, fit in fitted.fits.items() if kind == "volatility" else ():
        with optional("a*lambda"):
            fou = monitor.fit_fou(closes, fit.hurst, scale=fitted.scale)
            fitted.a_lambda[reading] = fou.a_lambda


@contextmanager
def _noting_warnings(remarks: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MethodWarning)
        try:
            yield
        finally:
            remarks += [str(w.message) for w in caught if issubclass(w.category, MethodWarning)]


def _once_each(remarks: Sequence[str]) -> list[str]:
    """Drop remarks that differ only in their figures, as those of two readings often do."""
    distinct: dict[str, str] = {}
    for remark in remarks:
        distinct.setdefault(re.sub(r"[\d.]+", "", remark), remark)
    return list(distinct.values())


def _compare_series(found: Estimates, readings: Sequence[Reading]) -> None:
    """Fill in the labels and q-values, which depend on the other series."""
    names = Counter(series.name for series in found.series)
    for series in found.series:
        series.label = series.name + f" ({series.file})" * (names[series.name] > 1)
    for reading in readings:
        family = found.with_reading(reading)
        values = q_values([series.fits[reading].p_brownian for series in family])
        for series, q in zip(family, values.tolist(), strict=True):
            series.q_brownian[reading] = q


def _row(series: Fitted, reading: Reading) -> dict[str, Any]:
    adf, ratio = series.adf, series.variance_ratio
    row = {
        "series": series.name,
        "reading": reading,
        **asdict(series.fits[reading]),
        "n": series.n,
        "first": series.first,
        "last": series.last,
        "scale": series.scale,
        "q_brownian": series.q_brownian[reading],
        "a_lambda": series.a_lambda.get(reading),
        "adf": adf and adf.statistic,
        "p_adf": adf and adf.p_value,
        "variance_ratio": ratio and ratio.ratio,
        "p_variance_ratio": ratio and ratio.p_value,
        "file": str(series.file),
    }
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in row.items()
    }


@dataclass(frozen=True)
class Checked:
    closes: pd.Series
    warnings: list[str]
    distorted: bool  # Whether jumps or frozen closes remain, which sway the paper reading most.


def check_closes(series: JoinedSeries, kind: Kind, today: date) -> Checked:
    """Return the closes that can be fitted, with warnings that say where the doubtful ones are."""
    closes = Closes(series.days, series.values)
    prices = _screened(closes, kind, today)

    def suspected(suspicion: Suspicion) -> Integers:
        days = [day_of(close.day) for close in prices.held if close.suspicion is suspicion]
        return np.flatnonzero(np.isin(closes.days, days))

    def place(row: int) -> str:
        return f"{closes.values[row]:g} on {series.cite([row])} ({date_of(closes.days[row])})"

    warnings = []
    if len(unusable := suspected(Suspicion.NOT_POSITIVE)):
        values = closes.values[unusable]
        cause = "non-positive" if np.isfinite(values).all() else "non-positive or infinite"
        warnings.append(f"left out {len(values)} {cause} value(s), first {place(unusable[0])}")
    if len(conflicts := suspected(Suspicion.CONFLICT)):
        warnings.append(
            f"left out {len(np.unique(closes.days[conflicts]))} day(s) with different closes, "
            f"first {place(conflicts[0])} against {place(conflicts[1])}"
        )
    if len(future := suspected(Suspicion.FUTURE)):
        warnings.append(
            f"{len(future)} value(s) are dated in the future, first {place(future[0])}. "
            f"To leave them out, add `--to {today}`"
        )
    kept = np.delete(np.arange(len(closes)), np.r_[unusable, conflicts])
    if prices.starts_badly:
        sound_from = suspected(Suspicion.JUMP)[0]
        start = "first close" if kept[1] == sound_from else "start"
        warnings.append(
            f"its {start}, {place(kept[0])}, disagrees with all that follows, and is the likely "
            f"mistake. To leave it out, add `--from {date_of(closes.days[sound_from])}`"
        )
    frozen = frozen_closes(closes.values[kept])
    frozen = frozen[: len(np.trim_zeros(~frozen, "b"))]  # The estimator drops a frozen ending.
    if halted := frozen.sum() > NOTABLE_FROZEN * len(kept):
        warnings.append(
            f"{frozen.sum()} frozen close(s) equal each of the {REPEATS} before, first "
            f"{place(kept[frozen.argmax()])}. Only the paper reading keeps them"
        )
    jumps = kind == "price" and len(jump_positions(closes.values[kept])) > 0
    return Checked(series.closes.iloc[kept], warnings, bool(jumps or halted))


def _screened(closes: Closes, kind: Kind, today: date) -> Prices:
    """Return the record that a store would keep if it were given these closes."""
    if kind == "path":  # It may have any sign and size, so only its dates can be judged.
        closes = Closes(closes.days, np.where(np.isfinite(closes.values), 1, np.inf))
        kind = "volatility"
    accepted, held = screen(
        Closes(), closes, (), since=-math.inf, released={}, kind=kind, today=today
    )
    return Prices(kind=kind, closes=len(accepted), held=held)
