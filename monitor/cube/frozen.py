"""The frozen-close rule, for those who build the cube. The estimator shares it."""

from monitor.frozen import REPEATS, frozen_closes

__all__ = ["REPEATS", "frozen_closes"]
