"""The config file: its keys, and reading it."""

from jobs.config.keys import Alerts, Compute, Config, SeriesSection
from jobs.config.loading import load_config, salvage_config

__all__ = [
    "Alerts",
    "Compute",
    "Config",
    "SeriesSection",
    "load_config",
    "salvage_config",
]
