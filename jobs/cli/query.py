"""`glks query` and `export`: print a slice of the cube, or write it to a file."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.cells import cell_len

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.terminal import complain, say
from jobs.text import inert

if TYPE_CHECKING:
    import xarray as xr

    from jobs.export.rows import Batch

LONGEST_NAME_BESIDE = 22  # The rest of a day's line takes up to 58 columns.
MANY_MARKETS = 10

_SHOWN = ("close", "warning", "hurst", "ci_low", "ci_high", "p_fit", "state", "regime", "quality")
_ESTIMATE = "{:>6} {:>15} {:>6}  {:15} {}"


@command("query")
def query(
    market: flags.Markets = None,
    group: flags.Groups = None,
    window: flags.Windows = None,
    reading: flags.Readings = None,
    first: flags.First = None,
    last: flags.Last = None,
    style: Annotated[flags.OutputFormat, typer.Option("--format")] = flags.OutputFormat.TABLE,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """Print a slice of the cube."""
    from jobs.export.rows import batches, csv_text, json_text
    from jobs.views.slices import Filters, open_slice

    filters = Filters(market, group, window, reading, flags.span(first, last))
    cube = open_slice(load_for_reading(config, store).store, filters)
    if style == "table":
        sys.stdout.writelines(_table_text(cube))
    else:
        sys.stdout.writelines({"csv": csv_text, "json": json_text}[style](batches(cube)))


def _table_text(cube: xr.Dataset) -> Iterator[str]:
    """Yield a table. Its columns have fixed widths, so that rows print as they are read."""
    from jobs.export.rows import batches
    from monitor.cube.chance import chance_of_warning
    from monitor.cube.schema import LEVEL
    from monitor.estimator.inference import ROUGH_IS_NORMAL

    width = max(map(len, ["reading", *cube["reading"].values]))
    headers = _ESTIMATE.format("H", f"{LEVEL:.0%} interval", "p_fit", "state", "regime")
    markets: set[str] = set()
    for batch in batches(cube, (*_SHOWN, "roughness_change")):
        if not markets:
            yield f"window {'reading':{width}} {headers}\n"
        markets.add(batch.market)
        yield "\n".join(_lines(batch, width)) + "\n"
    if markets and "volatility" in cube["kind"].values:
        yield f"\n{ROUGH_IS_NORMAL.capitalize()}.\n"
    if not markets:
        complain("No closes match the query.")
    elif len(markets) >= MANY_MARKETS:
        warned = chance_of_warning(cube.attrs["warn_at"])
        yield (
            f"\nOn any one day, chance alone would take {(1 - LEVEL) * len(markets):.1f} of these "
            f"{len(markets):,} markets out of\nthe neutral state, and put "
            f"{warned * len(markets):.1f} under a warning.\n"
        )


def _lines(batch: Batch, width: int) -> Iterator[str]:
    """Yield a line with each day's close and warning, and under it a line for each estimate."""
    from monitor.cube.schema import ROUGHNESS_CHANGES, Quality
    from monitor.estimator.inference import STATES, shown_state

    name = inert(batch.market)
    if cell_len(name) > LONGEST_NAME_BESIDE:
        yield name
        name = ""
    words = {state: shown_state(word, batch.kind) for state, word in STATES.items()}
    warned = {
        side: f", warning: {word}" if side else ", no warning" for side, word in words.items()
    }
    columns = batch.columns | {"date": batch.columns["date"].astype(str)}
    notes = {flag.value: flag.wording for flag in Quality}
    previous = None
    keys = ("roughness_change", "date", "window", "reading", *_SHOWN)
    for change, *row in zip(*(columns[key].tolist() for key in keys), strict=True):
        day, window, reading, close, warning, hurst, low, high, p_fit, state, regime, quality = row
        if day != previous:
            yield f"{name} {day}: close {close:.7g}{warned.get(warning, '')}".lstrip()
        previous, labels = day, f"{window:>6} {reading:{width}} "
        if math.isnan(hurst):
            yield labels + notes[quality]
            continue
        fit = "-" if math.isnan(p_fit) else f"{p_fit:.3f}"
        yield labels + _ESTIMATE.format(
            f"{hurst:.4f}", f"{low:.3f} to {high:.3f}", fit, words[state], words[regime]
        )
        if change in (-1, 1):
            yield f"{'':{len(labels)}}({ROUGHNESS_CHANGES[change]} than one window earlier)"
        if quality != Quality.GOOD:
            yield f"{'':{len(labels)}}({notes[quality]})"


@command("export")
def export(
    path: Annotated[Path, typer.Argument(help="Ends in .zarr, .nc, .parquet or .csv.")],
    market: flags.Markets = None,
    group: flags.Groups = None,
    window: flags.Windows = None,
    reading: flags.Readings = None,
    first: flags.First = None,
    last: flags.Last = None,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """Write the cube, or a slice of it, as Zarr, NetCDF, Parquet or CSV."""
    from jobs.export.cube import export_cube
    from jobs.views.slices import Filters, has_closes

    filters = Filters(market, group, window, reading, flags.span(first, last))
    if not has_closes(export_cube(load_for_reading(config, store), path, filters)):
        complain("Warning: no closes match, so the export holds none.")
    say(f"Wrote {path}.")
