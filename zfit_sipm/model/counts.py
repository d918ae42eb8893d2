"""The distributions of the numbers of avalanches and afterpulses."""

import tensorflow as tf

from ..parameters import check_range
from .tensors import Tensor, real

_TINY = 1e-300  # keeps 0·log(0), and its gradient, finite


def _checked(name: str, value: Tensor) -> Tensor:
    if isinstance(value, int | float):
        check_range(name, value)
    return real(value)


def log_generalized_poisson(k: Tensor, mean_pe: Tensor, crosstalk: Tensor) -> Tensor:
    mean_pe = mean_pe + _TINY
    total = mean_pe + crosstalk * k
    log_power = tf.math.log(tf.where(k > 0, mean_pe, real(1))) + (k - 1) * tf.math.log(tf.where(k > 1, total, real(1)))
    return log_power - total - tf.math.lgamma(k + 1)


def generalized_poisson_pmf(k: Tensor, mean_pe: Tensor, crosstalk: Tensor) -> Tensor:
    """The chance of k prompt avalanches, λ(λ + θk)^(k-1) e^(-λ-θk) / k!."""
    k, mean_pe, crosstalk = real(k), _checked("mean_pe", mean_pe), _checked("crosstalk", crosstalk)
    chance = tf.exp(log_generalized_poisson(tf.maximum(k, 0.0), mean_pe, crosstalk))
    return tf.where(k >= 0, chance, real(0))


def negative_binomial_pmf(m: Tensor, avalanches: Tensor, afterpulse: Tensor) -> Tensor:
    """The chance of m afterpulses from n avalanches, C(m+n-1, m) (1-ρ)^n ρ^m."""
    m, n, rho = real(m), real(avalanches), _checked("afterpulse", afterpulse)
    some_m, some_n = tf.maximum(m, 0.0), tf.maximum(n, 1.0)
    log_choices = tf.math.lgamma(some_m + some_n) - tf.math.lgamma(some_m + 1) - tf.math.lgamma(some_n)
    chance = tf.exp(log_choices + some_n * tf.math.log1p(-rho) + some_m * tf.math.log(rho + _TINY))
    return tf.where((n > 0) & (m >= 0), chance, real(tf.equal(m, 0.0)))


def avalanche_pmf(k: Tensor, mean_pe: Tensor, crosstalk: Tensor, self_triggered: bool) -> Tensor:
    """The chance of k prompt avalanches. A trigger's own avalanche starts θ further trees on average."""
    if self_triggered:
        return generalized_poisson_pmf(real(k) - 1, real(mean_pe) + real(crosstalk), real(crosstalk))
    return generalized_poisson_pmf(k, real(mean_pe), real(crosstalk))
