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


def over(bias, degrees):
    return bias - 51.5 - 0.054 * (degrees - 25)


def scanned(points, seed=0, **options):
    rng = np.random.default_rng(seed)
    return bias_scan({f"{bias:.2f}V_{t:g}C": at(rng, over(bias, t)) for bias, t in points}, model="M1", **options)


def test_a_room_that_warms_is_said_and_covered():
    scan = scanned([(53.5 + step, 20 + 1.5 * step) for step in range(4)])
    (line,) = scan.breakdown.values()
    assert abs(over(line.value, line.temperature)) < line.error < 0.2
    assert "cannot separate" in scan.notes[0]
    assert not scan.temperature_slopes()


def test_a_supply_that_follows_the_temperature_gives_no_number():
    scan = scanned([(54.5 + 0.06 * (t - 25), t) for t in (5, 15, 25, 35, 45)])
    (line,), (setting,) = scan.breakdown.values(), scan.settings(overvoltage=3)
    assert np.isnan([line.value, setting.bias]).all()
    assert "followed the temperature" in setting.message


def test_a_mislabelled_run_is_named_and_left_out():
    rng = np.random.default_rng(6)
    scan = bias_scan({f"{bias}V": at(rng, min(bias, 55.2) - 51.5) for bias in BIASES}, model="M1")
    assert scan.breakdown["spectrum"].value == pytest.approx(51.5, abs=0.02)
    assert scan.breakdown["spectrum"].points == 4
    assert [note[:15] for note in scan.notes] == ["The run at 56 V"]


def test_a_stored_scan_answers_at_any_temperature_near_its_own(tmp_path):
    scanned([(bias, t) for bias in (54, 55) for t in (10, 30)], output=tmp_path / "scan.json")
    scan = bias_scan(tmp_path / "scan.json")
    (setting,) = scan.settings(target_gain=60, temperature=17)
    assert over(setting.bias, 17) == pytest.approx(3, abs=min(3 * setting.error, 0.02))
    assert setting.expected["crosstalk"] == pytest.approx(0.02 * 3**1.8, rel=0.1)
    assert scan.settings(target_gain=60, temperature=38)[0].extrapolated
    for far in ({"target_gain": 60, "temperature": -40}, {"target_gain": 200}):
        assert "far outside" in scan.settings(**far)[0].message
    save_settings([setting], tmp_path / "s.csv")
    (row,) = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert (row["board"], row["channel_number"], float(row["temperature"])) == ("0", "0", 17)


def test_a_first_peak_that_moves_is_a_photoelectron():
    spectra = {}
    for bias in BIASES[1:]:
        values = PLAIN | {"gain": 20 * (bias - 51.5), "pedestal": 12.0, "mean_pe": 0.8}
        spectra[f"{bias}V"] = (charges := simulate.charges(20_000, values, seed=int(2 * bias)))[charges > 37]
    for result in bias_scan(spectra).calibration:
        assert "pedestal" not in result.doubts
        assert result.values["pedestal"] == pytest.approx(12, abs=2)
