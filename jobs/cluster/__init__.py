"""Run a night's tasks on a Dask cluster. `Workers.map` is all that the night uses."""

from jobs.cluster.workers import Workers

__all__ = ["Workers"]
