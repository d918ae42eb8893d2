"""How far a spectrum is from its twin: another sensor, with its pedestal one gain away, that gives the same counts.

The distance is that of the two expectations, with no noise and no verdict of the fit in it. At 1 σ the best possible
test takes one for the other three times in ten, at 2 σ one time in six, and at 3 σ one time in fifteen.
"""

import numpy as np

from zfit_sipm.fitting.fitter import Fitter
from zfit_sipm.fitting.models import Model, with_defaults
from zfit_sipm.model.arrays import quietly
from zfit_sipm.model.spectrum import Distribution
from zfit_sipm.parameters import Options
from zfit_sipm.window import Window

from .model_spectra import GATE

FAR = 10.0  # in -ln L; a greater distance need not be known


def distance_to_twin(edges, truth, events, polarity):
    """In standard deviations. The twin is one that the study could have drawn itself, or such a one self-triggered."""
    options, gain = Options(GATE, dark_clusters=True, polarity=polarity), truth["gain"]
    expected = events * Distribution(truth, options).bin_probabilities(edges)
    window = Window(edges, expected, np.ones(len(expected), bool)).oriented(polarity)
    fitter = Fitter(window, Options(GATE)).bounding(
        pedestal_sigma=(gain / 40, gain / 3),
        gain_sigma=(0.02 * gain, 0.1 * gain),
        crosstalk=(0.01, 0.35),
        afterpulse=(0.0, 0.2),
        afterpulse_shape=(1.5, 6.0),
        mean_dark=(0.0, 2.0),
    )
    lit, costs = Model.parse("M4+clusters"), [FAR]
    for model, shift in [(lit, 1), (lit, -1), (lit.self_triggered(), -1)]:
        pedestal, light = (
            truth["pedestal"] + polarity * shift * gain,
            truth["mean_pe"] - shift * (1 - truth["crosstalk"]),
        )
        start = with_defaults(truth, GATE, size=0.0) | {"pedestal": pedestal, "mean_pe": max(light, 0.05)}
        with quietly():
            near = fitter.bounding(pedestal=(pedestal - gain / 3, pedestal + gain / 3))
            costs.append(near.fit(model, start, 0.01, most_steps=25, to_beat=FAR).cost)
    return float(np.sqrt(2 * max(min(costs), 0.0)))
