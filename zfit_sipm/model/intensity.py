"""The law of the light's intensity Λ, in photoelectrons, as the nodes and weights of a quadrature."""

from functools import cache

import numpy as np

from ..parameters import Options
from .arrays import Array, Params, library

LANDAU_MODE = -0.22278298
# Steps of 2.5 % in x + 10 resolve the Landau's peak, and along its tail the Poisson smearing of up to 1000 p.e.
_LANDAU_STEP = 0.025
_LANDAU_NODES = 5.5 * np.exp(_LANDAU_STEP * np.arange(360)) - 10
# Even steps in ln Λ / B, which stretch below: there the Gamma law falls only exponentially.
_GAMMA_STEPS = np.arange(-7.2, 7.7, 0.05)
_GAMMA_NODES, _GAMMA_STRETCH = _GAMMA_STEPS - np.exp(-_GAMMA_STEPS - 3), 1 + np.exp(-_GAMMA_STEPS - 3)


@cache
def _landau_weights() -> np.ndarray:
    from scipy.stats import landau  # slow to import, and rarely needed

    weights = landau.pdf(_LANDAU_NODES, np.log(np.pi / 2), np.pi / 2) * (_LANDAU_NODES + 10) * _LANDAU_STEP
    weights[-1] += 1 - weights.sum()
    return np.asarray(weights)


def _landau(params: Params, options: Options) -> tuple[Array, Array]:
    """Λ = mpv + width·(x - x_mode) for Landau's own variable x, held between 0 and the cut."""
    xp = library(params["gain"])
    nodes = params["landau_mpv"] + params["landau_width"] * (_LANDAU_NODES - LANDAU_MODE)
    return xp.clip(nodes, 0.0, options.landau_cut), xp.real(_landau_weights())


def _gamma(mean: Array, spread: Array) -> tuple[Array, Array]:
    xp = library(mean, spread)
    variance = spread * spread + 1e-8
    logs = xp.sqrt(variance) * _GAMMA_NODES
    weights = xp.exp((logs - xp.expm1(logs)) / variance) * _GAMMA_STRETCH
    return mean * xp.exp(logs), weights / xp.sum(weights)


def intensities(params: Params, options: Options) -> tuple[Array, Array]:
    """Flat arrays of Λ and of their weights, which sum to 1."""
    xp = library(params["gain"])
    mean = params.get("mean_pe", xp.real(0))
    if "landau_mpv" in params:
        nodes, weights = _landau(params, options)
    elif "light_spread" in params:
        nodes, weights = _gamma(mean, params["light_spread"])
    else:
        nodes, weights = xp.reshape(mean, [1]), xp.real([1])
    if "empty_fraction" not in params:
        return nodes, weights
    empty = xp.reshape(params["empty_fraction"], [1])
    return xp.pad(nodes, 1), xp.concat([empty, (1 - empty) * weights], axis=0)
