"""The comb alone: it must find any evenly spaced peaks, and nothing else."""

import pickle

import numpy as np
import pytest

from benchmarks.model_spectra import make_spectrum
from zfit_sipm import Calibration, ParameterError, fit, simulate
from zfit_sipm.fitting.peaks.scan import EVIDENT, scan
from zfit_sipm.simulate import TYPICAL
from zfit_sipm.window import Window


def gaussians(heights, rng, gain=37.0, pedestal=-211.0):
    """Charges, and the number of each one's peak."""
    numbers = rng.permutation(np.repeat(np.arange(len(heights)), heights))
    return rng.normal(pedestal + gain * numbers, np.sqrt(3.0**2 + numbers * 1.5**2)), numbers


@pytest.fixture(scope="module")
def irregular():
    charges, numbers = gaussians(
        [9000, 2000, 7000, 500, 4000, 100, 3000, 1000, 900, 300, 200], np.random.default_rng(0)
    )
    return charges, numbers, fit(charges)


def test_errors_are_honest_for_any_heights():
    rng, pulls = np.random.default_rng(1), []
    for sign in [1, -1] * 20:
        found = fit(sign * gaussians(rng.integers(200, 3000, 7), rng)[0], model="comb")
        assert (found.valid, found.model, found.polarity) == (True, "comb", sign)
        truth = {"gain": 37, "pedestal": -211 * sign, "pedestal_sigma": 3, "gain_sigma": 1.5}
        pulls.append([(found.values[name] - value) / found.errors[name] for name, value in truth.items()])
    assert np.std(pulls) == pytest.approx(1, abs=0.3)
    assert np.abs(np.mean(pulls, axis=0)).max() < 0.6


def test_errors_cover_afterpulses_and_dark_pulses():
    found = fit(
        simulate.spectrum(500_000, TYPICAL | {"afterpulse": 0.2, "mean_dark": 2.0}, seed=0, dark_clusters=True),
        model="comb",
    )
    assert abs(found.values["gain"] - 60) < 2 * found.errors["gain"] < 0.04 * 60


def test_noise_makes_no_comb():
    rng = np.random.default_rng(0)
    for _ in range(100):
        charges = rng.gamma(rng.uniform(1, 30), size=int(10 ** rng.uniform(2.5, 5.5)))
        counts, edges = np.histogram(charges, rng.integers(30, 2000))
        found = scan(Window(edges, counts.astype(float), np.ones(len(counts), bool)))
        assert all(candidate.beyond_two < EVIDENT for candidate in found)


def test_it_stands_in_where_no_model_fits(irregular):
    found = irregular[2]
    assert (found.model, found.valid, "no_model" in found.flags, "mean_pe" in found.values) == (
        "comb",
        True,
        True,
        False,
    )
    assert found.values["gain"] == pytest.approx(37, abs=4 * found.errors["gain"])
    assert found.reduced_chi2 == pytest.approx(1, abs=0.25)
    chances = found.spectrum().bin_probabilities(-211 + 37 * (np.arange(8) - 0.5))
    np.testing.assert_allclose(chances, np.bincount(irregular[1])[:7] / len(irregular[1]), rtol=0.05)


def test_it_plots_and_stores(irregular, tmp_path):
    found = irregular[2]
    Calibration([found]).save(tmp_path / "c.json")
    for again in (Calibration.load(tmp_path / "c.json")[0], pickle.loads(pickle.dumps(found))):
        assert (repr(again), again.doubts) == (repr(found), found.doubts)
        np.testing.assert_array_equal(again.expected(), found.expected())
    pulls = found.plot(tmp_path / "fit.png").axes[1].lines[-1].get_ydata()
    assert np.nanstd(pulls) < 1.2


def test_its_sweights_count_each_peak(irregular):
    charges, numbers, found = irregular
    weights = found.sweights(charges, peaks=3)
    inside = weights.any(axis=1)
    np.testing.assert_allclose(weights[inside].sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(weights.sum(axis=0), np.bincount(np.minimum(numbers[inside], 3)), atol=15)


def test_it_refuses_what_it_cannot_do():
    with pytest.raises(ParameterError, match="no parameter crosstalk"):
        fit([1.0, 2.0], model="comb", fixed={"crosstalk": 0.1})
    assert "pedestal_only" in fit(np.random.default_rng(0).normal(size=9000), model="comb").flags


def test_sharp_teeth_under_a_long_tail_are_found_below_their_aliases():
    light = {"pedestal": 0.0, "pedestal_sigma": 2.3, "gain": 50.0, "gain_sigma": 1.2, "crosstalk": 0.23}
    charges = simulate.charges(120_000, light | {"landau_mpv": 6.1, "landau_width": 0.74}, seed=0)
    assert fit(charges, model="comb").values["gain"] == pytest.approx(50, rel=0.002)


def test_a_tooth_that_hardly_reaches_into_the_bins_does_no_harm():
    """Its shape is so small that the square underflows."""
    histogram, truth, _ = make_spectrum(8868)
    assert fit(histogram, model="comb").values["gain"] == pytest.approx(truth["gain"], rel=0.03)


@pytest.mark.parametrize("bins", [150, 300, 2000])
def test_widening_steps_of_an_adc_in_finer_bins_do_not_move_the_gain(bins):
    edges = np.cumsum(np.repeat([-25.0, 4, 8, 16, 32], [1, 16, 20, 21, 7]))
    values = {"pedestal": 0.0, "pedestal_sigma": 3.6, "gain": 50.0, "gain_sigma": 1.6, "mean_pe": 1.5, "crosstalk": 0.1}
    counts = np.histogram(simulate.charges(20_000, values, seed=0), edges)[0]
    found = fit(np.histogram(np.repeat((edges[1:] + edges[:-1]) / 2, counts), bins))
    assert found.valid
    assert found.values["gain"] == pytest.approx(50, rel=0.007)
