import mpmath
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

from zfit_sipm import Gate, ParameterError, model

from .. import reference

ARGUMENTS = np.array([0, 1e-3, 1, 8, 20, 43.99, 44.01, 60, 200, 1500, -3, -70])


@pytest.mark.parametrize("b", [0.2, 0.7, 1, 2, 3.59, 12, 30])
def test_kummer_agrees_with_mpmath(b):
    exact = [complex(mpmath.hyp1f1(2, b + 2, 1j * u)) for u in ARGUMENTS]
    np.testing.assert_allclose(model.hyp1f1(b, ARGUMENTS), exact, rtol=0, atol=1e-12)


@pytest.mark.parametrize("b", [0.2, 3.0, 30.0])
@pytest.mark.parametrize("u", [0.0, 43.99, 44.01, 300.0])
def test_kummer_gradients_on_both_sides_of_the_switch(b, u):
    point = tf.constant([b, u], tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(point)
        value = model.hyp1f1(point[0], point[1])
        mixed = tf.math.real(value) + 2 * tf.math.imag(value)
    exact = [
        complex(mpmath.diff(lambda b, u: mpmath.hyp1f1(2, b + 2, 1j * u), (b, u), order)) for order in [(1, 0), (0, 1)]
    ]
    np.testing.assert_allclose(tape.gradient(mixed, point), np.real(exact) + 2 * np.imag(exact), atol=1e-10)


@pytest.mark.parametrize(("a", "b"), [(0.05, 30), (0.5, 1.5), (20, 30), (6, 0.2)])
def test_two_parameter_afterpulse_charge(a, b):
    def transform(u):  # ∫ (1-x)^(c-1) e^(iux) dx = 1F1(1; c+1; iu) / c
        return mpmath.hyp1f1(1, b + 1, 1j * u) / b - mpmath.hyp1f1(1, a + b + 1, 1j * u) / (a + b)

    with mpmath.workdps(30):
        exact = [complex(transform(u) / transform(0)) for u in ARGUMENTS]
    np.testing.assert_allclose(model.hyp1f1(b, ARGUMENTS, recovery=a), exact, rtol=0, atol=1e-10)


@pytest.mark.parametrize("theta", [1e-9, 0.05, 0.4, 0.8])
def test_tree_agrees_with_lambert_w(theta):
    s = np.outer([0, 0.3, 0.9, 0.999, 1], np.exp(1j * np.append(np.linspace(0, 6.2, 20), 0.02))).ravel()
    exact = [complex(-mpmath.lambertw(-theta * value * mpmath.exp(-theta)) / theta) for value in s]
    np.testing.assert_allclose(model.tree_pgf(s, theta), exact, rtol=0, atol=1e-14)


def test_tree_without_crosstalk_is_one_avalanche():
    assert model.tree_pgf(0.3 + 0.4j, 0.0) == 0.3 + 0.4j


@pytest.mark.parametrize("gate", [reference.GATE, Gate(10, 3, 40), Gate(2000, 900, 15)])
def test_dark_pulse_agrees_with_exponential_integrals(gate):
    u = np.array([0.1, 3, 50, 700])
    np.testing.assert_allclose(
        model.dark_cf(u, 1.0, 2.0, gate=gate), np.exp(2 * (reference.bare_dark_pulse(u, gate) - 1)), atol=1e-11
    )


def test_public_factors_multiply_to_the_whole():
    p, period = reference.PCB6, 500.0
    omega, exact, _ = reference.modes(p, period)
    charge = model.afterpulse_charge_cf(omega, p["gain"], p["afterpulse_shape"])
    avalanche = model.response_cf(omega, p["gain"], p["gain_sigma"]) * model.afterpulse_cf(charge, p["afterpulse"])
    light = model.crosstalk_cf(avalanche, p["mean_pe"], p["crosstalk"])
    dark = model.dark_cf(omega, p["gain"], p["mean_dark"], gate=reference.GATE)
    np.testing.assert_allclose(model.pedestal_cf(omega, 0, p["pedestal_sigma"]) * light * dark, exact, atol=1e-12)


def test_count_distributions():
    k = np.arange(400)
    np.testing.assert_allclose(model.generalized_poisson_pmf(k, 3.0, 0.0), stats.poisson.pmf(k, 3), atol=1e-15)
    chances = model.generalized_poisson_pmf(k, 2.0, 0.4).numpy()
    assert [chances.sum(), k @ chances, (k - 2 / 0.6) ** 2 @ chances] == pytest.approx([1, 2 / 0.6, 2 / 0.6**3])
    np.testing.assert_allclose(model.generalized_poisson_pmf([-1, 0, 1], 0.0, 0.3), [0, 1, 0], atol=1e-15)
    np.testing.assert_allclose(model.negative_binomial_pmf(k, 4, 0.3), stats.nbinom.pmf(k, 4, 0.7), atol=1e-15)
    np.testing.assert_allclose(model.negative_binomial_pmf([0, 1, 0, 1], [0, 0, 2, 2], 0.0), [1, 0, 1, 0], atol=1e-15)
    with pytest.raises(ParameterError, match="crosstalk"):
        model.generalized_poisson_pmf(1, 1.0, 1.2)
