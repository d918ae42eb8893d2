import copy
import csv

import numpy as np
import pytest

from zfit_sipm import ParameterError, bias_scan, calibrate, simulate
from zfit_sipm.calibration import save_settings

from .sensors import PLAIN, drawn

BIASES = (53.5, 54, 54.5, 55, 56)


def at(rng, over, light=1.5, **changes):
    values = {"gain": 20 * over, "crosstalk": 0.02 * over**1.8, "mean_pe": light * -np.expm1(-(over - 0.3) / 2.5)}
    return drawn(rng, **values | changes)


@pytest.fixture(scope="module")
def scan():
    rng = np.random.default_rng(1)
    spectra = {f"{bias}V_led{light}": at(rng, bias - 51.5, light) for bias in BIASES for light in (1, 3)}
    return bias_scan(spectra, model="M1", unit_charge=2e-15)


@pytest.mark.parametrize("bend", [0.0, 0.4])
def test_breakdown_errors_stay_honest(bend):
    spectra = {
        f"bias_{51.5 + over}V": simulate.spectrum(
            50_000, PLAIN | {"gain": 20 * over - bend * over**2}, seed=int(2 * over)
        )
        for over in (2, 2.5, 3, 3.5, 4, 5)
    }
    line = bias_scan(spectra, model="M1").breakdown["spectrum"]
    assert line.value == pytest.approx(51.5, abs=2.5 * line.error)
    assert line.error < (0.3 if bend else 0.005)
    assert bend or line.slope == pytest.approx(20, abs=3 * line.slope_error)


def test_light_levels_are_fitted_jointly_and_count_once(scan):
    gains = scan.calibration.column("gain")
    np.testing.assert_array_equal(gains[::2], gains[1::2])
    assert scan.breakdown["spectrum"].points == 5


def test_the_laws_are_those_simulated(scan):
    laws, rise = scan.laws(), lambda over: -np.expm1(-(over - 0.3) / 2.5)
    truth = {"gain": 20 * 3.2, "crosstalk": 0.02 * 3.2**1.8, "efficiency": rise(3.2) / rise(4.5)}
    assert laws.keys() == truth.keys()
    for name, law in laws.items():
        value, error = law(3.2)
        assert value == pytest.approx(truth[name], abs=3.5 * error + 1e-3 * value)
        assert error < 0.03 * value


def test_doubted_numbers_stay_out(scan):
    spoiled = copy.deepcopy(scan.calibration)
    spoiled[0].values["crosstalk"], spoiled[0].doubts["crosstalk"] = 0.7, "poor_fit"
    assert bias_scan(spoiled).laws()["crosstalk"].values.max() < 0.4


def test_electrons_and_capacitance(scan):
    assert scan.calibration[2].derived["gain_electrons"] == pytest.approx(50 * 2e-15 / 1.602177e-19, rel=3e-3)
    assert scan.breakdown["spectrum"].capacitance == pytest.approx(40e-15, rel=3e-3, abs=0)
    assert scan.settings(target_gain=60 * 2e-15 / 1.602177e-19)[0].bias == pytest.approx(54.5, abs=0.01)


def test_settings(scan, tmp_path):
    (inside,), (outside,) = scan.settings(overvoltage=3), scan.settings(target_gain=120)
    assert (inside.bias, inside.expected["gain"]) == pytest.approx((54.5, 60), abs=0.1)
    assert (inside.extrapolated, outside.extrapolated, outside.bias) == (False, True, pytest.approx(57.5, abs=0.05))
    save_settings([inside, outside], tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [(float(row["bias"]), row["extrapolated"]) for row in rows] == [(inside.bias, "0"), (outside.bias, "1")]
    with pytest.raises(ParameterError, match="either"):
        scan.settings(target_gain=60, overvoltage=3)


def test_biases_for_a_target_gain_have_unit_pulls():
    rng = np.random.default_rng(2)
    breakdowns, bends = rng.normal(51.5, 0.2, 100), rng.uniform(0, 0.3, 100)
    spectra = {
        f"ch{channel}_{bias}V": drawn(rng, 5000, gain=20 * (bias - start) - bend * (bias - start) ** 2)
        for channel, (start, bend) in enumerate(zip(breakdowns, bends, strict=True))
        for bias in BIASES[1:]
    }
    settings = bias_scan(spectra, model="M1", jobs=1).settings(target_gain=65)
    truth = breakdowns + (20 - np.sqrt(400 - 4 * bends * 65)) / (2 * bends)
    pulls = np.array([(one.bias - true) / one.error for one, true in zip(settings, truth, strict=True)])
    assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.25)


@pytest.mark.parametrize("voltages", [BIASES[1:4], BIASES[3:4]])
def test_the_temperature_slope(voltages):
    rng = np.random.default_rng(3)
    runs = [(20, bias) for bias in BIASES[1:4]] + [(degrees, bias) for degrees in (-5, 30) for bias in voltages]
    scan = bias_scan({f"{bias}V_{t}C": at(rng, bias - 51.5 - 0.054 * (t - 20)) for t, bias in runs}, model="M1")
    (found,) = scan.temperature_slopes()
    assert list(scan.breakdown) == [f"spectrum at {degrees} °C" for degrees in (-5, 20, 30)]
    assert found.slope == pytest.approx(54, abs=3 * found.error)
    assert found.error < 1
    assert scan.plot().axes[-1].get_xlabel() == "Temperature [°C]"


def test_a_run_that_disagrees_is_named_and_left_out():
    rng = np.random.default_rng(4)
    spectra = {f"led{light}": at(rng, 3.3 if light == 2 else 3, light) for light in (1, 2, 3)}
    first, odd, last = calibrate(spectra, joint=True, model="M1")
    assert (odd.valid, first.valid, first.values["gain"]) == (False, True, last.values["gain"])
    assert "another gain: led2." in odd.notes[-1]


def test_a_drift_of_the_crosstalk_widens_the_errors():
    rng = np.random.default_rng(5)
    spectra = {"a": drawn(rng, 200_000, crosstalk=0.1), "b": drawn(rng, 200_000, crosstalk=0.14, mean_pe=3.0)}
    for result, light in zip(calibrate(spectra, joint=True, model="M1"), (1.5, 3.0), strict=True):
        assert "runs_disagree" in result.flags
        assert result.values["mean_pe"] == pytest.approx(light, abs=3 * result.errors["mean_pe"])
        assert result.errors["crosstalk"] > 0.015
