import numpy as np
import pytest
import tensorflow as tf
from scipy import signal, stats

from zfit_sipm import Gate, ParameterError, model, simulate
from zfit_sipm.likelihood.kernel import Kernel
from zfit_sipm.model import Options, Spectrum
from zfit_sipm.parameters import CHARGES

from .. import reference
from ..reference import GATE, PCB6, without

EXTENSIONS = {
    "afterpulse_recovery": 4.0,
    "decay_time": 35.0,
    "tail_fraction": 0.2,
    "tail_sigma": 20.0,
    "tail_offset": -8.0,
    "nonlinearity": 0.01,
    "nonlinearity_pivot": 2.0,
}
STRONG = PCB6 | {"gain": 90.0, "crosstalk": 0.3, "afterpulse": 0.25, "mean_dark": 1.5}


@pytest.mark.parametrize(
    ("changes", "period"),
    [
        ({}, 60),
        ({"mean_pe": 0.0, "crosstalk": 0.0, "afterpulse": 0.0, "mean_dark": 0.0}, 20),
        ({"gain": 8.78}, 120),
        ({"gain": 1756.0, "gain_sigma": 0.0, "mean_dark": 10.0}, 70),
        ({"mean_pe": 200.0, "gain": 60.0, "afterpulse_shape": 30.0, "afterpulse": 0.6}, 700),
        ({"gain": 12.0, "crosstalk": 0.8, "afterpulse": 0.6, "afterpulse_shape": 0.2, "mean_dark": 10.0}, 4500),
        ({"gain": 10.0, "mean_pe": 200.0, "crosstalk": 0.8, "afterpulse": 0.6, "afterpulse_shape": 0.2}, 12000),
    ],
)
def test_bins_are_exact_over_the_domain(changes, period):
    values = PCB6 | changes
    mean, width = model.charge_mean(values, gate=GATE), np.sqrt(model.charge_variance(values, gate=GATE))
    edges = np.sort(np.random.default_rng(0).uniform(max(mean - 4 * width, -80), mean + 5 * width, 80))
    found = Spectrum(values, gate=GATE).bin_probabilities(edges).numpy()
    assert (found > 0).all()
    np.testing.assert_allclose(
        found, reference.bin_probabilities(edges, values, period * values["gain"]), rtol=0, atol=1e-9
    )


@pytest.mark.parametrize("gate", [GATE, Gate(30, 0, 40), Gate(400, 300, 15)])
def test_dark_clusters_are_exact(gate):
    values, edges = STRONG | {"gain": 40.0, "gain_sigma": 1.0, "afterpulse": 0.0}, np.linspace(-50, 500, 90)
    found = Spectrum(values, gate=gate, dark_clusters=True).bin_probabilities(edges)
    exact = reference.bin_probabilities(edges, values, 90 * 40, gate=gate, dark_clusters=True)
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-14, 1e7])
def test_the_unit_does_not_matter(unit):
    scaled = {name: value * (unit if name in CHARGES else 1) for name, value in PCB6.items()}
    edges = np.linspace(-50, 900, 50)
    np.testing.assert_allclose(
        Spectrum(scaled).bin_probabilities(edges * unit), Spectrum(PCB6).bin_probabilities(edges), atol=1e-12
    )


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (STRONG, {}),
        (STRONG | {"gain_sigma": 30.0}, {"response": "gaussian", "polarity": -1}),
        (STRONG | {"gain_sigma": 30.0}, {"dark_clusters": True}),
        (STRONG | EXTENSIONS, {"dark_clusters": True, "polarity": -1}),
        (STRONG | without(EXTENSIONS, "nonlinearity", "nonlinearity_pivot"), {}),
        (without(STRONG, "mean_pe"), {"self_triggered": True}),
        (STRONG, {"avalanches": 2}),
    ],
)
def test_agrees_with_the_monte_carlo(values, options):
    charges = simulate.charges(500_000, values, seed=3, gate=GATE, **options)
    counts, edges = np.histogram(charges, np.linspace(*np.quantile(charges, [1e-5, 0.999]), 300))
    assert reference.chi2_probability(counts, Spectrum(values, gate=GATE, **options).bin_probabilities(edges)) > 1e-3
    if "nonlinearity" not in values and "avalanches" not in options:
        assert model.charge_mean(values, gate=GATE, **options) == pytest.approx(
            charges.mean(), abs=4 * stats.sem(charges)
        )
        assert model.charge_variance(values, gate=GATE, **options) == pytest.approx(charges.var(), rel=0.02)


def test_agrees_with_the_truncated_triple_sum():
    p = {"pedestal": 0.0, "pedestal_sigma": 0.1, "gain": 1.0, "gain_sigma": 0.06, "mean_pe": 1.0, "crosstalk": 0.1}
    p |= {"afterpulse": 0.1, "afterpulse_shape": 3.0, "mean_dark": 0.2}
    step, size = 1e-3, 5000
    edges, alpha = step * (np.arange(size + 1) - 0.5), p["gain_sigma"] ** -2
    time = (np.arange(2_000_000) + 0.5) / 2e6 * GATE.window - GATE.pre
    fraction = np.where(
        time < 0,
        np.exp(time / GATE.tau) * (1 - np.exp(-GATE.length / GATE.tau)),
        1 - np.exp((time - GATE.length) / GATE.tau),
    )

    def convolved(one, other):
        return signal.fftconvolve(one, other)[:size]

    def powers(single, count):
        found = [np.eye(1, size)[0]]
        for _ in range(count):
            found.append(convolved(found[-1], single))
        return np.array(found)

    prompt = powers(np.diff(stats.gamma.cdf(edges, alpha, scale=1 / alpha)), 6)
    after = powers(np.diff(stats.beta.cdf(edges, 2, 3)), 10)
    dark = stats.poisson.pmf(np.arange(7), 0.2) @ powers(np.histogram(fraction, edges)[0] / len(time), 6)
    light = np.exp(-1) * prompt[0]
    for n in range(1, 7):
        chance = stats.poisson.pmf(n, 1 + 0.1 * n) / (1 + 0.1 * n)
        light += chance * convolved(prompt[n], stats.nbinom.pmf(np.arange(11), n, 0.9) @ after)
    charge = np.linspace(-0.3, 4, 44)
    direct = stats.norm.pdf(charge[:, None], step * np.arange(size), 0.1) @ convolved(light, dark)
    np.testing.assert_allclose(Spectrum(p, gate=GATE).density(charge), direct, atol=3e-5)


def test_is_tweedie_without_correlated_avalanches():
    """Its cumulants are λ·E[qⁿ] of the Gamma, and its density is the Poisson sum of Gammas."""
    values = {"pedestal": 0.0, "pedestal_sigma": 0.005, "gain": 1.0, "gain_sigma": 0.4, "mean_pe": 2.0}
    charge, n = np.linspace(0.2, 8, 40), np.arange(1, 30)[:, None, None]
    noise, weights = np.polynomial.hermite_e.hermegauss(8)
    tweedie = (stats.poisson.pmf(n, 2) * stats.gamma.pdf(charge[:, None] + 0.005 * noise, n / 0.16, scale=0.16)).sum(
        axis=0
    )
    np.testing.assert_allclose(Spectrum(values).density(charge), tweedie @ weights / weights.sum(), atol=1e-10)


def test_cdf_and_density_reach_to_infinity():
    for polarity in (1, -1):
        spectrum = Spectrum(PCB6, polarity=polarity)
        np.testing.assert_allclose(spectrum.cdf([-np.inf, -1e9, 1e9, np.inf]), [0, 0, 1, 1], atol=1e-12)
        assert np.isfinite(np.log(spectrum.density([-1e30, 1e5, np.inf]))).all()


def test_many_points_agree_with_few():
    spectrum, charge = Spectrum(PCB6), np.linspace(-50, 1500, 400_001)
    np.testing.assert_allclose(spectrum.density(charge)[::400], spectrum.density(charge[::400]), rtol=1e-7)


@pytest.mark.parametrize("options", [Options(GATE), Options(GATE, "gaussian", dark_clusters=True, self_triggered=True)])
def test_gradients_agree_with_finite_differences(options):
    values = STRONG | EXTENSIONS | {"afterpulse_shape": 3.0}
    edges, weights = np.linspace(-60, 700, 40), np.random.default_rng(0).normal(size=39)

    @tf.function(autograph=False)
    def total(vector):
        chances = Spectrum(dict(zip(values, tf.unstack(vector), strict=True)), options).bin_probabilities(edges)
        return tf.tensordot(chances, weights, 1), tf.gradients(tf.tensordot(chances, weights, 1), vector)[0]

    vector = np.array(list(values.values()))
    steps = 1e-5 * np.diag(vector)
    numeric = np.array([(total(vector + step)[0] - total(vector - step)[0]) / (2 * step.sum()) for step in steps])
    np.testing.assert_allclose(total(vector)[1], numeric, rtol=2e-5, atol=1e-9)
    kernel = Kernel(tuple(values), options)
    closed_form = weights @ kernel(vector, edges, kernel.grid_for(vector))
    np.testing.assert_allclose(closed_form[:-1], [total(vector)[0], *numeric[:-1]], rtol=2e-5, atol=1e-8)


@pytest.mark.parametrize("name", ["crosstalk", "afterpulse", "mean_dark", "mean_pe", "gain_sigma"])
def test_gradient_where_an_effect_is_zero(name):
    def chance(value):
        return Spectrum(PCB6 | {name: value}).bin_probabilities([100, 230])[0]

    zero = tf.constant(0.0, tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(zero)
        value = chance(zero)
    assert float(tape.gradient(value, zero)) == pytest.approx(float(chance(1e-6) - value) / 1e-6, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("crosstalk", 0.9),
        ("afterpulse", -0.1),
        ("afterpulse_shape", 31.0),
        ("mean_pe", 201.0),
        ("mean_dark", np.nan),
        ("gain", 0.0),
        ("pedestal_sigma", 1.0),
        ("gian", 1.0),
    ],
)
def test_errors_name_the_parameter(name, value):
    with pytest.raises(ParameterError, match=name):
        Spectrum(PCB6 | {name: value})


def test_a_traced_function_refuses_what_it_cannot_compute():
    density = tf.function(lambda theta: Spectrum(PCB6 | {"crosstalk": theta}).density(0.0), autograph=False)
    with pytest.raises(tf.errors.InvalidArgumentError, match="crosstalk"):
        density(tf.constant(1.1, tf.float64))
