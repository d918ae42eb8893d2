"""Finite neighbours, pulse heights, undershoot, empty self-triggers, free heights and pedestal runs."""

import numpy as np
import pytest
from scipy import stats

from zfit_sipm import DataError, ParameterError, model, simulate
from zfit_sipm.io import as_pedestal_run
from zfit_sipm.model import Options
from zfit_sipm.model.light import avalanche_chances
from zfit_sipm.model.spectrum import Distribution
from zfit_sipm.simulate import TYPICAL

from ..reference import chi2_probability, without
from .test_light_laws import LAWS


def test_the_clusters_of_four_neighbours_are_those_counted_by_hand():
    """The first cell can fire four others and each later one three, as in Gallego et al., JINST 8 (2013) P05010."""
    fires = 0.3 / 4
    stays = 1 - fires
    expected = [0, stays**4, 4 * fires * stays**6, 18 * fires**2 * stays**8]
    values = {"gain": np.float64(1), "crosstalk": np.float64(0.3)}
    found = avalanche_chances(np.arange(4), values, Options(self_triggered=True, neighbours=4))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_very_many_neighbours_give_the_papers_law():
    edges = np.linspace(150, 1500, 100)
    many, paper = (Distribution(TYPICAL, Options(neighbours=count)) for count in (10**6, None))
    np.testing.assert_allclose(many.bin_probabilities(edges), paper.bin_probabilities(edges), atol=1e-6)


@pytest.mark.parametrize("law", ["neighbours", "undershoot", "empty self-triggers"])
def test_moments(law):
    values, options = LAWS[law]
    charges = simulate.charges(400_000, values, seed=1, **options)
    assert model.charge_mean(values, **options) == pytest.approx(charges.mean(), abs=4 * stats.sem(charges))
    assert model.charge_variance(values, **options) == pytest.approx(charges.var(), rel=0.02)


def test_a_pedestal_run_is_the_spectrum_without_light():
    rng = np.random.default_rng(0)
    taken, other = rng.normal(200, 6, (2, 200_000)) - rng.exponential(9, (2, 200_000))
    run = as_pedestal_run(taken)
    values = {"pedestal": run.centre, "pedestal_sigma": run.width, "gain": 60.0, "gain_sigma": 2.0, "mean_pe": 0.0}
    edges = np.array([-np.inf, *np.linspace(140, 215, 30), np.inf])
    chances = Distribution(values, Options(pedestal_run=run)).bin_probabilities(edges)
    assert chi2_probability(np.histogram(other[:20_000], edges)[0], chances) > 1e-3


@pytest.mark.parametrize(
    ("values", "options", "reason"),
    [
        (TYPICAL, {"neighbours": 1}, "such as 4"),
        (TYPICAL, {"neighbours": 4, "cells": 100}, "one of them"),
        (TYPICAL | {"undershoot": 0.1}, {}, "undershoot_size"),
        (without(TYPICAL, "mean_pe"), {"heights": (1.0, -1.0)}, "shares"),
        (TYPICAL, {"pedestal_run": np.zeros(5)}, "as_pedestal_run"),
    ],
)
def test_refusals(values, options, reason):
    with pytest.raises(ParameterError, match=reason):
        simulate.charges(10, values, **options)


def test_a_pedestal_run_needs_events():
    with pytest.raises(DataError, match="pedestal run has 50 events"):
        as_pedestal_run(np.random.default_rng(0).normal(size=50))
