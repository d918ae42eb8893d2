"""Other light, other cross-talk, thresholds and the readout's effects, against Monte Carlos and SciPy."""

import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, stats

from zfit_sipm import ParameterError, model, simulate
from zfit_sipm.io import as_pedestal_run
from zfit_sipm.likelihood.kernel import Kernel
from zfit_sipm.model import Options, Spectrum
from zfit_sipm.model.light import avalanche_chances
from zfit_sipm.model.peaks import peak_bins, weighted_peaks
from zfit_sipm.model.spectrum import Distribution
from zfit_sipm.simulate import TYPICAL

from ..reference import GATE, chi2_probability, without

UNLIT = without(TYPICAL, "mean_pe")
LANDAU = UNLIT | {"landau_mpv": 9.0, "landau_width": 1.3}
DARK_RUN = as_pedestal_run(simulate.charges(20_000, TYPICAL | {"mean_pe": 0.0}, seed=5))
LAWS = {
    "jitter": (TYPICAL | {"mean_pe": 4.0, "light_spread": 0.3}, {}),
    "thermal and empty": (TYPICAL | {"light_spread": 1.0, "empty_fraction": 0.3}, {"dark_clusters": True}),
    "landau": (LANDAU | {"empty_fraction": 0.2}, {}),
    "soft threshold": (TYPICAL | {"threshold": 265.0, "threshold_width": 14.0}, {}),
    "sharp threshold": (UNLIT | {"threshold": 257.0, "threshold_width": 0.02}, {"self_triggered": True}),
    "cells": (TYPICAL | {"mean_pe": 30.0, "crosstalk": 0.3}, {"cells": 100}),
    "cells and jitter": (TYPICAL | {"mean_pe": 15.0, "light_spread": 0.2}, {"cells": 667, "dark_clusters": True}),
    "neighbours": (TYPICAL | {"crosstalk": 0.35}, {"neighbours": 4, "dark_clusters": True}),
    "undershoot": (TYPICAL | {"undershoot": 0.2, "undershoot_size": 0.3}, {}),
    "pulse heights": (
        TYPICAL | {"zero_offset": 9.0, "zero_sigma": 3.0, "undershoot": 0.05, "undershoot_size": 0.4},
        {},
    ),
    "empty self-triggers": (UNLIT | {"empty_fraction": 0.3}, {"self_triggered": True}),
    "free heights": (UNLIT, {"heights": (0.2, 0.1, 0.4, 0.0, 0.3), "dark_clusters": True}),
    "pedestal run": (without(TYPICAL, "mean_dark"), {"pedestal_run": DARK_RUN}),
}
each_law = pytest.mark.parametrize(("values", "options"), LAWS.values(), ids=LAWS)


@each_law
@pytest.mark.parametrize("polarity", [1, -1])
def test_agrees_with_the_monte_carlo(values, options, polarity):
    values = values | {name: polarity * values[name] for name in ("pedestal", "threshold") if name in values}
    options = options | {"gate": GATE, "polarity": polarity}
    charges = simulate.charges(100_000, values, seed=3, **options)
    assert len(charges) == 100_000
    counts, edges = np.histogram(charges, np.linspace(*np.quantile(charges, [0.01, 0.99]), 400))
    counts = [np.sum(charges < edges[0]), *counts, np.sum(charges > edges[-1])]
    chances = Distribution(values, Options(**options)).bin_probabilities([-np.inf, *edges, np.inf])
    assert chances.sum() == pytest.approx(1, abs=1e-7)
    assert chi2_probability(counts, chances) > 1e-3


@each_law
def test_both_kinds_of_derivative_agree_with_finite_differences(values, options):
    options, vector = Options(GATE, landau_cut=60.0, **options), np.array(list(values.values()))
    edges, weights = np.linspace(180, 2000, 60), np.random.default_rng(0).normal(size=59)

    def total(vector):
        spectrum = Distribution(dict(zip(values, vector, strict=True)), options)
        return spectrum.acceptance * sum(spectrum.bin_probabilities(edges) * weights)

    with tf.GradientTape() as tape:
        tape.watch(tensor := tf.constant(vector))
        spectrum = Spectrum(dict(zip(values, tf.unstack(tensor), strict=True)), options)
        weighted = spectrum.acceptance * tf.tensordot(spectrum.bin_probabilities(edges), weights, 1)

    numeric = np.array(
        [(total(vector + step) - total(vector - step)) / (2 * step.sum()) for step in 1e-5 * np.diag(vector)]
    )
    kernel = Kernel(tuple(values), options)
    for found in (tape.gradient(weighted, tensor), weights @ kernel(vector, edges, kernel.grid_for(vector))[:, 1:]):
        np.testing.assert_allclose(found, numeric, rtol=1e-4, atol=1e-7)


@each_law
def test_the_peaks_add_up_to_the_whole(values, options):
    options, edges = Options(GATE, landau_cut=60.0, **options), np.linspace(150, 2400, 200)
    whole = Distribution(values, options)
    parts = weighted_peaks(values, options, 4).values()
    added = sum(weight * peak.bin_probabilities(edges) for weight, peak in parts) / whole.acceptance
    np.testing.assert_allclose(added, whole.bin_probabilities(edges), atol=1e-7)
    np.testing.assert_allclose(peak_bins(values, options, 45, edges).sum(axis=0), added, atol=1e-7)


def test_counts_are_scipys_mixtures():
    plain, k = {"gain": np.float64(1)}, np.arange(60)
    for spread in (0.05, 1.0, 2.0):
        found = avalanche_chances(k, plain | {"mean_pe": np.float64(5), "light_spread": np.float64(spread)}, Options())
        np.testing.assert_allclose(found, stats.nbinom.pmf(k, spread**-2, 1 / (1 + 5 * spread**2)), atol=1e-8)
    light = np.linspace(0, 150, 6001)
    density = stats.landau.pdf((light - 20) / 2.5 - 0.22278298, np.log(np.pi / 2), np.pi / 2) / 2.5
    assert light[density.argmax()] == pytest.approx(20)
    expected = integrate.simpson(stats.poisson.pmf(k[:, None], light) * density, x=light)
    found = avalanche_chances(k, plain | {"landau_mpv": 20.0, "landau_width": 2.5}, Options())
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_threshold_multiplies_the_density_by_an_error_function():
    charge, cut = np.linspace(100, 2500, 24_001), Spectrum(LAWS["soft threshold"][0])
    expected = Spectrum(TYPICAL).density(charge).numpy() * stats.norm.cdf(charge, 265, 14)
    expected /= integrate.simpson(expected, x=charge)
    np.testing.assert_allclose(cut.density(charge), expected, atol=1e-10)
    np.testing.assert_allclose(cut.cdf(charge), integrate.cumulative_simpson(expected, x=charge, initial=0), atol=1e-8)


def test_moments():
    values = LAWS["thermal and empty"][0]
    charges = simulate.charges(500_000, values, seed=1)
    assert model.charge_mean(values) == pytest.approx(charges.mean(), abs=4 * stats.sem(charges))
    assert model.charge_variance(values) == pytest.approx(charges.var(), rel=0.02)
    with pytest.raises(ParameterError, match="closed form"):
        model.charge_mean(LANDAU)


@pytest.mark.parametrize(
    ("values", "options", "reason"),
    [
        (LANDAU | {"mean_pe": 1.0}, {}, "no mean"),
        (TYPICAL | {"threshold": 230.0}, {}, "threshold_width"),
        (TYPICAL | {"threshold": 1e4, "threshold_width": 1.0}, {}, "Hardly any"),
        (TYPICAL, {"cells": 10.5}, "data sheet"),
    ],
)
def test_refusals(values, options, reason):
    with pytest.raises(ParameterError, match=reason):
        simulate.charges(10, values, **options)
