"""The characteristic function of each physical effect. ``omega`` is real, in inverse units of charge."""

from collections.abc import Callable

from ..gate import DEFAULT_GATE, Gate
from ..parameters import zero_tail
from ..pedestal_run import PedestalRun
from .arrays import Array, library, polar
from .counts import poisson_cf
from .gate_average import fraction_quadrature
from .special import hyp1f1, tree_pgf

_CLUSTER_REACH = 40.0  # gains of cluster charge that the direct average resolves


def gaussian_cf(omega: Array, mean: Array, sigma: Array) -> Array:
    xp = library(omega, mean, sigma)
    omega = xp.real(omega)
    return polar(-0.5 * (omega * xp.real(sigma)) ** 2, omega * xp.real(mean))


def maximum_cf(omega: Array, mean: Array, sigma: Array) -> Array:
    """exp(iω(m - t) - σ²ω²/2)/(1 - iωt): the largest of some noisy samples, a Gaussian with a tail of mean t."""
    xp = library(omega, mean, sigma)
    tail = zero_tail(xp.real(mean), xp.real(sigma))
    return gaussian_cf(omega, xp.real(mean) - tail, sigma) / (1 - 1j * xp.cplx(xp.real(omega) * tail))


def pedestal_cf(
    omega: Array,
    pedestal: Array,
    pedestal_sigma: Array,
    *,
    tail_fraction: Array | None = None,
    tail_sigma: Array | None = None,
    tail_offset: Array = 0.0,
) -> Array:
    """exp(iωm₀ - σ₀²ω²/2), optionally mixed with a second Gaussian for the tails."""
    xp = library(omega, pedestal, pedestal_sigma)
    core = gaussian_cf(omega, pedestal, pedestal_sigma)
    if tail_fraction is None:
        return core
    tail = gaussian_cf(omega, xp.real(pedestal) + xp.real(tail_offset), tail_sigma)
    return core + xp.cplx(tail_fraction) * (tail - core)


def measured_cf(omega: Array, run: PedestalRun, width: Array, polarity: int) -> Array:
    """Σ wⱼ exp(iωσ₀zⱼ - (ωσ₀s)²/2), a pedestal run around its centre."""
    xp = library(omega, width)
    scaled = xp.real(omega) * width
    waves = polar(0.0, scaled[..., None] * (polarity * xp.real(run.offsets)))
    return xp.sum(waves * xp.cplx(run.weights), axis=-1) * gaussian_cf(scaled, 0.0, run.kernel)


def undershoot_cf(u: Array, mean: Array, size: Array) -> Array:
    """(1 + iκu)^(-m/κ), the charge that earlier pulses subtract: m gains on average, and up to about κ each.

    An undershoot that decays exponentially makes small shares a as frequent as 1/a, which is the Gamma law's.
    """
    xp = library(u, mean, size)
    return polar(-0.5 * xp.log1p((size * u) ** 2) * (mean / size), -xp.arctan(size * u) * (mean / size))


def response_cf(omega: Array, gain: Array, gain_sigma: Array, *, response: str = "gamma") -> Array:
    """One avalanche's charge: (1 - iβω)^-α with αβ = gain and αβ² = gain_sigma², or a Gaussian."""
    xp = library(omega, gain, gain_sigma)
    if response == "gaussian":
        return gaussian_cf(omega, gain, gain_sigma)
    spread = (xp.real(gain_sigma) / xp.real(gain)) ** 2 + 1e-20  # 1/α
    scaled = spread * xp.real(gain) * xp.real(omega)
    return polar(-0.5 * xp.log1p(scaled * scaled) / spread, xp.arctan(scaled) / spread)


def afterpulse_charge_cf(
    omega: Array, gain: Array, afterpulse_shape: Array, *, afterpulse_recovery: Array = 1.0
) -> Array:
    """φ = ₁F₁(2; b+2; iωG), the charge of one afterpulse."""
    xp = library(omega, gain, afterpulse_shape)
    return hyp1f1(afterpulse_shape, xp.real(omega) * xp.real(gain), recovery=afterpulse_recovery)


def afterpulse_cf(charge_cf: Array, afterpulse: Array) -> Array:
    """(1 - ρ)/(1 - ρφ), one avalanche's chain of afterpulses, from the values φ of their charge's CF."""
    xp = library(charge_cf, afterpulse)
    rho = xp.cplx(afterpulse)
    return (1 - rho) / (1 - rho * xp.cplx(charge_cf))


def crosstalk_cf(avalanche_cf: Array, mean_pe: Array, crosstalk: Array) -> Array:
    """exp(λ(T(f) - 1)), the light with its cross-talk, from the values f of one avalanche's CF."""
    return poisson_cf(tree_pgf(avalanche_cf, crosstalk) - 1, mean_pe)


def dark_cf(
    omega: Array,
    gain: Array,
    mean_dark: Array,
    *,
    gate: Gate = DEFAULT_GATE,
    pulse_cf: Callable[[Array], Array] | None = None,
) -> Array:
    """exp(μ_d(d₁ - 1)), with d₁ the mean over arrival times of a pulse's CF, by direct quadrature.

    A pulse carries exactly one gain, unless ``pulse_cf(omega)`` gives its CF. The cost grows with
    ω·gain; the spectra use faster forms of the same mean on their own grid.
    """
    xp = library(omega, gain, mean_dark)
    omega, gain = xp.real(omega), xp.real(gain)
    phase = xp.stop_gradient(xp.max(xp.abs(omega)) * gain) + 1
    fractions, weights = fraction_quadrature(gate, xp.real(gate.tau), phase * (_CLUSTER_REACH if pulse_cf else 1))
    scaled = omega[..., None] * fractions
    pulse = pulse_cf(scaled) if pulse_cf else gaussian_cf(scaled, gain, 0.0)
    return poisson_cf(xp.sum((pulse - 1) * xp.cplx(weights), axis=-1), mean_dark)
