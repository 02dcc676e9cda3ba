"""The config file: its keys, and reading it."""

from jobs.config.keys import Alerts, Compute, Config, Series, Source, Universe
from jobs.config.loading import load_config, salvage_config

__all__ = [
    "Alerts",
    "Compute",
    "Config",
    "Series",
    "Source",
    "Universe",
    "load_config",
    "salvage_config",
]
