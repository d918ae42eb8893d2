"""Spectra that have peaks, or steps, but no photoelectrons. None may give a valid gain."""

import numpy as np
from scipy.stats import moyal

#: Energies in keV with their relative intensities, rounded, from the IAEA's Live Chart of Nuclides.
_SOURCES = {
    "Cs-137": {32: 6, 662: 85},
    "Co-60": {1173: 100, 1332: 100},
    "Na-22": {511: 180, 1275: 100},
    "Ba-133": {31: 96, 81: 33, 276: 7, 303: 18, 356: 62, 384: 9},
    "Eu-152": {40: 59, 122: 29, 245: 8, 344: 27, 779: 13, 964: 15, 1112: 14, 1408: 21},
    "Lu-176": {55: 26, 88: 14, 202: 78, 307: 94},
    "Am-241": {14: 13, 18: 19, 26: 2, 60: 36},
}
_ELECTRON = 511.0  # keV


def gamma_lines(events, rng):
    """One or two sources in a scintillator: full-energy peaks, Compton shelves, backscatter and pile-up."""
    lines = {}
    for source in rng.choice(list(_SOURCES), rng.integers(1, 3), replace=False):
        lines |= _SOURCES[source]
    energy = rng.choice(list(lines), events, p=np.array([*lines.values()]) / sum(lines.values())).astype(float)
    edge = energy / (1 + _ELECTRON / (2 * energy))
    is_scattered = rng.random(events) > np.exp(-energy / rng.uniform(300, 1500))
    shelf = np.where(rng.random(events) < 0.08, energy - edge, edge * rng.beta(0.9, 0.9, events))
    energy = np.where(is_scattered, shelf, energy)
    energy += rng.permutation(energy) * (rng.random(events) < rng.uniform(0, 0.05))
    recorded = rng.normal(energy, np.hypot(rng.uniform(0.03, 0.14) / 2.355 * np.sqrt(662 * energy), 2.0))
    return rng.uniform(0.5, 5) * recorded[recorded > rng.uniform(-10, 40)]


def muons(events, rng):
    """A pedestal, the Landau peak of one muon, and now and then that of two or three."""
    mode, crossing = rng.uniform(50, 500), rng.random(events) < rng.uniform(0.1, 1)
    owner = np.repeat(np.arange(events), crossing * (1 + rng.poisson(rng.uniform(0, 0.1), events)))
    path = 1 / np.maximum(rng.random(len(owner)) ** rng.uniform(0, 0.25), 0.3)
    deposit = path * moyal.rvs(mode, mode * rng.uniform(0.05, 0.2), len(owner), random_state=rng)
    return np.bincount(owner, deposit, events) + rng.normal(rng.uniform(0, 200), mode * rng.uniform(0.01, 0.1), events)


def adc_steps(events, rng):
    """A smooth spectrum from an ADC whose codes were scaled and rounded again, or whose low bits are uneven."""
    smooth = rng.gamma(rng.uniform(1.5, 30), 1.0, events)
    smooth *= rng.uniform(4, 40) / smooth.std()
    if rng.random() < 0.5:
        return np.rint(np.rint(smooth) * rng.uniform(1.2, 20)) + rng.integers(0, 300)
    period = rng.choice([2, 4, 8, 16])
    return np.rint(3 * smooth + rng.uniform(0.1, 0.8) * period / (2 * np.pi) * np.sin(6 * np.pi * smooth / period))


def pedestal_with_outliers(events, rng):
    """Noise alone, with a broad tail, pick-up, or a baseline that jumps."""
    width = rng.uniform(2, 20)
    outliers = [
        width * rng.uniform(3, 30) * rng.standard_t(3, events),
        width * rng.uniform(3, 30) * rng.exponential(1, events),
        width * rng.uniform(5, 60) * rng.random(events),
        np.full(events, width * rng.uniform(4, 20) * rng.choice([-1, 1])),
    ][rng.integers(4)]
    is_outlier = rng.random(events) < 10 ** rng.uniform(-3, -1)
    return np.rint(rng.normal(rng.uniform(0, 500), width, events) + np.where(is_outlier, outliers, 0.0))


KINDS = (gamma_lines, muons, adc_steps, pedestal_with_outliers)


def make_impostor(seed):
    """The events, no truth, and the row of the study."""
    rng, make = np.random.default_rng([seed, 2]), KINDS[seed % len(KINDS)]
    return make(round(10 ** rng.uniform(3.5, 5.7)), rng), None, {"seed": seed, "kinds": [make.__name__], "options": {}}
