import numpy as np
import pytest

from zfit_sipm import IgnoredOptionWarning, calibrate, fit, simulate
from zfit_sipm.simulate import TYPICAL

from ..reference import GATE
from .sensors import PLAIN

BLURRED = {"pedestal_sigma": TYPICAL["gain"] / 1.8}


@pytest.fixture(scope="module")
def reference(spectrum):
    """With its law of cross-talk named, whose error then need not cover the other one."""
    return calibrate({"q": spectrum}, gate=GATE, model="M4+clusters")


def helped(reference, data):
    return calibrate({"q": data}, gate=GATE, reference=reference)[0]


@pytest.mark.parametrize("change", [{}, {"gain": 54.0}, {"mean_dark": 1.0}, {"pedestal": 215.0}])
def test_a_gain_without_peaks_is_covered(reference, change):
    truth = TYPICAL | BLURRED | change
    results = [
        helped(reference, simulate.spectrum(60_000, truth, seed=seed, gate=GATE, dark_clusters=True))
        for seed in range(10)
    ]
    valid = [one for one in results if one.valid]
    pulls = np.array([(one.values["gain"] - truth["gain"]) / one.errors["gain"] for one in valid])
    assert len(valid) >= (3 if change else 10)
    assert all("gain_from_reference" in one.flags and "crosstalk" in one.doubts for one in valid)
    assert np.sqrt(np.mean(pulls**2)) < 1.4
    sharp = [one.values["gain"] for one in valid if "rough_gain" not in one.flags]
    assert change or (len(sharp) > 5 and sharp == pytest.approx([truth["gain"]] * len(sharp), rel=0.03))


@pytest.mark.parametrize("noise", [5.0, 33.0])
def test_a_dead_channel_stays_dead(reference, noise):
    dead = TYPICAL | {"mean_pe": 0.0, "mean_dark": 0.0, "pedestal_sigma": noise}
    assert not any(helped(reference, simulate.spectrum(60_000, dead, seed=seed)).valid for seed in range(3))


def test_it_settles_the_numbering(reference):
    charges = simulate.charges(15_000, TYPICAL | {"mean_pe": 2.5}, seed=3, gate=GATE)
    cut = charges[charges > TYPICAL["pedestal"] + 1.5 * TYPICAL["gain"]]
    assert "pedestal" in fit(cut, gate=GATE).doubts
    result = helped(reference, cut)
    assert ("numbered_by_reference" in result.flags, {"pedestal", "mean_pe"} & result.doubts.keys()) == (True, set())
    assert result.values["mean_pe"] == pytest.approx(2.5, abs=3 * result.errors["mean_pe"])


@pytest.mark.parametrize("change", [{"crosstalk": 0.25, "gain": 80.0}, {"pedestal": 260.0}])
def test_a_spectrum_that_stands_alone_is_not_pulled(reference, change):
    data = simulate.spectrum(30_000, TYPICAL | change, seed=4, gate=GATE)
    assert helped(reference, data).values == fit(data, gate=GATE).values


def test_a_missing_channel_is_said(reference, spectrum):
    with pytest.warns(IgnoredOptionWarning, match="lacks 1 of the channels.*: other"):
        calibrate({"other": spectrum}, model="M1", reference=reference)


def test_your_own_constraint_serves_too():
    data = simulate.spectrum(60_000, PLAIN | BLURRED, seed=5)
    result = fit(data, model="M1", constraints={"crosstalk": (PLAIN["crosstalk"], 0.003), "gain_sigma": (3, 1)})
    assert (result.valid, "gain_from_reference" in result.flags) == (True, True)
    assert result.values["gain"] == pytest.approx(60, abs=3 * result.errors["gain"])
