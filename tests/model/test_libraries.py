"""NumPy and TensorFlow run the same formulas, and must give the same numbers."""

import numpy as np
import pytest
import tensorflow as tf

from zfit_sipm import Gate, model
from zfit_sipm.model import Options, Spectrum
from zfit_sipm.model.spectrum import Distribution
from zfit_sipm.parameters import DOMAIN

from ..reference import without

EFFECTS = {
    "plain": ((), {}),
    "gaussian": ((), {"response": "gaussian", "polarity": -1}),
    "afterpulse": (("afterpulse", "afterpulse_shape"), {}),
    "recovery": (("afterpulse", "afterpulse_shape", "afterpulse_recovery"), {}),
    "dark": (("mean_dark",), {}),
    "clusters": (("mean_dark", "afterpulse", "afterpulse_shape"), {"dark_clusters": True}),
    "decay": (("mean_dark", "decay_time"), {"dark_clusters": True}),
    "tails": (("tail_fraction", "tail_sigma", "tail_offset"), {}),
    "nonlinear": (("nonlinearity", "nonlinearity_pivot"), {}),
    "self_triggered": ((), {"self_triggered": True}),
    "peak": (("mean_dark",), {"avalanches": 3}),
    "jitter": (("light_spread",), {}),
    "empty": (("empty_fraction",), {}),
    "landau": (("landau_mpv", "landau_width"), {"landau_cut": 100.0}),
    "threshold": (("threshold", "threshold_width"), {"polarity": -1}),
    "cells": (("empty_fraction", "light_spread"), {"cells": 100}),
    "neighbours": (("mean_dark",), {"neighbours": 4}),
    "undershoot": (("undershoot", "undershoot_size"), {}),
    "rest": ((), {"at_least": 4}),
}
RANGES = DOMAIN | {
    "pedestal": (-5, 5),
    "pedestal_sigma": (0.005, 1),
    "gain_sigma": (0, 1),
    "decay_time": (2, 200),
    "tail_sigma": (0.005, 2),
    "tail_offset": (-1, 1),
    "nonlinearity_pivot": (0, 20),
    "threshold": (-5, 4.5),
    "threshold_width": (1e-4, 5),
}


@pytest.mark.parametrize("effect", EFFECTS)
def test_spectra_agree_across_the_domain(effect):
    rng, (names, options) = np.random.default_rng(0), EFFECTS[effect]
    names = ("pedestal", "pedestal_sigma", "gain_sigma", "mean_pe", "crosstalk", *names)
    options = Options(Gate(120, 80, 25), **options)
    # Cubes favour the lower ends, where real sensors are; the last two points are the domain's corners.
    for shares in [*rng.random((4, len(names))) ** 3, np.zeros(len(names)), np.ones(len(names))]:
        values = {
            name: float(np.interp(share, (0, 1), RANGES[name])) for name, share in zip(names, shares, strict=True)
        }
        values = without(values, "mean_pe" * (effect == "landau")) | {"gain": 1.0}
        plain, traced = Distribution(values, options), Spectrum(values, options)
        assert plain.grid[1:] == tuple(map(float, traced.grid[1:]))
        reach = plain.grid.start + plain.grid.period * rng.random(200) ** 3
        charges = np.sort(values["pedestal"] + options.polarity * reach)
        for method in ("density", "cdf", "bin_probabilities"):
            found, expected = getattr(plain, method)(charges), getattr(traced, method)(charges)
            assert isinstance(found, np.ndarray)
            np.testing.assert_allclose(found, expected.numpy(), rtol=1e-12, atol=1e-12, err_msg=str(values))


@pytest.mark.parametrize(
    "call",
    [
        lambda: model.afterpulse_cf([0.5j], 0.1),
        lambda: model.afterpulse_charge_cf(omega=0.1, gain=50, afterpulse_shape=3),
        lambda: model.crosstalk_cf(0.5, 2, 0.1),
        lambda: model.dark_cf(np.array([0.1]), 50, 0.3),
        lambda: model.generalized_poisson_pmf(np.arange(3), 2, 0.1),
        lambda: model.hyp1f1(3, [1.0, 60.0]),
        lambda: model.negative_binomial_pmf(1, 2, 0.1),
        lambda: model.pedestal_cf(0.1, 0, 4),
        lambda: model.response_cf(0.1, 50, 2),
        lambda: model.tree_pgf(0.3, crosstalk=0.1),
    ],
)
def test_public_formulas_give_tensors_for_plain_numbers(call):
    assert call().dtype in (tf.float64, tf.complex128)
    np.testing.assert_allclose(tf.function(call, autograph=False)(), call().numpy(), rtol=1e-13)
