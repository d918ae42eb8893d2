"""The light's factor of the characteristic function, E[exp(-Λu)] with u = 1 - T(f_eff), for each law of Λ."""

import math

from ..parameters import Options
from .arrays import Array, Params, library, polar, powers
from .counts import generalized_poisson, poisson_cf, quasi_binomial
from .intensity import intensities

_BLOCK = 32


def avalanche_chances(k: Array, params: Params, options: Options) -> Array:
    """The chance of each number of prompt avalanches in a flat array."""
    xp = library(params["gain"])
    (light, weights), theta, k = intensities(params, options), params.get("crosstalk", xp.real(0)), xp.real(k)
    if options.self_triggered:  # its own avalanche starts θ further trees on average
        k, light = k - 1, light + theta
    if options.cells:
        return (weights[None] @ quasi_binomial(k, light[:, None], theta, options.cells))[0]
    return (weights[None] @ generalized_poisson(k, light[:, None], theta))[0]


def polynomials(coefficients: Array, s: Array) -> Array:
    """Σ coefficients[row, k]·sᵏ for a flat array of s, by Horner's rule over blocks of powers."""
    xp = library(coefficients, s)
    rows, count = xp.shape(coefficients)[0], xp.shape(coefficients)[1]
    blocks = xp.reshape(xp.cplx(xp.pad(coefficients, 0, -count % _BLOCK)), [rows, -1, _BLOCK])
    table = powers(s, _BLOCK + 1)
    low, stride, blocks = table[:-1], table[-1], xp.transpose(blocks, [1, 0, 2])
    return xp.fold(lambda total, block: total * stride + block @ low, blocks[:-1], blocks[-1] @ low)


def is_counted(params: Params, options: Options) -> bool:
    """Whether the factor has no closed form, and is summed over the counts."""
    return bool(options.cells) or "landau_mpv" in params


def count_chances(period: Array, params: Params, options: Options) -> Array:
    """The chances of 0, 1, … fired cells; or, where cells are no limit, of as many primary photoelectrons."""
    xp = library(params["gain"])
    if options.cells:
        return avalanche_chances(xp.count_up(xp.minimum(period, options.cells + 2.0)), params, options)
    light, weights = intensities(params, options)
    n = xp.count_up(options.landau_cut + 8 * math.sqrt(options.landau_cut) + 12) - int(options.self_triggered)
    return (weights[None] @ generalized_poisson(n, light[:, None], 0.0))[0]


def log1p(z: Array) -> Array:
    """ln(1 + z) for Re z > -1, exact also for a tiny z."""
    xp = library(z)
    re, im = xp.real_part(z), xp.imag_part(z)
    return xp.complex(0.5 * xp.log1p(re * (2 + re) + im * im), xp.arctan(im / (1 + re)))


def lit_cf(cluster: Array, params: Params) -> Array:
    """exp(-λu) for steady light, and (1 + λB²u)^(-1/B²) for an intensity that follows a Gamma law."""
    xp = library(cluster)
    if "light_spread" not in params:
        return poisson_cf(cluster - 1, params.get("mean_pe", 0.0))
    variance = params["light_spread"] ** 2 + 1e-20
    logarithm = log1p(xp.cplx(params["mean_pe"] * variance) * (1 - cluster))
    return polar(-xp.real_part(logarithm) / variance, -xp.imag_part(logarithm) / variance)


def with_empty_triggers(lit: Array, params: Params) -> Array:
    """e + (1 - e)·lit."""
    if "empty_fraction" not in params:
        return lit
    return lit + library(lit).cplx(params["empty_fraction"]) * (1 - lit)


def light_cf(avalanche: Array, cluster: Array, period: Array, params: Params, options: Options) -> Array:
    """From the CFs of one avalanche and of one cluster. The trigger's own cluster is included."""
    if is_counted(params, options):
        return polynomials(count_chances(period, params, options)[None], avalanche if options.cells else cluster)[0]
    light = with_empty_triggers(lit_cf(cluster, params), params)
    return light * cluster if options.self_triggered else light
