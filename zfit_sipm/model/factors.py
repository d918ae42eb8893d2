"""The characteristic function of each physical effect. ``omega`` is real, in inverse units of charge."""

from collections.abc import Callable

import tensorflow as tf

from ..gate import DEFAULT_GATE, Gate
from .gate_average import fraction_quadrature
from .special import hyp1f1, tree_pgf
from .tensors import Tensor, cplx, polar, real

_CLUSTER_REACH = 40.0  # gains of cluster charge that the direct average resolves


def gaussian_cf(omega: Tensor, mean: Tensor, sigma: Tensor) -> Tensor:
    omega = real(omega)
    return polar(-0.5 * (omega * real(sigma)) ** 2, omega * real(mean))


def pedestal_cf(
    omega: Tensor,
    pedestal: Tensor,
    pedestal_sigma: Tensor,
    *,
    tail_fraction: Tensor | None = None,
    tail_sigma: Tensor | None = None,
    tail_offset: Tensor = 0.0,
) -> Tensor:
    """exp(iωm₀ - σ₀²ω²/2), optionally mixed with a second Gaussian for the tails."""
    core = gaussian_cf(omega, pedestal, pedestal_sigma)
    if tail_fraction is None:
        return core
    tail = gaussian_cf(omega, real(pedestal) + real(tail_offset), tail_sigma)
    return core + cplx(tail_fraction) * (tail - core)


def response_cf(omega: Tensor, gain: Tensor, gain_sigma: Tensor, *, response: str = "gamma") -> Tensor:
    """One avalanche's charge: (1 - iβω)^-α with αβ = gain and αβ² = gain_sigma², or a Gaussian."""
    if response == "gaussian":
        return gaussian_cf(omega, gain, gain_sigma)
    spread = (real(gain_sigma) / real(gain)) ** 2 + 1e-20  # 1/α
    scaled = spread * real(gain) * real(omega)
    return polar(-0.5 * tf.math.log1p(scaled * scaled) / spread, tf.atan(scaled) / spread)


def afterpulse_charge_cf(
    omega: Tensor, gain: Tensor, afterpulse_shape: Tensor, *, afterpulse_recovery: Tensor = 1.0
) -> Tensor:
    """φ = ₁F₁(2; b+2; iωG), the charge of one afterpulse."""
    return hyp1f1(afterpulse_shape, real(omega) * real(gain), recovery=afterpulse_recovery)


def afterpulse_cf(charge_cf: Tensor, afterpulse: Tensor) -> Tensor:
    """(1 - ρ)/(1 - ρφ), one avalanche's chain of afterpulses, from the values φ of their charge's CF."""
    rho = cplx(afterpulse)
    return (1 - rho) / (1 - rho * cplx(charge_cf))


def poisson_cf(excess: Tensor, mean: Tensor) -> Tensor:
    """A Poisson number of pulses, each with the CF 1 + excess."""
    return tf.exp(cplx(mean) * excess)


def crosstalk_cf(avalanche_cf: Tensor, mean_pe: Tensor, crosstalk: Tensor) -> Tensor:
    """exp(λ(T(f) - 1)), the light with its cross-talk, from the values f of one avalanche's CF."""
    return poisson_cf(tree_pgf(avalanche_cf, crosstalk) - 1, mean_pe)


def dark_cf(
    omega: Tensor,
    gain: Tensor,
    mean_dark: Tensor,
    *,
    gate: Gate = DEFAULT_GATE,
    pulse_cf: Callable[[Tensor], Tensor] | None = None,
) -> Tensor:
    """exp(μ_d(d₁ - 1)), with d₁ the mean over arrival times of a pulse's CF, by direct quadrature.

    A pulse carries exactly one gain, unless ``pulse_cf(omega)`` gives its CF. The cost grows with
    ω·gain; the spectra use faster forms of the same mean on their own grid.
    """
    omega, gain = real(omega), real(gain)
    phase = tf.stop_gradient(tf.reduce_max(tf.abs(omega)) * gain) + 1
    fractions, weights = fraction_quadrature(gate, real(gate.tau), phase * (_CLUSTER_REACH if pulse_cf else 1))
    scaled = omega[..., None] * fractions
    pulse = pulse_cf(scaled) if pulse_cf else gaussian_cf(scaled, gain, 0.0)
    return poisson_cf(tf.reduce_sum((pulse - 1) * cplx(weights), axis=-1), mean_dark)
