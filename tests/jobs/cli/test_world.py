import re
import tomllib
from pathlib import Path

import pandas as pd

from jobs.alerts.targets import check_target
from jobs.config.cron import cron_trigger
from store.sources.calendars import is_calendar

TEXT = (Path(__file__).parents[3] / "configs" / "world.toml").read_text(encoding="utf-8")
WORLD = tomllib.loads(TEXT)
UNCOMMENTED = tomllib.loads(re.sub(r"(?m)^# (?=\[|\w+ = )", "", TEXT))


def test_32_markets_have_a_feed_and_three_show_how_to_use_a_file():
    assert len({market["yahoo"] for market in WORLD["markets"].values()}) == 32
    with_files = [name for name, market in UNCOMMENTED["markets"].items() if "file" in market]
    assert with_files == ["BUX", "IMOEX", "SET"]


def test_every_calendar_exists_and_the_schedule_is_valid():
    assert all(is_calendar(market["calendar"]) for market in UNCOMMENTED["markets"].values())
    assert cron_trigger(WORLD["schedule"]["cron"], WORLD["schedule"]["timezone"])


def test_every_market_has_the_group_of_its_region():
    groups = {name: market["group"] for name, market in UNCOMMENTED["markets"].items()}
    assert set(groups.values()) == {"americas", "asia-pacific", "europe", "middle-east"}
    assert [groups[name] for name in ("SPX", "N225", "BUX")] == [
        "americas",
        "asia-pacific",
        "europe",
    ]


def test_the_markets_are_the_papers(reference_data):
    paper = pd.read_csv(reference_data / "paper" / "prices.tsv", sep="\t")
    assert set(UNCOMMENTED["markets"]) == set(paper["ticker"])


def test_apprise_accepts_the_example_targets(monkeypatch):
    monkeypatch.setenv("SLACK_WEBHOOK_URL", "https://hooks.slack.com/services/T000/B000/abc123")
    monkeypatch.setenv("SMTP_USER", "glks")
    monkeypatch.setenv("SMTP_PASSWORD", "hunter2")
    targets = UNCOMMENTED["alerts"]["targets"]
    assert [check_target(name, url) for name, url in targets.items()] == [None, None]
