"""Define the readings. To add one, define it here and make its calibration table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from monitor.estimator import likelihood
from monitor.kernels.compiled import Floats

Reading = Literal["paper", "robust", "likelihood"]


@dataclass(frozen=True)
class Definition:
    """What a reading fits, and how. By default it is a GL-KS fit, calibrated by `calibration`.

    Attributes:
        scored: Whether it fits the normal scores of the returns, skipping frozen closes. Otherwise
            it fits the returns themselves.
        fixed_filter: Its alpha and gamma, or None to choose them by the paper's rule.
        own_fit: A function to use in place of GL-KS. It takes a path, a window length and a count.
            For that many last windows, it returns H, the standard error, and whether H is at the
            edge of the grid.
        lead_in: How many points before a window `own_fit` needs.
    """

    scored: bool
    fixed_filter: tuple[float, float] | None = None
    own_fit: Callable[[Floats, int, int], tuple[Floats, ...]] | None = None
    lead_in: int = 0


# The cube's `reading` axis has this order.
DEFINITIONS: dict[Reading, Definition] = {
    "paper": Definition(scored=False),
    "robust": Definition(scored=True, fixed_filter=(0.5, 0.53)),
    "likelihood": Definition(
        scored=True, own_fit=likelihood.fit_windows, lead_in=likelihood.WARM_UP_SCORES
    ),
}
