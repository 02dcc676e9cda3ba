"""Compare this checkout with a release, night by night, through the public interface alone.

Both go through the same nights. After each, their cubes, logs, JSON, exit statuses and messages
must be the same. A key or a variable that the checkout has added is listed, and is no difference.
"""

import argparse
import socket
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.speed.timing import CHECKOUT, LAST_RELEASE, Version, release
from benchmarks.validation.same_as_release import stories
from benchmarks.validation.same_as_release.differences import Absent, Difference, differences
from benchmarks.validation.same_as_release.projects import STORE, Project, Server, Webhook, serving

PARTS = ("cube", "alerts", "warnings", "status", "runs", "query", "exits", "messages")
MOST_SHOWN = 5  # Of one part, on one night.


class Comparison:
    def __init__(self, old: Server, new: Server, webhook: Webhook, options) -> None:
        self.old, self.new, self.webhook, self.options = old, new, webhook, options
        self.added: set[str] = set()
        self.differences = 0

    def follow(self, nights: Iterable[stories.Night], folder: Path) -> None:
        """Take the release's project through the nights, and beside it each of the checkout's."""
        folder.mkdir()
        theirs = Project(folder / "release", self.webhook)
        ours = {
            begun: Project(folder / f"after-{begun}", self.webhook)
            for begun in self.options.upgrade_after
        }
        for number, night in enumerate(nights, start=1):
            theirs.go_through(night, self.old)
            expected = theirs.observe(night, self.old)
            print(f"Night {number}, {night.day}, {night.title}: {_extent(expected)}", flush=True)
            for begun, project in ours.items():
                # The checkout also reads the last night that the release wrote.
                project.go_through(night, self.old if number <= begun else self.new)
                seen = project.observe(night, self.old if number < begun else self.new)
                if begun:
                    _leave_out_upgrade(seen)
                for part in self.options.only:
                    found = list(self._differences(part, expected, seen))
                    self._show(found, f"upgraded after {begun}: " if begun else "", theirs, project)

    def _differences(self, part: str, expected: dict, seen: dict) -> Iterator[Difference]:
        if part in expected:
            yield from differences(expected[part], seen.get(part, Absent), part, self.added)
        elif part in seen:
            self.added.add(part)

    def _show(self, found: list[Difference], label: str, theirs: Project, ours: Project) -> None:
        found = [each for each in found if not _is_newer_format(each)]
        self.differences += len(found)
        for difference in found[:MOST_SHOWN]:
            print(f"  {label}{self._in_cells(difference, theirs, ours)}")
        if len(found) > MOST_SHOWN:
            print(f"  and {len(found) - MOST_SHOWN:,} more")

    def _in_cells(self, difference: Difference, theirs: Project, ours: Project) -> Difference:
        """Replace two digests that differ by the first cell that does."""
        variable, _, market = difference.path.removeprefix("cube.variables.").partition(".digests.")
        if not market or Absent in difference:
            return difference
        old = self.old.ask(theirs.folder, "cells", STORE, variable, market)
        new = self.new.ask(ours.folder, "cells", STORE, variable, market)
        places = sorted(place for place in old | new if old.get(place) != new.get(place))
        if not places:  # Only the dates or the type differ.
            return difference
        path = f"cube: {variable} of {market} differs in {len(places):,} cells, from {places[0]}"
        return Difference(path, old.get(places[0]), new.get(places[0]))


def _is_newer_format(difference: Difference) -> bool:
    return difference.path == "cube.attributes.format_version" and difference.new > difference.old


def _leave_out_upgrade(seen: dict) -> None:
    """Drop the upgrade from the list of runs, since the release's own store has had none."""
    if seen.get("runs"):
        seen["runs"] = [run for run in seen["runs"] if run.get("action") != "upgrade"]


def _extent(seen: dict) -> str:
    """Say how much there is to compare, so that an empty comparison cannot pass unnoticed."""
    counts = Counter({part: len(seen[part]) for part in ("alerts", "warnings") if seen.get(part)})
    counts["markets"] = len(seen["cube"]["coordinates"]["market"])
    for messages in seen["messages"].values():
        counts["paragraphs sent"] += sum(len(sent["message"]) for sent in messages)
    status = next(status for name, status in seen["exits"].items() if name.startswith("run "))
    return ", ".join([f"exit {status}", *(f"{count:,} {name}" for name, count in counts.items())])


def compare(old: Version, new: Version, options) -> int:
    """Print the comparison, and return the number of differences."""
    with (
        tempfile.TemporaryDirectory() as name,
        socket.socket() as closed,
        Webhook() as webhook,
        serving(old, webhook) as old_server,
        serving(new, webhook) as new_server,
    ):
        folder, comparison = Path(name), Comparison(old_server, new_server, webhook, options)
        features = old_server.features(folder / "features")
        for feature in stories.FEATURES.keys() - features:
            print(f"The release has no {feature}, so the nights have none.")
        if options.data:
            for story in (stories.indices, stories.stocks):
                comparison.follow(story(features, options.data.absolute()), folder / story.__name__)
        else:
            closed.bind(("127.0.0.1", 0))
            dead_scheduler = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
            comparison.follow(stories.made_up(features, dead_scheduler), folder / "made-up")
    for path in sorted(comparison.added):
        print(f"Added: {path}")
    print(f"Differences: {comparison.differences:,}")
    return comparison.differences


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("same_as_release", description=__doc__)
    parser.add_argument("release", nargs="?", default=LAST_RELEASE, help="a commit")
    parser.add_argument("--checkout", metavar="COMMIT", help="use this in place of the checkout")
    parser.add_argument("--data", type=Path, help="a folder with prices/*.csv and stocks.parquet")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="what to compare")
    parser.add_argument(
        "--upgrade-after",
        nargs="+",
        type=int,
        default=[0],
        metavar="NIGHTS",
        help="let the release run this many nights first; each number makes a store of its own",
    )
    return parser.parse_args(arguments)


if __name__ == "__main__":
    options = parse(sys.argv[1:])
    checkout = release(options.checkout) if options.checkout else CHECKOUT
    sys.exit(bool(compare(release(options.release), checkout, options)))
