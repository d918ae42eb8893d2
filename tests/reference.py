"""An independent NumPy and SciPy version of the model: closed forms, plain quadrature and a dense sum."""

import numpy as np
from scipy import special, stats

from zfit_sipm import Gate

GATE = Gate(104, 100, 21.953)
PCB6 = {
    "pedestal": 0.37,
    "pedestal_sigma": 8.78,
    "gain": 219.2,
    "gain_sigma": 6.25,
    "mean_pe": 1.288,
    "crosstalk": 0.047,
    "afterpulse": 0.078,
    "afterpulse_shape": 3.59,
    "mean_dark": 0.103,
}


def cluster_cf(omega, p):
    gain, sigma = p["gain"], p.get("gain_sigma", 0)
    f = np.exp(1j * omega * gain)
    if sigma:
        f = (1 - 1j * omega * sigma**2 / gain) ** -((gain / sigma) ** 2)
    if rho := p.get("afterpulse", 0):
        nodes, weights = special.roots_jacobi(int(np.abs(omega).max() * gain / 3) + 40, p["afterpulse_shape"] - 1, 1)
        phi = sum(w * np.exp(0.5j * (1 + x) * gain * omega) for x, w in zip(nodes, weights, strict=True))
        f = f * (1 - rho) / (1 - rho * phi / weights.sum())
    theta = p.get("crosstalk", 0)
    return -special.lambertw(-theta * f * np.exp(-theta)) / theta if theta else f


def bare_dark_pulse(u, gate):
    """The paper's closed form in exponential integrals."""
    high = 1 - np.exp(-gate.length / gate.tau)
    low = high * np.exp(-gate.pre / gate.tau)
    e1 = special.exp1
    inside = np.exp(1j * u) * (e1(1j * u * np.exp(-gate.length / gate.tau)) - e1(1j * u))
    return (inside + e1(-1j * u * low) - e1(-1j * u * high)) * gate.tau / gate.window


def dark_cluster(omega, p, gate, nodes=500):
    x, w = np.polynomial.legendre.leggauss(nodes)
    before = np.exp(-(x + 1) / 2 * gate.pre / gate.tau) * (1 - np.exp(-gate.length / gate.tau))
    inside = 1 - np.exp(-(x + 1) / 2 * gate.length / gate.tau)
    weights = np.concatenate([w * gate.pre, w * gate.length]) / (2 * gate.window)
    return cluster_cf(np.outer(omega, np.concatenate([before, inside])), p) @ weights


def modes(p, period, gate=GATE, dark_clusters=False):
    omega = 2 * np.pi / period * np.arange(1, int(8.5 / p["pedestal_sigma"] * period / (2 * np.pi)) + 2)
    cluster = cluster_cf(omega, p)
    exponent = -0.5 * (omega * p["pedestal_sigma"]) ** 2 + p.get("mean_pe", 0) * (cluster - 1)
    if p.get("mean_dark"):
        pulse = dark_cluster(omega, p, gate) if dark_clusters else bare_dark_pulse(omega * p["gain"], gate)
        exponent += p["mean_dark"] * (pulse - 1)
    return omega, np.exp(exponent), cluster


def fourier_sum(charge, omega, cf, period):
    return np.array([1 + 2 * (cf * np.exp(-1j * omega * q)).real.sum() for q in charge]) / period


def bin_probabilities(edges, p, period, **options):
    omega, cf, _ = modes(p, period, **options)
    x = np.asarray(edges) - p["pedestal"]
    return np.diff(x / period + fourier_sum(x, omega, 1j * cf / omega, period))


def chi2_probability(counts, chances):
    """Pearson's test, on the bins that expect ten events and one more for all others."""
    expected = np.asarray(chances) * np.sum(counts) / np.sum(chances)
    full = expected > 10
    seen, wanted = (np.append(values[full], values[~full].sum()) for values in (np.asarray(counts), expected))
    return stats.chi2.sf(np.sum((seen - wanted) ** 2 / np.maximum(wanted, 1)), full.sum())


def assert_recovers(result, truth, names=None, sigmas=4):
    assert result.valid, result
    for name in names or truth:
        assert abs(result.values[name] - truth[name]) < sigmas * result.errors[name], (name, result)


def without(values, *names):
    return {name: value for name, value in values.items() if name not in names}
