"""With ``like=``, a fit gives what it gives alone."""

from unittest import mock

import numpy as np
import pytest

from benchmarks import two_nights
from zfit_sipm import ParameterError, calibrate, fit, simulate
from zfit_sipm.fitting import single

from ..reference import GATE

TYPICAL = simulate.TYPICAL


def night(seed, **changes):
    charges = simulate.charges(60_000, TYPICAL | changes, seed=seed, gate=GATE, dark_clusters=True)
    return np.histogram(charges, 600, (0, 1200))


@pytest.fixture
def searches():
    with mock.patch.object(single, "fit_window", wraps=single.fit_window) as spy:
        yield spy


@pytest.fixture(scope="module")
def earlier():
    return fit(night(0), gate=GATE)


def assert_alike(helped, alone):
    assert (helped.model, helped.flags, helped.doubts) == (alone.model, alone.flags, alone.doubts)
    for name, error in alone.errors.items():
        assert helped.values[name] == pytest.approx(alone.values[name], abs=0.1 * error)
        assert helped.errors[name] == pytest.approx(error, rel=0.1)


def test_a_poor_fit_is_not_handed_on():
    """On the first night, the search takes a satellite peak for tails."""
    assert two_nights.trial(80168)[0]["shift"] < 0.1


@pytest.mark.parametrize("options", [{}, {"model": "paper"}, {"model": "M4"}, {"range": (190, 700), "underflow": True}])
def test_a_small_change_needs_no_search(earlier, searches, options):
    tonight = night(1, gain=1.01 * TYPICAL["gain"], pedestal=TYPICAL["pedestal"] + 2, mean_pe=1.7)
    helped = fit(tonight, gate=GATE, like=earlier, **options)
    assert not searches.called
    assert_alike(helped, fit(tonight, gate=GATE, **options))


@pytest.mark.parametrize("model", ["auto", "M4"])
@pytest.mark.parametrize(
    "change",
    [
        {"gain": TYPICAL["gain"] * 2 / 3},
        {"pedestal": TYPICAL["pedestal"] + TYPICAL["gain"]},
        {"pedestal": TYPICAL["pedestal"] - TYPICAL["gain"]},
        {"mean_pe": 0.0, "mean_dark": 0.0},
        {"nonlinearity": 0.01},
        {"threshold": TYPICAL["pedestal"] + 30, "threshold_width": 2.0},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_channel_that_has_changed_is_noticed(earlier, searches, change, model):
    tonight = night(2, **change)
    helped = fit(tonight, gate=GATE, model=model, like=earlier)
    assert searches.called
    assert_alike(helped, fit(tonight, gate=GATE, model=model))
    assert helped.valid is not ("mean_pe" in change) or model == "M4"


@pytest.mark.parametrize("change", [{"afterpulse": 0.0}, {"light_spread": 0.5, "mean_pe": 3.0}])
def test_the_model_follows_the_spectrum(earlier, change):
    tonight = night(3, **change)
    assert_alike(fit(tonight, gate=GATE, like=earlier), fit(tonight, gate=GATE))


def test_a_result_without_a_law_is_no_start(searches):
    fit(night(1), like=fit(night(0), model="comb"))
    assert searches.call_count == 2
    with pytest.raises(ParameterError, match="earlier result"):
        fit(night(1), like={"gain": 60})


def test_a_reference_is_each_channels_start(searches):
    gains = {"a": 50.0, "b": 70.0}
    first = calibrate({name: night(4, gain=gain) for name, gain in gains.items()}, gate=GATE, jobs=1)
    tonight = {name: night(5, gain=1.01 * gains[name]) for name in "ba"}
    helped = calibrate(tonight, gate=GATE, jobs=1, reference=first)
    assert searches.call_count == 2
    for name, spectrum in tonight.items():
        assert_alike(helped[name], fit(spectrum, gate=GATE))


def test_a_narrow_pedestal_is_not_taken_for_a_cut():
    charges = simulate.charges(200_000, TYPICAL | {"pedestal_sigma": 2.0}, seed=0, gate=GATE)
    result = fit(np.histogram(charges, np.arange(102.0, 900, 6)), gate=GATE)
    assert result.range[0] == 102 and not result.flags
