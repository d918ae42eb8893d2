"""Lambert W and Kummer's function, in the forms that the model needs."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, library, power, powers


def tree_estimate(s: Array, theta: Array) -> Array:
    """The root of T = s·exp(θ(T-1)) with the exponential replaced by its [1/1] Padé form.

    For real s ≥ 1 it is an upper bound on T, or NaN where it gives none.
    """
    xp = library(s, theta)
    constant = s * (2 - theta)
    linear = 1 + 0.5 * theta * (1 - s)
    return constant / (linear + xp.sqrt(linear * linear - theta * constant))


def _halley_step(tree: Array, s: Array, theta: Array) -> Array:
    xp = library(tree, s, theta)
    image = s * xp.exp(theta * (tree - 1))
    residual, rate = tree - image, theta * image
    slope = 1 - rate
    return tree - residual * slope / (slope * slope + 0.5 * theta * residual * rate)


def tree_pgf(s: Array, crosstalk: Array) -> Array:
    """T(s) = -W₀(-θ s e^-θ)/θ, the generating function of a cross-talk tree's size, for abs(s) ≤ 1.

    Halley steps solve T = s·exp(θ(T-1)), so θ = 0 is no special case. Only the last step is
    differentiated, which at the root gives the implicit function's first and second derivatives.
    """
    xp = library(s, crosstalk)
    s, theta = xp.cplx(s), xp.cplx(crosstalk)
    near_root = xp.stop_gradient(_halley_step(tree_estimate(s, theta), s, theta))
    return _halley_step(near_root, s, theta)


def branch_pgf(s: Array, crosstalk: Array, neighbours: int) -> Array:
    """U = s·(1 + p(U-1))^(N-1) with p = θ/N: the tree from a cell of which one neighbour has fired already."""
    xp = library(s, crosstalk)
    s, p, others = xp.cplx(s), xp.cplx(crosstalk / neighbours), int(neighbours) - 1

    def halley_step(tree: Array) -> Array:
        base = 1 + p * (tree - 1)
        image = s * power(base, others)
        residual, rate = tree - image, others * p * image / base
        slope = 1 - rate
        return tree - residual * slope / (slope * slope + 0.5 * (others - 1) * p / base * residual * rate)

    return halley_step(xp.stop_gradient(halley_step(tree_estimate(s, others * p))))


def cluster_pgf(s: Array, crosstalk: Array, neighbours: int | None) -> Array:
    """The tree from a photoelectron: :func:`tree_pgf`, or with N neighbours U·(1 + p(U-1))."""
    if not neighbours:
        return tree_pgf(s, crosstalk)
    branch = branch_pgf(s, crosstalk, neighbours)
    return branch * (1 + library(branch).cplx(crosstalk / neighbours) * (branch - 1))


# Below the switch, 1F1 is a series in Legendre polynomials: the Taylor series loses a digit for
# every 2.3 in the argument and would hand over to the asymptotic one with an error of 1e-8.
_SWITCH = 44.0
_LEGENDRE_TERMS = 54
_ASYMPTOTIC_TERMS = 60
_ORDERS = np.arange(1.0, _ASYMPTOTIC_TERMS)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_LEGENDRE_TERMS)
_MOMENTS_TO_WEIGHTS = (
    np.polynomial.legendre.legvander(_NODES, _LEGENDRE_TERMS - 1) * np.outer(_WEIGHTS, np.arange(_LEGENDRE_TERMS) + 0.5)
).T


class KummerBasis(NamedTuple):
    """The part of ₁F₁(1; b+1; iu) that does not depend on b, for a flat array of u."""

    order: Array
    cosines_less_one: Array
    sines: Array
    far_u: Array
    far_log: Array
    far_wave: Array
    far_powers: Array


def kummer_basis(u: Array) -> KummerBasis:
    xp = library(u)
    is_near = xp.abs(u) <= _SWITCH
    near, far = (xp.flatnonzero(mask) for mask in (is_near, ~is_near))
    order = xp.argsort(xp.concat([near, far], axis=0))
    phase = xp.real((1 - _NODES[:, None]) / 2) * xp.take(u, near)
    far_u = xp.take(u, far)
    far_log, far_wave = xp.log(xp.abs(far_u)), xp.complex(xp.cos(far_u), xp.sin(far_u))
    far_powers = powers(-1 / (far_u * far_u), _ASYMPTOTIC_TERMS // 2)
    return KummerBasis(order, -2 * xp.sin(phase / 2) ** 2, xp.sin(phase), far_u, far_log, far_wave, far_powers)


def _beta1_excess(basis: KummerBasis, shapes: Array) -> Array:
    """₁F₁(1; b+1; iu) - 1, from the characteristic function of Beta(1, b), with a row for each b up to 55.

    Without the 1 it keeps its digits at small u, where a thousand avalanches multiply any error.
    """
    xp = library(shapes)
    b = shapes[:, None]
    falling = xp.running_product(xp.pad(b - _ORDERS, 1, fill=1))
    moments = (falling / xp.cumprod(b + xp.real(np.arange(_ASYMPTOTIC_TERMS)), axis=1))[:, :_LEGENDRE_TERMS]
    weights = (b * moments) @ _MOMENTS_TO_WEIGHTS
    near = xp.complex(weights @ basis.cosines_less_one, weights @ basis.sines)

    even = falling[:, 0::2] @ basis.far_powers
    odd = falling[:, 1::2] @ basis.far_powers
    inverse = 1 / basis.far_u
    from_zero = xp.complex(b * odd * inverse * inverse, b * even * inverse)
    # Γ(b+1)·(iu)^-b·e^(iu), with no complex exponential for each b and u.
    size, turn = xp.exp(xp.lgamma(b + 1) - b * basis.far_log), b * (np.pi / 2)
    from_one = xp.complex(size * xp.cos(turn), size * xp.sin(-turn) * xp.sign(basis.far_u)) * basis.far_wave
    return xp.take(xp.concat([near, from_zero + from_one - 1], axis=1), basis.order, axis=1)


def recovery_cf(basis: KummerBasis, shape: Array, recovery: Array) -> Array:
    """The characteristic function of x with density ∝ [1 - (1-x)^a](1-x)^(b-1), a row for each (b, a)."""
    xp = library(shape, recovery)
    both, count = _beta1_excess(basis, xp.concat([shape, shape + recovery], axis=0)), xp.size(shape)
    slow, fast = both[:count], both[count:]
    return 1 + (slow + xp.cplx(shape / recovery)[:, None] * (slow - fast))


def hyp1f1(b: Array, u: Array, *, recovery: Array = 1.0) -> Array:
    """₁F₁(2; b+2; iu) for a scalar b and real u of any shape and size.

    This is the characteristic function of Beta(2, b). With ``recovery`` = a ≠ 1 it is that of the
    density ∝ [1 - (1-x)^a](1-x)^(b-1).
    """
    xp = library(b, u, recovery)
    u = xp.real(u)
    basis = kummer_basis(xp.reshape(u, [-1]))
    return xp.reshape(recovery_cf(basis, xp.real(b)[None], xp.real(recovery)[None]), xp.shape(u))
