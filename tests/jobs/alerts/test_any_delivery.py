"""Once a target is reachable, a reader of its messages alone knows every market's regime.

The reader knows nothing of the store. It is never told what it already believes, unless the
message that told it was not recorded.
"""

import json
import os
import re
from contextlib import ExitStack, suppress
from unittest import mock

import numpy as np
from hypothesis import strategies as st
from hypothesis.stateful import initialize, rule

from jobs.alerts import delivery
from jobs.nightly import night
from tests.jobs.nightly.machines import ProjectMachine, quick
from tests.markets import closes
from tests.servers import Webhook

LENGTH = 900
DAYS = closes(LENGTH).index
NAMES = st.sampled_from(["A", "B", "C"])
TARGETS = ("steady", "flaky")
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
        self.webhook, self.beliefs = webhook, dict(beliefs)
        self.may_repeat = False

    def read(self):
        paragraphs = [p for m in self.webhook.messages for p in m["message"].split("\n\n")]
        self.webhook.requests.clear()
        for paragraph in paragraphs:
            for signal, patterns in SAYINGS.items():
                for match in filter(None, (re.search(pattern, paragraph) for pattern in patterns)):
                    state = "neutral" if match[2] in ("ended", None) else match[2]
                    assert self.may_repeat or self.beliefs[signal, match[1]] != state, paragraph
                    self.beliefs[signal, match[1]] = state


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
            self.project.write(name, series[: self.end].drop(DAYS[self.late[name]]))
        self.project.run(DAYS[self.end - 1], status=None)

    def night(self):
        self.run()
        assert not self.project.last_run()["errors"]
        for reader in self.readers.values():
            reader.read()
            if reader.webhook.status == 200:
                assert reader.beliefs == self.standing()
                reader.may_repeat = False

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
        self.night()

    @rule(name=NAMES, back=st.integers(5, 60), seed=st.integers(0, 99))
    def revise(self, name, back, seed):
        moves = np.random.default_rng(seed).normal(0, 0.012, back)
        self.series[name].iloc[self.end - back : self.end] *= np.exp(moves)
        self.night()

    @rule(name=NAMES, back=st.integers(1, 25), and_run=st.booleans())
    def remove_closes(self, name, back, and_run):
        self.project.glks("remove", name, "--from", DAYS[self.end - back].date(), status=None)
        if and_run:
            self.night()

    @rule(and_run=st.booleans())
    def undo(self, and_run):
        if sum(r["changed"] for r in json.loads(self.project.glks("runs", "--json").stdout)) > 1:
            self.project.glks("undo")
            if and_run:
                self.night()

    @rule(status=st.sampled_from([200, 503]))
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
            reader.read()


TestDeliveries = Deliveries.TestCase
TestDeliveries.settings = quick(examples=int(os.environ.get("GLKS_EXAMPLES", 6)), steps=16)
