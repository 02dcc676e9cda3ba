"""Once a target is reachable, a reader of its messages alone knows the regimes on its route.

The reader knows nothing of the store. It is never told what it already believes, unless the
message that told it was not recorded. It gets every change that was due to it, none that its route
left out, and no word of a revision that never was.
"""

import json
import os
import re
from contextlib import ExitStack, suppress
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import initialize, rule

from jobs.alerts import delivery
from jobs.config import keys
from jobs.night import night
from store.repository.records.signals import REGIME, WARNING
from tests.jobs.cluster.machines import ProjectMachine, quick
from tests.markets import closes
from tests.servers import Webhook

pytestmark = pytest.mark.slow

LENGTH = 900
DAYS = closes(LENGTH).index
NAMES = st.sampled_from(["A", "B", "C"])
GROUPS = {"A": "oil", "B": "tech", "C": "oil"}
TARGETS = ("steady", "flaky")
STATUSES = st.sampled_from([200, 503])
ROUTES = st.sampled_from(
    [{"markets": ["A"]}, {}, {"groups": ["tech"], "markets": ["C"]}, {"kinds": ["warning", "run"]}]
)
STATE = r"(persistent|anti-persistent|neutral)"
SAYINGS = {
    "regime": [
        rf"^(\w+) went from \S+ to {STATE} on",
        rf"^Correction: (?:alert \w+, that )?(\w+) .* It is now {STATE}",
    ],
    "warning": [
        rf"^Early warning, not a confirmed regime: (\w+) looks {STATE}",
        r"^The early warning that (\w+) looked \S+ (ended)",
        rf"^Correction: .*, (\w+) has (?:an early warning, {STATE}|no early warning)",
    ],
}


class Killed(BaseException):
    pass


class Reader:
    def __init__(self, webhook, beliefs):
        self.webhook, self.route = webhook, {}
        self.beliefs = dict(beliefs)  # By signal and market. It may have none for some.
        self.due = {}  # The market of each change that it must get, by id.
        self.barred = {}  # The same for the changes that it must not get.
        self.got = set()
        self.revised = set()  # The markets whose closes have changed since it was up to date.
        self.may_repeat = False
        self.is_behind = False
        self.is_behind_on_settings = False

    def takes(self, signal, name):
        markets, groups = self.route.get("markets", GROUPS), self.route.get("groups", [])
        is_listed = name in markets or GROUPS[name] in groups
        return is_listed and signal in self.route.get("kinds", SAYINGS)

    def expect(self, signal, change):
        """A change need not be sent if the reader may believe its state already.

        That can be so after a revision, or when it has missed a change of settings.
        """
        if change.market in self.revised:
            return
        if self.takes(signal, change.market):
            if not self.is_behind_on_settings:
                self.due[change.id] = change.market
        elif not self.is_behind:
            self.barred[change.id] = change.market

    def note_revision(self, names):
        self.revised.update(names)
        self.due = {id_: name for id_, name in self.due.items() if name not in names}
        self.barred = {id_: name for id_, name in self.barred.items() if name not in names}

    def read(self):
        paragraphs = [p for m in self.webhook.messages for p in m["message"].split("\n\n")]
        self.webhook.requests.clear()
        for paragraph in paragraphs:
            self.got.update(re.findall(r" id (\w+)\.", paragraph))
            for signal, patterns in SAYINGS.items():
                for match in filter(None, (re.search(pattern, paragraph) for pattern in patterns)):
                    name, state = match[1], "neutral" if match[2] in ("ended", None) else match[2]
                    assert name in self.revised or "revision" not in paragraph, paragraph
                    assert self.may_repeat or self.beliefs.get((signal, name)) != state, paragraph
                    self.beliefs[signal, name] = state

    def check_up_to_date(self, standing):
        routed = {key: state for key, state in standing.items() if self.takes(*key)}
        assert {key: self.beliefs.get(key, state) for key, state in routed.items()} == routed
        assert self.due.keys() <= self.got
        assert not self.barred.keys() & self.got
        self.beliefs, self.revised = routed, set()
        self.may_repeat = self.is_behind = self.is_behind_on_settings = False


class Deliveries(ProjectMachine):
    def __init__(self):
        super().__init__()
        self.servers = ExitStack()
        self.hooks = {name: self.servers.enter_context(Webhook()) for name in TARGETS}

    def teardown(self):
        self.servers.close()
        super().teardown()

    @initialize(seed=st.integers(0, 99))
    def backfill(self, seed):
        """A jumpy rule, so that nearly every step changes some regime."""
        rule = {"enter": 0.6, "leave": 0.2, "confirm_days": 2, "warn_at": 0.5}
        targets = {name: hook.target for name, hook in self.hooks.items()}
        self.project.configure(alerts=rule | {"send_warnings": True, "targets": targets})
        self.series = {
            name: closes(LENGTH, hurst=0.56, seed=3 * seed + k) for k, name in enumerate("ABC")
        }
        self.late, self.end = {name: [] for name in self.series}, 220
        self.logged = set()
        self.run()
        assert not any(hook.messages for hook in self.hooks.values())
        self.readers = {name: Reader(hook, self.standing()) for name, hook in self.hooks.items()}

    def standing(self):
        """From the cube, which is not what delivery reads."""
        words, cube = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}, self.project.cube()
        signals = {"regime": cube.regime.sel(reading="robust", window=100), "warning": cube.warning}
        return {
            (signal, name): words[values.sel(market=name).dropna("date").values[-1]]
            for signal, values in signals.items()
            for name in self.series
        }

    def run(self):
        for name, series in self.series.items():
            arrived = series[: self.end].drop(DAYS[self.late[name]])
            self.project.write(name, arrived, group=GROUPS[name])
        self.project.run(DAYS[self.end - 1], status=None)

    def night(self):
        self.run()
        assert not self.project.last_run()["errors"]
        catalog, standing = self.project.catalog(), self.standing()
        logs = {"regime": catalog.log_of(REGIME), "warning": catalog.log_of(WARNING)}
        for signal, log in logs.items():
            for change in log:
                if not change.historical and change.id not in self.logged:
                    self.logged.add(change.id)
                    for reader in self.readers.values():
                        reader.expect(signal, change)
        for reader in self.readers.values():
            reader.read()
            if reader.webhook.status == 200:
                reader.check_up_to_date(standing)
            else:
                reader.is_behind = True

    def note_revision(self, *names):
        for reader in self.readers.values():
            reader.note_revision(names)

    def configure_alerts(self, **values):
        self.project.configure(alerts=self.project.settings["alerts"] | values)

    def fall_behind(self):
        self.hooks["flaky"].status = 503
        self.append(30)

    def recompute(self, status):
        """The new states are not sent, so a reader that knew the old ones no longer knows any."""
        before = self.standing()
        for reader in self.readers.values():
            reader.beliefs = {key: s for key, s in reader.beliefs.items() if s != before[key]}
            reader.is_behind_on_settings = reader.is_behind
        self.hooks["flaky"].status = status
        self.run()
        assert not self.hooks["steady"].messages
        self.night()

    @rule(status=STATUSES)
    def change_settings(self, status):
        self.fall_behind()
        days = 5 - self.project.settings["alerts"]["confirm_days"]
        self.configure_alerts(confirm_days=days, warn_at={2: 0.5, 3: 0.6}[days])
        self.recompute(status)

    @rule(status=STATUSES)
    def upgrade(self, status):
        """The new release's method differs: it takes a slightly higher bar to enter a regime."""
        self.fall_behind()
        version = keys.METHOD_VERSION + 1
        self.servers.enter_context(mock.patch.object(keys, "METHOD_VERSION", version))
        self.configure_alerts(enter=self.project.settings["alerts"]["enter"] + 0.05)
        self.recompute(status)

    @rule(routes=st.fixed_dictionaries(dict.fromkeys(TARGETS, ROUTES)), status=STATUSES)
    def change_routes(self, routes, status):
        self.fall_behind()
        self.configure_alerts(routes=routes)
        for name, reader in self.readers.items():
            reader.route = routes[name]
            reader.beliefs = {key: s for key, s in reader.beliefs.items() if reader.takes(*key)}
        self.hooks["flaky"].status = status
        self.append(30)

    @rule(days=st.sampled_from([1, 3, 10, 30]))
    def append(self, days):
        self.end = min(LENGTH, self.end + days)
        self.night()

    @rule(name=NAMES, back=st.integers(1, 4))
    def withhold_a_close(self, name, back):
        self.end = min(LENGTH, self.end + 4)
        self.late[name] = [self.end - back]
        self.night()
        self.late[name] = []
        self.note_revision(name)
        self.night()

    @rule(name=NAMES, back=st.integers(5, 60), seed=st.integers(0, 99))
    def revise(self, name, back, seed):
        moves = np.random.default_rng(seed).normal(0, 0.012, back)
        self.series[name].iloc[self.end - back : self.end] *= np.exp(moves)
        self.note_revision(name)
        self.night()

    @rule(name=NAMES, back=st.integers(1, 25), and_run=st.booleans())
    def remove_closes(self, name, back, and_run):
        self.project.glks("remove", name, "--from", DAYS[self.end - back].date(), status=None)
        self.note_revision(name)
        if and_run:
            self.night()

    @rule(and_run=st.booleans())
    def undo(self, and_run):
        if sum(r["changed"] for r in json.loads(self.project.glks("runs", "--json").stdout)) > 1:
            self.project.glks("undo")
            self.note_revision(*GROUPS)
            if and_run:
                self.night()

    @rule(status=STATUSES)
    def fail_or_mend_a_target(self, status):
        self.hooks["flaky"].status = status
        self.append(10)

    @rule(moment=st.sampled_from(["after the data", "before sending", "after sending"]))
    def interrupt(self, moment):
        send = delivery.send

        def die(*arguments, **options):
            if moment == "after sending":
                send(*arguments, **options)
            raise Killed

        self.end = min(LENGTH, self.end + 15)
        place = (night, "record_and_alert") if moment == "after the data" else (delivery, "send")
        with mock.patch.object(*place, die), suppress(Killed):
            self.run()
        for reader in self.readers.values():
            reader.may_repeat |= moment == "after sending" and bool(reader.webhook.messages)
            reader.is_behind = True
            reader.read()


TestDeliveries = Deliveries.TestCase
TestDeliveries.settings = quick(examples=int(os.environ.get("GLKS_EXAMPLES", 6)), steps=16)
