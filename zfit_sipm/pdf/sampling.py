"""Drawing charges inside limits, with zfit's seed."""

from functools import partial

import numpy as np
import tensorflow as tf
import zfit

from .. import simulate
from ..model import Spectrum
from ..model.arrays.on_tensorflow import Tensor, count_up, real
from ..parameters import Options

_LEAST_ACCEPTANCE = 0.01
_LARGEST_BATCH = 2_000_000
_STEPS_PER_MODE = 32


def new_seed() -> Tensor:
    return zfit.z.random.get_prng().uniform([], 0, 2**62, dtype=tf.int64)


def size_of_sample(model: zfit.pdf.BasePDF, n: Tensor | None) -> Tensor | None:
    """By default from the yield. zfit's own draw fails for a yield of shape (1,)."""
    if n is None and model.is_extended:
        return zfit.z.random.poisson(tf.reshape(real(model.get_yield()), []), shape=(), dtype=tf.float64)
    return n


def _simulated(
    names: list[str], options: Options, vector: np.ndarray, size: int, limits: np.ndarray, acceptance: float, seed: int
) -> np.ndarray:
    # Without a graph, these arrive as tensors.
    size, limits, acceptance, seed = int(size), np.asarray(limits), float(acceptance), int(seed)
    values = dict(zip(names, np.asarray(vector).tolist(), strict=True))
    # A fit may leave a size a hair below zero.
    values |= {
        name: max(values[name], 0.0)
        for name in ("mean_pe", "crosstalk", "mean_dark", "empty_fraction", "undershoot")
        if name in values
    }
    values["gain_sigma"] = abs(values.get("gain_sigma", 0.0))
    rng, kept = np.random.default_rng(seed), [np.zeros(0)]
    while (missing := size - sum(map(len, kept))) > 0:
        charge = simulate.draw(min(int(1.05 * missing / acceptance) + 50, _LARGEST_BATCH), values, options, rng).charge
        kept.append(charge[(charge >= limits[0]) & (charge <= limits[1])])
    return np.concatenate(kept)[:size]


def _from_bins(spectrum: Spectrum, size: Tensor, limits: Tensor) -> Tensor:
    """By inverting the CDF on a fine table."""
    grid, params = spectrum.grid, spectrum.params
    ends = params["pedestal"] + spectrum.options.polarity * params["gain"] * (grid.start + grid.period * real([0, 1]))
    inside = tf.clip_by_value(tf.sort(ends), limits[0], limits[1])
    low, high = tf.unstack(tf.where(inside[0] < inside[1], inside, limits))
    steps = _STEPS_PER_MODE * grid.modes
    cumulative = tf.cumsum(spectrum.bin_probabilities(low + (high - low) / steps * count_up(steps + 1)))
    which, where = tf.unstack(zfit.z.random.get_prng().uniform([2, size], dtype=tf.float64), 2)
    return low + (high - low) / steps * (real(tf.searchsorted(cumulative, which * cumulative[-1])) + where)


def sample(spectrum: Spectrum, size: Tensor, limits: Tensor) -> Tensor:
    """By the avalanche simulator, unless it cannot make these events or would discard nearly all."""
    size = tf.reshape(tf.cast(size, tf.int32), [])
    if spectrum.options.has_user_cf or spectrum.options.at_least:
        return _from_bins(spectrum, size, limits)
    acceptance = spectrum.acceptance * spectrum.bin_probabilities(limits)[0]

    def directly() -> Tensor:
        draw = partial(_simulated, list(spectrum.params), spectrum.options)
        inputs = [tf.stack(list(spectrum.params.values())), size, limits, acceptance, new_seed()]
        return tf.reshape(tf.numpy_function(draw, inputs, tf.float64), [size])

    return tf.cond(acceptance > _LEAST_ACCEPTANCE, directly, lambda: _from_bins(spectrum, size, limits))
