"""Lambert W and Kummer's function, in the forms that the model needs."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from .tensors import Tensor, cplx, polar, powers, real


def tree_estimate(s: Tensor, theta: Tensor) -> Tensor:
    """The root of T = s·exp(θ(T-1)) with the exponential replaced by its [1/1] Padé form.

    For real s ≥ 1 it is an upper bound on T, or NaN where it gives none.
    """
    constant = s * (2 - theta)
    linear = 1 + 0.5 * theta * (1 - s)
    return constant / (linear + tf.sqrt(linear * linear - theta * constant))


def _halley_step(tree: Tensor, s: Tensor, theta: Tensor) -> Tensor:
    image = s * tf.exp(theta * (tree - 1))
    residual, rate = tree - image, theta * image
    slope = 1 - rate
    return tree - residual * slope / (slope * slope + 0.5 * theta * residual * rate)


def tree_pgf(s: Tensor, crosstalk: Tensor) -> Tensor:
    """T(s) = -W₀(-θ s e^-θ)/θ, the generating function of a cross-talk tree's size, for abs(s) ≤ 1.

    Halley steps solve T = s·exp(θ(T-1)), so θ = 0 is no special case. Only the last step is
    differentiated, which at the root gives the implicit function's first and second derivatives.
    """
    s, theta = cplx(s), cplx(crosstalk)
    near_root = tf.stop_gradient(_halley_step(tree_estimate(s, theta), s, theta))
    return _halley_step(near_root, s, theta)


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

    near: Tensor
    far: Tensor
    cosines: Tensor
    sines: Tensor
    far_u: Tensor
    far_log: Tensor
    far_powers: Tensor


def kummer_basis(u: Tensor) -> KummerBasis:
    is_near = tf.abs(u) <= _SWITCH
    near, far = (tf.cast(tf.where(mask)[:, 0], tf.int32) for mask in (is_near, ~is_near))
    phase = real((1 - _NODES[:, None]) / 2) * tf.gather(u, near)
    far_u = tf.gather(u, far)
    far_log = tf.complex(tf.math.log(tf.abs(far_u)), tf.sign(far_u) * (np.pi / 2))
    far_powers = powers(-1 / (far_u * far_u), _ASYMPTOTIC_TERMS // 2)
    return KummerBasis(near, far, tf.cos(phase), tf.sin(phase), far_u, far_log, far_powers)


def _running_product(factors: Tensor) -> Tensor:
    """1, f₁, f₁f₂, … along the last axis. A whole b makes a factor 0, where cumprod's gradient is wrong."""
    product = tf.pad(factors, [[0, 0], [1, 0]], constant_values=1)
    shift = 1
    while shift < product.shape[1]:
        product *= tf.pad(product[:, :-shift], [[0, 0], [shift, 0]], constant_values=1)
        shift *= 2
    return product


def beta1_cf(basis: KummerBasis, shapes: Tensor) -> Tensor:
    """₁F₁(1; b+1; iu), the characteristic function of Beta(1, b), with a row for each b up to 55."""
    b = shapes[:, None]
    falling = _running_product(b - _ORDERS)
    moments = (falling / tf.math.cumprod(b + real(np.arange(_ASYMPTOTIC_TERMS)), axis=1))[:, :_LEGENDRE_TERMS]
    weights = tf.matmul(b * moments, _MOMENTS_TO_WEIGHTS)
    near = tf.complex(tf.matmul(weights, basis.cosines), tf.matmul(weights, basis.sines))

    even = tf.matmul(falling[:, 0::2], basis.far_powers)
    odd = tf.matmul(falling[:, 1::2], basis.far_powers)
    inverse = 1 / basis.far_u
    from_zero = tf.complex(b * odd * inverse * inverse, b * even * inverse)
    from_one = polar(
        tf.math.lgamma(b + 1) - b * tf.math.real(basis.far_log), basis.far_u - b * tf.math.imag(basis.far_log)
    )
    columns = [tf.transpose(near), tf.transpose(from_zero + from_one)]
    return tf.transpose(tf.dynamic_stitch([basis.near, basis.far], columns))


def recovery_cf(basis: KummerBasis, shape: Tensor, recovery: Tensor) -> Tensor:
    """The characteristic function of x with density ∝ [1 - (1-x)^a](1-x)^(b-1), a row for each (b, a)."""
    slow, fast = tf.split(beta1_cf(basis, tf.concat([shape, shape + recovery], axis=0)), 2)
    return slow + cplx(shape / recovery)[:, None] * (slow - fast)


def hyp1f1(b: Tensor, u: Tensor, *, recovery: Tensor = 1.0) -> Tensor:
    """₁F₁(2; b+2; iu) for a scalar b and real u of any shape and size.

    This is the characteristic function of Beta(2, b). With ``recovery`` = a ≠ 1 it is that of the
    density ∝ [1 - (1-x)^a](1-x)^(b-1).
    """
    u = real(u)
    basis = kummer_basis(tf.reshape(u, [-1]))
    return tf.reshape(recovery_cf(basis, real(b)[None], real(recovery)[None]), tf.shape(u))
