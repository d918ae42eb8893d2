"""Spectra drawn from the model's own bins, which is quick enough for a thousand channels."""

import numpy as np

from zfit_sipm import simulate
from zfit_sipm.model.spectrum import Distribution
from zfit_sipm.parameters import Options

from ..reference import without

PLAIN = without(simulate.TYPICAL, "afterpulse", "afterpulse_shape", "mean_dark")
EDGES = np.arange(150, 1000, 2.0)


def drawn(rng, events=20_000, **changes):
    chances = Distribution(PLAIN | changes, Options()).bin_probabilities(EDGES)
    return rng.poisson(events * chances), EDGES
