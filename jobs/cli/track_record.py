"""`glks track-record`: print what followed each signal in the store's own history."""

from typing import Annotated

import typer

from jobs.cli import flags
from jobs.cli.base import DEFAULT_CONFIG, command, load_for_reading
from jobs.terminal import print_json, print_table, say, say_wrapped

DEFAULT_HELP = "By default the one that alerts watch."


@command("track-record")
def track_record(
    market: flags.Markets = None,
    group: flags.Groups = None,
    window: Annotated[int | None, typer.Option(help=DEFAULT_HELP)] = None,
    reading: Annotated[str | None, typer.Option(help=DEFAULT_HELP)] = None,
    as_json: flags.Json = False,
    config: flags.ConfigPath = DEFAULT_CONFIG,
    store: flags.StorePath = None,
) -> None:
    """Show what H did after each regime and early warning."""
    from jobs.views.slices import Filters, check_stored, open_slice

    cube = open_slice(load_for_reading(config, store).store, Filters(market, group))
    windows = cube["window"].values.tolist()
    window = cube.attrs["alert_window"] if window is None else window
    reading = cube.attrs["alert_reading"] if reading is None else reading
    check_stored("window", [window], windows)
    check_stored("reading", [reading], cube["reading"].values.tolist())
    records = cube.glks.track_record(window=window, reading=reading).to_dict("records")
    if as_json:
        print_json(records)
        return
    if not records:
        say_wrapped(
            f"No track record yet: it needs a price with {min(windows)} closes after an estimate."
        )
        return
    rows = (
        [
            record["group"] or "(none)",
            record["signal"],
            record["state"],
            f"{record['days']:,}",
            f"{record['hurst']:.3f}",
            f"{record['next_hurst']:.3f}",
        ]
        for record in records
    )
    say(f"What followed each signal: {window}-day window, {reading} reading", "")
    print_table(["group", "signal", "state", "days", "H then", "H next"], rows)
    say("")
    say_wrapped(
        f'"H next" is the mean H over the following {min(windows)} closes. Compare it with the '
        "neutral row: the difference is the part of a signal that lasted. Neighbouring days "
        "share most of their returns, so a row with only a few thousand days is mostly noise."
    )
