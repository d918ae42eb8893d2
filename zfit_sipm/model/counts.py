"""The distributions of the numbers of avalanches and afterpulses."""

import math

from ..parameters import check_range
from .arrays import Array, library
from .special import tree_pgf

_TINY = 1e-300  # keeps 0·log(0), and its gradient, finite


def _checked(name: str, value: Array) -> Array:
    if isinstance(value, int | float):
        check_range(name, value)
    return value


def poisson_cf(excess: Array, mean: Array) -> Array:
    """A Poisson number of pulses, each with the CF 1 + excess."""
    xp = library(excess, mean)
    return xp.exp(xp.cplx(mean) * excess)


def generalized_poisson(k: Array, mean_pe: Array, crosstalk: Array) -> Array:
    """:func:`generalized_poisson_pmf` without a check of the domain."""
    xp = library(k, mean_pe, crosstalk)
    some, mean_pe, one = xp.maximum(xp.real(k), 0.0), xp.real(mean_pe) + _TINY, xp.real(1)
    total = mean_pe + xp.real(crosstalk) * some
    log_power = xp.log(xp.where(some > 0, mean_pe, one)) + (some - 1) * xp.log(xp.where(some > 1, total, one))
    return xp.where(xp.real(k) >= 0, xp.exp(log_power - total - xp.lgamma(some + 1)), xp.real(0))


def generalized_poisson_pmf(k: Array, mean_pe: Array, crosstalk: Array) -> Array:
    """The chance of k prompt avalanches, λ(λ + θk)^(k-1) e^(-λ-θk) / k!."""
    return generalized_poisson(k, _checked("mean_pe", mean_pe), _checked("crosstalk", crosstalk))


def negative_binomial_pmf(m: Array, avalanches: Array, afterpulse: Array) -> Array:
    """The chance of m afterpulses from n avalanches, C(m+n-1, m) (1-ρ)^n ρ^m."""
    xp = library(m, avalanches, afterpulse)
    m, n, rho = map(xp.real, (m, avalanches, _checked("afterpulse", afterpulse)))
    some_m, some_n = xp.maximum(m, 0.0), xp.maximum(n, 1.0)
    log_choices = xp.lgamma(some_m + some_n) - xp.lgamma(some_m + 1) - xp.lgamma(some_n)
    chance = xp.exp(log_choices + some_n * xp.log1p(-rho) + some_m * xp.log(rho + _TINY))
    return xp.where((n > 0) & (m >= 0), chance, xp.real(xp.equal(m, 0.0)))


def quasi_binomial(k: Array, mean_pe: Array, crosstalk: Array, cells: int) -> Array:
    """The chance that k of N cells fire, C(N, k) p (p + kφ)^(k-1) (1 - p - kφ)^(N-k).

    A cell stays dark with the mean chance q = exp(-λ/N - θ(1 - q)). Around that mean, each avalanche adds
    φ = θq/N to a cell's chance to fire, which starts from p = (1 - q)(1 - θq).
    """
    xp = library(k, mean_pe, crosstalk)
    dark = xp.real_part(tree_pgf(xp.exp(-mean_pe / cells), crosstalk))
    some, one = xp.clip(k, 0.0, float(cells)), xp.real(1)
    first = xp.maximum((1 - dark) * (1 - crosstalk * dark), _TINY)
    fires = first + some * (crosstalk * dark / cells)
    stays = dark * (1 + crosstalk * (1 - dark - some / cells)) + _TINY
    choices = math.lgamma(cells + 1) - xp.lgamma(some + 1) - xp.lgamma(cells - some + 1)
    powers = xp.log(xp.where(some > 0, first, one)) + (some - 1) * xp.log(xp.where(some > 1, fires, one))
    return xp.where(xp.equal(k, some), xp.exp(choices + powers + (cells - some) * xp.log(stays)), xp.real(0))


def among_neighbours(k: Array, primaries: Array, crosstalk: Array, neighbours: int) -> Array:
    """The chance that n primaries grow to k avalanches, (nN/A)·C(A, m) pᵐ (1-p)^(A-m).

    m = k - n cells fire by cross-talk, each with the chance p = θ/N, out of the A = nN + m(N - 1) that are reached.
    """
    xp = library(k, primaries, crosstalk)
    n, m, p = xp.maximum(primaries, 1.0), xp.maximum(k - primaries, 0.0), xp.maximum(crosstalk / neighbours, _TINY)
    reached = n * neighbours + m * (neighbours - 1)
    choices = xp.lgamma(reached) - xp.lgamma(m + 1) - xp.lgamma(reached - m + 1)
    chance = n * neighbours * xp.exp(choices + m * xp.log(p) + (reached - m) * xp.log1p(-p))
    return xp.where((primaries > 0) & (k >= primaries), chance, xp.real(xp.equal(k, primaries)))
