"""Serve a store on loopback, and drive its page in headless Chromium."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from itertools import groupby
from urllib.parse import parse_qs, urlencode, urlsplit

import pandas as pd

from jobs.config import load_config
from jobs.views.store_view import StoreView
from jobs.web import write_report
from jobs.web.nights import Nights
from jobs.web.server import create_app, listen, server_of

WORDS = {-1: "anti-persistent", 0: "neutral", 1: "persistent"}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


@contextmanager
def serving(config, *hosts):
    """Yield the address of a server in a thread of this process."""
    server = server_of(create_app(Nights(partial(load_config, config)), hosts))
    with listen("127.0.0.1", 0) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


def written(config, path):
    """Write the page as a file, and return its address."""
    write_report(StoreView.read(load_config(config), datetime.now(UTC)), path)
    return path.as_uri()


class Tab:
    """An open page. Each action waits for the charts, and fails on any error or stray request."""

    def __init__(self, browser, address, *, opened=None, **device):
        self.home = address.partition("#")[0]
        self.is_file = address.startswith("file:")
        # West of Greenwich, a date taken for local time would slip a day.
        options = {"offline": self.is_file, "timezone_id": "America/Lima", "locale": "en-US"}
        self.page = page = browser.new_page(**options, **device)
        self.faults = faults = []
        page.set_default_timeout(60_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith((self.home, "blob:")) or faults.append(r.url))
        if opened:
            page.clock.set_system_time(opened)
        page.goto(address)
        self.settle()

    def settle(self):
        self.page.wait_for_selector("main[aria-busy=false]", state="attached")
        assert self.faults == []

    def go(self, **view):
        """Follow a link to a view. Keys that are not given return to their defaults."""
        self.page.evaluate(
            "hash => { document.activeElement.blur(); location.hash = hash }", urlencode(view, True)
        )
        self.settle()
        return self

    @property
    def view(self):
        found = parse_qs(urlsplit(self.page.url).fragment, keep_blank_values=True)
        return {key: values[0] if len(values) == 1 else values for key, values in found.items()}

    @property
    def focus(self):
        return self.page.evaluate("document.activeElement.id || document.activeElement.innerText")

    def click(self, selector, **options):
        self.page.click(selector, **options)
        self.settle()

    def tap(self, selector, **options):
        self.page.tap(selector, **options)
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settle()

    def fill(self, selector, text):
        self.page.fill(selector, text)
        self.settle()

    def texts(self, selector):
        return [" ".join(text.split()) for text in self.page.locator(selector).all_text_contents()]

    def text(self, selector):
        [text] = self.texts(selector)
        return text

    @property
    def listed(self):
        return self.texts("#markets tbody th")

    def row(self, market):
        return self.page.locator("#markets tbody tr").nth(self.listed.index(market))

    def download(self, selector):
        with self.page.expect_download() as started:
            self.page.click(selector)
        return started.value.path()

    def csv(self, selector):
        return pd.read_csv(self.download(selector))

    def trace(self, name):
        return self.page.evaluate("name => chart.data.find(trace => trace.name == name)", name)

    def axis_range(self, axis, plot="chart"):
        return self.page.evaluate(f"{plot}.layout.{axis}.range")

    def bars(self, market):
        """Return the first day, regime and hatching of each of a market's bars in the heat map."""
        row = self.page.evaluate("name => heatmap.layout.yaxis.ticktext.indexOf(name)", market)
        assert row >= 0
        return sorted(
            (day, trace["name"], bool(hatch))
            for trace in self.page.evaluate("heatmap.data")
            for day, y, hatch in zip(
                trace["base"], trace["y"], trace["marker"]["pattern"]["shape"], strict=True
            )
            if y == row
        )


def days_of(cube, market, window=252, reading="robust"):
    days = cube.sel(market=market, window=window, reading=reading).to_dataframe()
    return days.set_axis(days.index.strftime("%Y-%m-%d")).dropna(subset="close")


def expected_bars(days):
    runs = groupby(days.itertuples(), lambda day: (str(day.regime), day.quality))
    firsts = (next(run) for _, run in runs)
    return [(d.Index, WORDS[d.regime], d.quality > 0) for d in firsts if d.regime in WORDS]


def standing_on(cube, day):
    """Return each market's last estimate in the 30 days up to a day, straight from the cube."""
    period = slice(pd.Timestamp(day) - pd.Timedelta(days=30), pd.Timestamp(day))
    cells = cube.sel(window=252, reading="robust", date=period).to_dataframe(["market", "date"])
    return cells.dropna(subset="hurst").reset_index().groupby("market").last()
