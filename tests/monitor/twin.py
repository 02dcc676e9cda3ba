"""A slow, literal implementation of the method, which shares no code with the kernels."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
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


def frozen(values):
    return np.array([t >= 3 and len(set(values[t - 3 : t + 1])) == 1 for t in range(len(values))])


def ratios(scores, hurst):
    c = (
        np.array(
            [
                (k + 1) ** (2 * hurst) - 2 * k ** (2 * hurst) + abs(k - 1) ** (2 * hurst)
                for k in range(21)
            ]
        )
        / 2
    )
    phi = np.linalg.solve(toeplitz(c[:20]), c[1:])
    past = np.concatenate([np.zeros(20), scores])
    mu = np.array([phi @ past[t : t + 20][::-1] for t in range(len(scores))])
    return np.maximum(1 + np.tanh(scores * mu / (1 - phi @ c[1:])), 1e-300)


def probabilities(scores, days):
    """The persistent and anti-persistent probability at each of these scores."""
    ratio = np.array([ratios(scores, hurst) for hurst in (0.5, 0.3, 0.4, 0.6, 0.7)]).T
    result = []
    for day in days:
        belief = np.array([1.0, 0, 0, 0, 0])
        for row in ratio[max(0, day - 999) : day + 1]:
            belief = (0.998 * belief + 0.002 * np.array([4, 1, 1, 1, 1]) / 8) * row
            belief /= belief.sum()
        result.append((belief[3:].sum(), belief[1:3].sum()))
    return np.array(result).T


def warnings(persistent, anti_persistent, warn_at):
    warning, result = 0, []
    for sides in ({1: a, -1: b} for a, b in zip(persistent, anti_persistent, strict=True)):
        if warning and sides[warning] <= 0.2:
            warning = 0
        warning = next((side for side in sides if sides[side] >= warn_at), warning)
        result.append(np.nan if np.isnan(sides[1]) else warning)
    return np.array(result)


def onset(scores, side):
    rows = [ratios(scores, 0.5 + side * step) for step in (0.1, 0.2)]
    firsts = np.arange(len(scores))[-1500:]
    products = np.array([[row[k:].prod() for row in rows] for k in firsts])
    if products.max() < math.exp(4):
        return None
    shares = products.sum(axis=1).cumsum() / products.sum()
    return tuple(firsts[np.argmax(shares >= point)] for point in (0.1, 0.5, 0.9))


def likeliest(scores, count):
    """The H that is likeliest for the last `count` scores."""
    grid = np.arange(0.02, 1, 0.04)
    sums = np.array([np.log(ratios(scores, hurst)[-count:]).sum() for hurst in grid])
    best = sums.argmax() + np.array([-1, 0, 1])
    a, b, _ = np.polyfit(grid[best], sums[best], 2)
    return -b / (2 * a)
