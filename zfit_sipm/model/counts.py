"""The distributions of the numbers of avalanches and afterpulses."""

from ..parameters import check_range
from .arrays import Array, library

_TINY = 1e-300  # keeps 0·log(0), and its gradient, finite


def _checked(name: str, value: Array) -> Array:
    if isinstance(value, int | float):
        check_range(name, value)
    return value


def _generalized_poisson(k: Array, mean_pe: Array, crosstalk: Array) -> Array:
    xp = library(k, mean_pe, crosstalk)
    some, mean_pe, one = xp.maximum(xp.real(k), 0.0), xp.real(mean_pe) + _TINY, xp.real(1)
    total = mean_pe + xp.real(crosstalk) * some
    log_power = xp.log(xp.where(some > 0, mean_pe, one)) + (some - 1) * xp.log(xp.where(some > 1, total, one))
    return xp.where(xp.real(k) >= 0, xp.exp(log_power - total - xp.lgamma(some + 1)), xp.real(0))


def generalized_poisson_pmf(k: Array, mean_pe: Array, crosstalk: Array) -> Array:
    """The chance of k prompt avalanches, λ(λ + θk)^(k-1) e^(-λ-θk) / k!."""
    return _generalized_poisson(k, _checked("mean_pe", mean_pe), _checked("crosstalk", crosstalk))


def negative_binomial_pmf(m: Array, avalanches: Array, afterpulse: Array) -> Array:
    """The chance of m afterpulses from n avalanches, C(m+n-1, m) (1-ρ)^n ρ^m."""
    xp = library(m, avalanches, afterpulse)
    m, n, rho = map(xp.real, (m, avalanches, _checked("afterpulse", afterpulse)))
    some_m, some_n = xp.maximum(m, 0.0), xp.maximum(n, 1.0)
    log_choices = xp.lgamma(some_m + some_n) - xp.lgamma(some_m + 1) - xp.lgamma(some_n)
    chance = xp.exp(log_choices + some_n * xp.log1p(-rho) + some_m * xp.log(rho + _TINY))
    return xp.where((n > 0) & (m >= 0), chance, xp.real(xp.equal(m, 0.0)))


def avalanche_pmf(k: Array, mean_pe: Array, crosstalk: Array, self_triggered: bool) -> Array:
    """The chance of k prompt avalanches. A trigger's own avalanche starts θ further trees on average."""
    xp = library(k, mean_pe, crosstalk)
    if self_triggered:
        return _generalized_poisson(xp.real(k) - 1, xp.real(mean_pe) + xp.real(crosstalk), xp.real(crosstalk))
    return _generalized_poisson(k, mean_pe, crosstalk)
