"""The Fourier grid, sized from the parameters. Charges count gains above the pedestal, and u = ω·gain."""

from typing import NamedTuple

import numpy as np

from ..parameters import NOISE_WIDTHS, ZERO_TAIL, Options
from .arrays import Array, Params, library
from .light import avalanche_chances
from .moments import afterpulse_moments
from .special import tree_estimate

#: ln(1/ε) for the probability that may lie outside the period, and for the size of the first mode left out.
NEGLIGIBLE = 29.0
MAX_MODES = 2**23
_SLOPES = np.geomspace(2e-4, 12.0, 96)
_PROBES = np.geomspace(0.02, 1.0, 32)
_USER_PROBES = np.geomspace(1.0, 64.0, 64)
_USER_MARGIN = 40.0  # standard deviations allowed for tails that only the user knows


class Grid(NamedTuple):
    """One period of charge from ``start``, and the modes u = 2πk/period for k = 1 … modes."""

    start: Array
    period: Array
    modes: Array

    @property
    def frequencies(self) -> Array:
        return library(self.modes).count_up(self.modes + 1, start=1) * (2 * np.pi / self.period)

    @property
    def highest(self) -> Array:
        return 2 * np.pi * self.modes / self.period


def round_up(size: Array) -> Array:
    """The next of 4, 5, 6 or 7 times a power of two: few classes, each with a fast FFT."""
    xp = library(size)
    unit = 2 ** (xp.floor(xp.log(size) / np.log(2)) - 2)
    return xp.ceil(size / unit) * unit


def _noise_reach(params: Params, options: Options, negligible: float) -> Array:
    xp = library(params["gain"])
    widths = _USER_MARGIN if options.noise else np.sqrt(2 * negligible)
    reach = widths * params["pedestal_sigma"]
    if run := options.pedestal_run:
        reach = (widths * run.kernel + max(map(abs, run.offsets))) * params["pedestal_sigma"]
    for name, own_widths in (("tail", widths), ("zero", max(widths, ZERO_TAIL * negligible))):
        if f"{name}_sigma" in params:
            offset = xp.abs(params.get(f"{name}_offset", xp.real(0)))
            reach = xp.maximum(reach, own_widths * params[f"{name}_sigma"] + offset)
    return reach / params["gain"]


def _light_log_mgf(cluster: Array, params: Params, options: Options) -> Array:
    """An upper bound, from a cluster's generating function. Empty triggers only lower it."""
    xp = library(cluster)
    if "landau_mpv" in params:
        return options.landau_cut * (cluster - 1)
    steady = xp.abs(params.get("mean_pe", xp.real(0))) * (cluster - 1)
    if "light_spread" not in params:
        return steady
    variance = params["light_spread"] ** 2 + 1e-20
    return -xp.log1p(-variance * steady) / variance


def signal_reach(params: Params, options: Options, clusters: Array, negligible: float) -> Array:
    """Chernoff's bound on the charge: the least of (ln E[e^tq] + negligible) / t over a ladder of t."""
    xp = library(params["gain"])
    t, zero = xp.real(_SLOPES), xp.real(0)
    spread = (params.get("gain_sigma", zero) / params["gain"]) ** 2 + 1e-12
    if callable(options.response):
        spread = xp.maximum(4 * spread, 0.5)
    # The Gamma generating function also bounds the Gaussian one, and convexity bounds a fraction's.
    avalanche = (1 - spread * t) ** (-1 / spread)
    avalanche = xp.where(spread * t < 1, avalanche, xp.real(np.nan))
    if "afterpulse" in params:
        rho = xp.abs(params["afterpulse"])
        ends = 1 - rho * (1 + afterpulse_moments(params)[0] * xp.expm1(t))
        avalanche = avalanche * xp.where(ends > 0, (1 - rho) / ends, xp.real(np.nan))
    cluster = tree_estimate(avalanche, xp.abs(params.get("crosstalk", zero)))
    cluster = xp.where(cluster >= 1, cluster, xp.real(np.nan))

    if options.avalanches is not None:
        log_mgf = options.avalanches * xp.log(avalanche)
    elif options.heights:
        last = len(options.heights) - 1
        terms = xp.exp((xp.real(np.arange(last + 1) - last)[:, None]) * xp.log(avalanche))
        log_mgf = last * xp.log(avalanche) + xp.log((xp.real(options.heights)[None] @ terms)[0] + 1e-300)
    else:
        certain = int(options.self_triggered) + clusters
        log_mgf = _light_log_mgf(cluster, params, options) + certain * xp.log(cluster)
        if options.cells:
            all_fired = (options.cells + 1) * xp.log(avalanche)
            log_mgf = xp.where(log_mgf < all_fired, log_mgf, all_fired)
    if options.at_least:
        nearby = avalanche_chances(options.at_least + np.arange(400), params, options)
        log_mgf = log_mgf - xp.log(xp.maximum(xp.sum(nearby), 1e-300))
    if "mean_dark" in params:
        collected = options.gate.length / options.gate.window
        pulse = cluster if options.dark_clusters else xp.exp(t)
        log_mgf = log_mgf + xp.abs(params["mean_dark"]) * collected * (pulse - 1)
    bounds = (log_mgf + negligible) / t
    return xp.min(xp.where(xp.isfinite(bounds), bounds, xp.real(np.inf)))


def _highest_frequency(params: Params, options: Options, negligible: float) -> Array:
    """Where the noise, helped by the gain spread of a bright signal, has damped every mode."""
    xp = library(params["gain"])
    gain, noise = params["gain"], params["pedestal_sigma"]
    if options.pedestal_run:
        noise = noise * options.pedestal_run.kernel
    for name in sorted(params.keys() & NOISE_WIDTHS[1:]):
        noise = xp.minimum(noise, params[name])
    highest = np.sqrt(2 * negligible) * gain / noise
    if options.noise:
        u = highest * _USER_PROBES
        alive = xp.abs(options.noise(u / gain, params)) > np.exp(-negligible)
        message = "The noise CF must fall to 1e-13 at high frequency: multiply it by a narrow Gaussian's."
        return xp.checked(1.1 * xp.max(xp.where(alive, u, highest)), ~alive[-1], message)
    is_part = options.avalanches is not None or options.at_least
    if is_part or options.cells or callable(options.response) or params.keys() & {"light_spread", "empty_fraction"}:
        return highest
    u = highest * _PROBES
    spread = (params.get("gain_sigma", xp.real(0)) / gain) ** 2 + 1e-12
    modulus = (1 + (spread * u) ** 2) ** (-0.5 / spread)
    damping = negligible * _PROBES**2 + params.get("mean_pe", xp.real(0)) * (1 - modulus)
    if options.heights:
        damping = negligible * _PROBES**2 - float(np.flatnonzero(options.heights)[0]) * xp.log(modulus)
    return xp.min(xp.where(damping >= negligible, u, highest))


def choose_grid(params: Params, options: Options, clusters: Array = 0, negligible: float = NEGLIGIBLE) -> Grid:
    """The smallest grid that holds the whole spectrum, upper tail included, and so many more clusters."""
    xp = library(params["gain"])
    params = {name: xp.stop_gradient(value) for name, value in params.items()}
    noise = _noise_reach(params, options, negligible)
    below = noise
    if "undershoot" in params:  # the Gamma law's tail
        mean, size = xp.abs(params["undershoot"]), params["undershoot_size"]
        below = below + mean + negligible * size + xp.sqrt(2 * negligible * mean * size)
    if options.response != "gamma":  # n Gaussian avalanches reach down to n - 7.6·σ·√n
        spread = params.get("gain_sigma", xp.real(0)) / params["gain"]
        below = below + negligible / 2 * spread**2 + (_USER_MARGIN * spread if callable(options.response) else 0.0)
    period = round_up(xp.maximum(below + noise + signal_reach(params, options, clusters, negligible), 8.0))
    modes = round_up(xp.maximum(_highest_frequency(params, options, negligible) * period / (2 * np.pi), 64.0))
    return Grid(*(xp.stop_gradient(value) for value in (-below, period, modes)))
