"""Start values for the light and the cross-talk, and a first numbering of the peaks, from their heights alone."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ..parameters import DOMAIN

_STEPS = 8
_SETTLED = 3e-3  # of a step in ln λ and in θ
_CROSSTALK = (0.005, 0.6)
_LIGHT = (1e-3, 0.95 * DOMAIN["mean_pe"][1])


class Heights(NamedTuple):
    """For each numbering: λ, θ, half the deviance of the cells, and the events expected before the first."""

    light: np.ndarray
    crosstalk: np.ndarray
    cost: np.ndarray
    before: np.ndarray


def _log_chances(k: np.ndarray, light: np.ndarray, theta: np.ndarray) -> np.ndarray:
    rate = light + theta * k
    return np.asarray(np.log(light) + (k - 1) * np.log(rate) - rate - gammaln(k + 1))


def fit_heights(cells: np.ndarray, firsts: np.ndarray) -> Heights:
    """Fit a Generalised Poisson law to the cells, once for each number of avalanches that the first may stand for."""
    cells = cells + 1e-9
    k, total = firsts[:, None] + np.arange(len(cells)), cells.sum()
    mean = np.maximum(k @ cells / total, 1e-3)[:, None]
    variance = ((k - mean) ** 2 @ cells / total)[:, None] + 1e-3
    theta = np.clip(1 - np.sqrt(mean / variance), *_CROSSTALK)
    light = np.clip(mean * (1 - theta), *_LIGHT)
    is_settled = False
    for step in range(_STEPS + 1):
        logs = _log_chances(k, light, theta)
        scale = np.log(total / np.exp(logs - logs.max(axis=1, keepdims=True)).sum(axis=1)) - logs.max(axis=1)
        expected = np.exp(np.maximum(logs + scale[:, None], -200))
        if step == _STEPS or is_settled:
            break
        share = (k - 1) / (light + theta * k) - 1
        slopes = np.stack([1 + light * share, k * share], axis=1)  # in ln λ and in θ
        slopes -= slopes @ expected[:, :, None] / total
        information = (slopes * expected[:, None]) @ slopes.transpose(0, 2, 1)
        (own, both), (_, other) = (information + np.diag([1 + 1e-9 * total, 30 + 1e-9 * total])).transpose(1, 2, 0)
        in_light, in_theta = (slopes @ cells).T
        move = (own * in_theta - both * in_light) / (own * other - both**2)
        bounded = (theta + move.clip(-0.1, 0.1)[:, None]).clip(*_CROSSTALK) - theta
        along = (in_light - both * bounded[:, 0]) / own
        is_settled = max(np.abs(along).max(), np.abs(bounded).max()) < _SETTLED
        light, theta = (light * np.exp(along.clip(-1, 1))[:, None]).clip(*_LIGHT), theta + bounded
    earlier = np.arange(firsts.max())
    before = np.exp(np.minimum(_log_chances(earlier, light, theta) + scale[:, None], 200)) * (earlier < firsts[:, None])
    return Heights(light[:, 0], theta[:, 0], xlogy(cells, cells / expected).sum(axis=1), before.sum(axis=1))
