"""A slow, literal statement of the method, which shares no code with the kernels."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

THETAS = [k / 1000 for k in range(1, 1000)]


class Fit(NamedTuple):
    hurst: float
    statistic: float
    alpha: float
    n_eff: int
    m_eff: int


def gl_filter(values, alpha, gamma):
    weights = [1.0]
    for k in range(1, len(values)):
        weights.append(weights[-1] * (k - 1 - alpha) / k)
    filtered = np.convolve(values, weights)[: len(values)]
    return filtered[math.floor(len(values) ** gamma) :]


def distance(x, y):
    x, y = np.sort(x), np.sort(y)
    everywhere = np.concatenate([x, y])
    i, j = np.searchsorted(x, everywhere, "right"), np.searchsorted(y, everywhere, "right")
    return int(np.abs(i * len(y) - j * len(x)).max())


def fit(path, scale, alpha=0.0, gamma=None, center=True):
    x, y = np.diff(path), path[scale:] - path[:-scale]
    if center:
        x, y = x - x.mean(), y - y.mean()
    if alpha > 0:
        x = gl_filter(x, alpha, gamma)
        y = np.concatenate([gl_filter(y[r::scale], alpha, gamma) for r in range(scale)])
    x, y, n, m = np.sort(x), np.sort(y), len(x), len(y)
    curve = np.array([distance(x, scale**-theta * y) for theta in THETAS])
    run = np.flatnonzero(curve == curve.min()) + 1
    statistic = math.sqrt(n * m / (n + m)) * curve.min() / (n * m)
    return Fit((run[0] + run[-1]) / 2000, statistic, alpha, n, m)


def paper(path, scale, center=True):
    pilot = fit(path, scale, center=center)
    if pilot.hurst <= 0.5:
        return pilot
    alpha = max(0.5, pilot.hurst - 0.25)
    return fit(path, scale, alpha, 1 / (2 * (1 + alpha - pilot.hurst)) + 0.03, center)


def normal(values):
    scores = []
    for t, value in enumerate(values):
        latest = values[max(0, t - 499) : t + 1]
        rank = (latest < value).sum() + ((latest == value).sum() + 1) / 2
        scores.append(ndtri((rank - 0.5) / len(latest)))
    return np.array(scores)


def scores(path):
    g = normal(np.diff(path))
    z = []
    for t in range(20, len(g)):
        previous = g[max(0, t - 120) : t][::-1]
        sigma = np.sqrt(np.average(previous**2, weights=0.94 ** np.arange(len(previous))))
        z.append(g[t] / sigma if sigma else 0.0)
    return normal(np.array(z))[40:]


def robust(window_scores, scale):
    return fit(np.concatenate([[0], np.cumsum(window_scores)]), scale, 0.5, 0.53)


def regimes(z_scores, enter=2.33, leave=1.0, days=5):
    regime, seen, result = 0, [], []
    for z in z_scores:
        if np.isnan(z):
            result.append(np.nan)
            continue
        seen.append(z)
        recent = np.array(seen[-days:])
        if len(recent) == days:
            if regime and (regime * recent <= leave).all():
                regime = 0
            for side in (1, -1):
                if (side * recent >= enter).all():
                    regime = side
        result.append(regime)
    return np.array(result, dtype=float)
