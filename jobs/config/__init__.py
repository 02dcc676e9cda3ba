"""Define the keys of the config file, and read it."""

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
