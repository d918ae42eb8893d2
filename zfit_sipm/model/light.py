"""The light's factor of the characteristic function, E[exp(-Λu)] with u = 1 - T(f_eff), for each law of Λ."""

import math

from ..parameters import Options, has_empty_self_triggers
from .arrays import Array, Params, library, polar, powers
from .counts import among_neighbours, generalized_poisson, poisson_cf, quasi_binomial
from .intensity import intensities

_BLOCK = 32


def _primary_chances(n: Array, params: Params, options: Options) -> Array:
    light, weights = intensities(params, options)
    return (weights[None] @ generalized_poisson(n - int(options.self_triggered), light[:, None], 0.0))[0]


def _chances_by_law(k: Array, params: Params, options: Options) -> Array:
    xp = library(params["gain"])
    theta = params.get("crosstalk", xp.real(0))
    if options.neighbours:
        n = xp.count_up(xp.max(k) + 1)
        growth = among_neighbours(k, n[:, None], theta, options.neighbours)
        return (_primary_chances(n, params, options)[None] @ growth)[0]
    light, weights = intensities(params, options)
    if options.self_triggered:  # its own avalanche starts θ further trees on average
        k, light = k - 1, light + theta
    if options.cells:
        return (weights[None] @ quasi_binomial(k, light[:, None], theta, options.cells))[0]
    return (weights[None] @ generalized_poisson(k, light[:, None], theta))[0]


def avalanche_chances(k: Array, params: Params, options: Options) -> Array:
    """The chance of each number of prompt avalanches in a flat array."""
    xp = library(params["gain"])
    k = xp.real(k)
    if options.heights:
        return xp.take(xp.real((*options.heights, 0.0)), xp.integer(xp.minimum(k, float(len(options.heights)))))
    chances = _chances_by_law(k, params, options)
    if has_empty_self_triggers(params, options):
        return chances + params["empty_fraction"] * (xp.real(xp.equal(k, 0.0)) - chances)
    return chances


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
    return options.counts_avalanches or "landau_mpv" in params


def count_chances(period: Array, params: Params, options: Options) -> Array:
    """The chances of 0, 1, … avalanches; or, where clusters are independent, of as many primary photoelectrons."""
    xp = library(params["gain"])
    if options.heights:
        return xp.real(options.heights)
    if options.cells:
        return avalanche_chances(xp.count_up(xp.minimum(period, options.cells + 2.0)), params, options)
    return _primary_chances(xp.count_up(options.landau_cut + 8 * math.sqrt(options.landau_cut) + 12), params, options)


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
        variable = avalanche if options.counts_avalanches else cluster
        return polynomials(count_chances(period, params, options)[None], variable)[0]
    if has_empty_self_triggers(params, options):
        return with_empty_triggers(cluster, params)
    light = with_empty_triggers(lit_cf(cluster, params), params)
    return light * cluster if options.self_triggered else light
