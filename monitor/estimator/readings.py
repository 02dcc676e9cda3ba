"""The readings: what each one fits, and how. A new one is a definition here, and its table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from monitor.estimator import likelihood
from monitor.kernels.compiled import Floats

Reading = Literal["paper", "robust", "likelihood"]


@dataclass(frozen=True)
class Definition:
    """A reading is a GL-KS fit, calibrated by `calibration`, unless it brings its own.

    scored: whether it fits the scores of the closes that are not frozen, or else the closes.
    fixed_filter: its alpha and gamma, if they do not follow the paper's rule.
    own_fit: from a path, a window and a count, the H, the standard error and whether H is at the
        edge, for each of that many last windows.
    lead_in: how many points before a window its own fit draws on.
    """

    scored: bool
    fixed_filter: tuple[float, float] | None = None
    own_fit: Callable[[Floats, int, int], tuple[Floats, ...]] | None = None
    lead_in: int = 0


# In the order of the cube.
DEFINITIONS: dict[Reading, Definition] = {
    "paper": Definition(scored=False),
    "robust": Definition(scored=True, fixed_filter=(0.5, 0.53)),
    "likelihood": Definition(
        scored=True, own_fit=likelihood.fit_windows, lead_in=likelihood.SETTLED
    ),
}
