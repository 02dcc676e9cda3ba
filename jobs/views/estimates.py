"""What `glks estimate` shows: the paper's table row for each series of some files."""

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

import pandas as pd

import monitor
from jobs.errors import UsageError
from jobs.views.doubts import check_closes
from jobs.views.file_series import read_series
from jobs.views.period import Period
from monitor import AdfTest, Estimate, InputError, MethodWarning, VarianceRatioTest
from monitor.cube.chance import SIGNIFICANT_Q, q_values
from monitor.cube.schema import DEFAULT_READINGS, READINGS
from monitor.estimator.readings import Reading
from monitor.inputs import Kind, check_choice, choose_scale
from store.sources.files import ReadOptions
from store.sources.joining import JoinedSeries


@dataclass(frozen=True)
class Request:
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


def make_request(
    options: ReadOptions, span: Period, scale: int | None, readings: Sequence[str], today: date
) -> Request:
    """Check the flags. Weekly data needs an explicit scale, as the default is meant for days."""
    try:
        for reading in readings:
            check_choice("reading", reading, READINGS)
        steps = choose_scale(cast(Kind, options.kind), scale)
    except InputError as error:
        raise UsageError(f"--{error}") from None
    chosen = tuple(name for name in READINGS if name in (readings or DEFAULT_READINGS))
    return Request(replace(options, daily=scale is None), span, steps, chosen, today)


def estimate_files(paths: Sequence[Path], request: Request) -> Estimates:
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


def _fit(series: JoinedSeries, request: Request, remarks: list[str]) -> Fitted:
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
