"""A few nights on which much goes wrong, and the script that has a release store them.

    python -m tests.store.repository.troubles COMMIT FORMAT

There are two targets. `desk` takes every message, and `down` takes none from the night DUE on.
Each trouble happens twice: to a market such as FAILED_TOLD on the night TOLD, and to FAILED_DUE
on the night DUE. The archive has the store as it was then, and after a further run that failed.
Its `told.json` has the messages that each target took, night by night.
"""

import json
import shutil
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import monitor
from benchmarks.speed.timing import release
from tests.markets import closes, turning_persistent
from tests.servers import Webhook

RELEASED = Path(__file__).parent / "released"
DAYS = pd.bdate_range(end="2016-06-30", periods=500, name="Date")
BACKFILL, TOLD, DUE, FAILED_RUN = range(490, 494)  # Positions in DAYS.
ONSETS = {"TOLD": TOLD, "DUE": DUE}
TROUBLES = ("FAILED", "STALE", "REFUSED", "HELD", "RESUMED")
WEEKDAYS_UNTIL_STALE = 8
# Error messages in the store name this folder.
FOLDER = Path("/tmp/glks-1")


def all_closes():
    """Return the right closes. The archive keeps them, since NumPy's random numbers may change."""
    kinds = (*TROUBLES, "LEFT", "MEMBER")
    names = ["MENDED", "STAYS", *(f"{kind}_{onset}" for kind in kinds for onset in ONSETS)]
    table = pd.DataFrame(index=DAYS)
    for seed, name in enumerate(names):
        days = DAYS[-40:].union(DAYS[-140:-110]) if "RESUMED" in name else DAYS[-40:]
        table[name] = closes(len(days), seed=seed).set_axis(days)
    for onset, night in ONSETS.items():
        table.loc[DAYS[-40:night], f"RESUMED_{onset}"] = None
    trend = turning_persistent(300, 300).round(4)
    cube = monitor.rolling(trend, windows=[252], readings=["robust"]).squeeze()
    for name, signal in (("REGIME_DUE", cube.regime), ("WARNING_DUE", cube.warning)):
        first = int((signal == 1).values.argmax())
        around = trend.iloc[: first + len(DAYS) - DUE].iloc[-len(DAYS) :]
        table[name] = around.set_axis(DAYS[-len(around) :])
    return table.round(4)


def write_project(folder, format_version, night, *, more="", is_mended=False):
    """Write the config, and the price files as they are on a night."""
    table = pd.read_csv(folder / "closes.csv", index_col=0, parse_dates=True).iloc[: night + 1]
    files = {name: table[name].dropna() for name in table}
    members = ["STAYS", "LEFT_TOLD", "LEFT_DUE"]
    if night == TOLD:
        files["MENDED"] = None
    for onset, first in () if is_mended else ONSETS.items():
        files[f"STALE_{onset}"] = files[f"STALE_{onset}"][: DAYS[first - WEEKDAYS_UNTIL_STALE]]
        if night >= first:
            files[f"FAILED_{onset}"] = files[f"MEMBER_{onset}"] = None
            files[f"REFUSED_{onset}"] = 3 * files["STAYS"]
            files[f"HELD_{onset}"][DAYS[first]] *= 10
            members.remove(f"LEFT_{onset}")
    for name, own in files.items():
        if own is None:
            (folder / f"{name}.csv").unlink(missing_ok=True)
        else:
            own.rename("Close").to_csv(folder / f"{name}.csv")
    table[members].dropna().to_csv(folder / "members.csv")

    config = ['store = "data"', "windows = [252]", more]
    config += ['alerts.targets = {desk = "${DESK}", down = "${DOWN}"}']
    kinds = {"MENDED", "REGIME", "WARNING", *TROUBLES}
    if format_version == 1:  # The first release had no refusals, warnings or universes.
        kinds.remove("REFUSED")
    else:
        config += ["alerts.send_warnings = true", 'universes.members.files = "members.csv"']
        config += [f'universes.{onset}.files = "MEMBER_{onset}.csv"' for onset in ONSETS]
    markets = [name for name in files if name.split("_")[0] in kinds]
    config += [f'markets.{name}.file = "{name}.csv"' for name in markets]
    (folder / "glks.toml").write_text("\n".join(config) + "\n")


@contextmanager
def dead_scheduler():
    """Yield a line of config that makes a run fail: its scheduler refuses connections."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f'compute.scheduler = "tcp://127.0.0.1:{closed.getsockname()[1]}"'


def paragraphs(webhook):
    """Return the paragraphs that a webhook has taken since the last call."""
    texts = [text for sent in webhook.messages for text in sent["message"].split("\n\n")]
    webhook.requests.clear()
    return texts


def main(commit, format_version):
    version, told = release(commit), {"desk": [], "down": []}
    FOLDER.mkdir()
    all_closes().to_csv(FOLDER / "closes.csv")
    with Webhook() as desk, Webhook() as down, dead_scheduler() as scheduler:
        env = {"DESK": desk.target, "DOWN": down.target, "XDG_CACHE_HOME": str(FOLDER / "cache")}
        for night in (BACKFILL, TOLD, DUE, FAILED_RUN):
            down.status = 503 if night >= DUE else 200
            if night == FAILED_RUN:
                shutil.copytree(FOLDER / "data", FOLDER / "before-failed-run")
            more = scheduler if night == FAILED_RUN else ""
            write_project(FOLDER, format_version, night, more=more)
            arguments = ["-m", "jobs", "run", "--as-of", DAYS[night].date()]
            version.start(*arguments, env=env, cwd=FOLDER).wait()
            told["desk"].append(paragraphs(desk))
            told["down"].append(paragraphs(down))
    (FOLDER / "told.json").write_text(json.dumps(told, indent=1))
    for path in [*FOLDER.glob("[A-Z]*.csv"), FOLDER / "members.csv", FOLDER / "glks.toml"]:
        path.unlink()
    shutil.rmtree(FOLDER / "cache", ignore_errors=True)
    shutil.make_archive(str(RELEASED / f"format-{format_version}-troubles"), "xztar", FOLDER)
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
