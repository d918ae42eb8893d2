"""Rates against a threshold, from the simulator's charges."""

from functools import cache

import numpy as np
import pytest
import uproot

from zfit_sipm import (
    Calibration,
    DataError,
    ReadError,
    bias_scan,
    calibrate,
    compare,
    fit,
    fit_staircase,
    read_spectra,
    report,
    simulate,
)
from zfit_sipm.io import inspect_file
from zfit_sipm.io.histogram import reading_notes

RATE, CROSSTALK = 2e5, 0.12
SENSOR = {"pedestal": 0.0, "pedestal_sigma": 0.08, "gain": 1.0, "gain_sigma": 0.03, "crosstalk": CROSSTALK}


@cache
def heights():
    return np.sort(simulate.charges(1_000_000, SENSOR, seed=0, self_triggered=True))


def staircase(gain=40.0, first=-0.2, last=4.6, a_step=12, seconds=0.5, source=0.0, seed=0):
    levels = np.arange(first, last, 1 / a_step)
    rates = RATE * (1 - np.searchsorted(heights(), levels) / len(heights())) + source * np.exp(-levels / 3)
    rates = rates * (levels > 0) + 2e7 * np.exp(-0.5 * (levels / 0.08) ** 2)
    counts = np.random.default_rng(seed).poisson(seconds * rates)
    return 130 + gain * levels, counts / seconds, np.sqrt(counts) / seconds


def assert_right(result, gain=40.0, pedestal=130.0):
    assert result.valid
    assert not result.doubts
    values, errors = result.values | result.derived, result.errors | result.derived_errors
    for name, true in {"gain": gain, "pedestal": pedestal, "dark_count_rate": RATE, "crosstalk": CROSSTALK}.items():
        assert abs(values[name] - true) < 3.5 * errors[name] < 0.25 * true, name


@pytest.mark.parametrize("options", [{}, {"a_step": 4}, {"a_step": 60}, {"source": 2e4, "last": 9}, {"first": -1}])
@pytest.mark.parametrize("has_errors", [True, False])
def test_the_sensor_comes_back(options, has_errors):
    assert_right(fit_staircase(*staircase(**options)[: 2 + has_errors]))


def test_negative_pulses_a_saturated_counter_and_gaps():
    thresholds, rates, errors = staircase()
    rates[1:4], rates[[20, -1]], errors[-1] = (3e6, 1e5, 4e6), (np.nan, 0), 0
    result = fit_staircase(1000 - thresholds, rates, errors, photoelectrons=2.5)
    assert_right(result, pedestal=870)
    assert result.derived["threshold_to_set"] == pytest.approx(770, abs=1)
    assert result.derived["rate_at_threshold"] == pytest.approx(RATE * np.mean(heights() > 2.5), rel=0.03)


def test_a_scan_that_starts_above_the_first_step():
    points = staircase(first=1.3, last=5.6, seconds=5)
    result = fit_staircase(*points)
    assert result.values["gain"] == pytest.approx(40, rel=0.01)
    assert result.doubts.keys() >= {"pedestal", "dark_count_rate", "crosstalk_probability", "threshold_to_set"}
    told = fit_staircase(*points, pedestal=125)
    assert (told.values["pedestal"], "pedestal" in told.doubts) == (pytest.approx(130, abs=1), False)
    assert "dark_count_rate" in told.doubts


@pytest.mark.parametrize("seed", range(3))
def test_without_two_steps_there_is_no_gain(seed):
    x, rng = np.arange(60.0), np.random.default_rng(seed)
    for rates in (1e5 * np.exp(-x / 7), 1e7 * np.exp(-0.5 * (x / 12) ** 2), 1e6 / (1 + x) ** 3, 0 * x):
        assert fit_staircase(x, rng.poisson(rates)).flags == ["no_steps"]
    assert not fit_staircase(*staircase(last=1.7, a_step=25, seed=seed)).valid


def test_light_is_no_dark_count_rate():
    charges = np.sort(simulate.charges(200_000, SENSOR | {"mean_pe": 2.0}, seed=1))
    levels = np.arange(0, 7, 0.1)
    rates = len(charges) - np.searchsorted(charges, levels) + 1e8 * np.exp(-0.5 * (levels / 0.08) ** 2)
    result = fit_staircase(levels, np.random.default_rng(0).poisson(rates))
    assert result.values["gain"] == pytest.approx(1, abs=0.02)
    assert result.doubts["dark_count_rate"] == "not_dark"


def test_bad_points_are_refused():
    with pytest.raises(DataError, match="one rate"):
        fit_staircase([1, 2, 3], [5, 4])
    with pytest.raises(DataError, match="not their differences"):
        fit_staircase([1, 2, 3], [5, -4, 1])


def saved(path, titles, *columns):
    np.savetxt(path, np.column_stack(columns), header=titles, fmt="%.4f")
    return path


LAYOUTS = {
    "titled": lambda x, rate, error: ("threshold rate/kHz error/kHz", x, rate / 1e3, error / 1e3),
    "bare": lambda x, rate, error: ("", x[::-1], rate[::-1], error[::-1]),
    "counts and time": lambda x, rate, error: ("thr counts time", x, rate / 2, 0 * x + 0.5),
    "long form": lambda x, rate, error: ("channel thr rate", np.repeat([3, 4], len(x)), *np.tile([x, rate], 2)),
    "janus": lambda x, rate, error: ("", x, rate, rate, x, 2 * rate),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables(tmp_path, layout):
    path = saved(tmp_path / "scan.txt", *LAYOUTS[layout](*staircase()))
    results = calibrate(path, kind="staircase")
    assert len(results) == (2 if layout in ("long form", "janus") else 1)
    for result in results:
        assert_right(result)


@pytest.mark.parametrize(
    "order",
    ["thr rate0 error0 rate1 error1", "thr rate0 rate1 error0 error1", "error0 rate0 error1 rate1 thr thr_error"],
)
def test_each_rate_gets_its_own_errors(tmp_path, order):
    x, rate, error = staircase()
    columns = {
        "thr": x,
        "thr_error": 0 * x + 0.5,
        "rate0": rate,
        "error0": error,
        "rate1": 4 * rate,
        "error1": 2 * error,
    }
    path = saved(tmp_path / "scan.txt", order, *(columns[name] for name in order.split()))
    errors = [reading_notes(one)["staircase"]["errors"] for one in read_spectra(path, kind="staircase").values()]
    assert np.array(errors) == pytest.approx(np.array([error, 2 * error]), abs=1e-3)


def test_it_is_never_fitted_as_events(tmp_path):
    for layout in ("titled", "bare"):
        path = saved(tmp_path / f"{layout}.txt", *LAYOUTS[layout](*staircase(seconds=0.3)))
        assert inspect_file(path).commands[0].endswith("--kind staircase")
    with pytest.raises(ReadError, match="--kind staircase"):
        read_spectra(tmp_path / "titled.txt")


def test_a_graph(tmp_path):
    import pandas as pd

    thresholds, rates, _ = staircase()
    with uproot.recreate(tmp_path / "graph.root") as file:
        file["rate"] = uproot.as_TGraph(pd.DataFrame({"x": thresholds, "y": rates}))
    assert inspect_file(tmp_path / "graph.root").commands[0].endswith("--kind staircase")
    assert_right(fit(read_spectra(tmp_path / "graph.root", kind="staircase")["rate"]))


def test_they_store_compare_and_enter_scans(tmp_path):
    for bias in (53, 54, 55):
        saved(tmp_path / f"{bias}V.txt", "thr rate error", *staircase(16 * (bias - 51.5), first=0.2, seed=bias))
    scan = bias_scan(str(tmp_path / "*V.txt"), kind="staircase", output=tmp_path / "scan.json")
    assert scan.breakdown["spectrum"].value == pytest.approx(51.5, abs=0.05)
    for result, bias in zip(stored := Calibration.load(tmp_path / "scan.json"), (53, 54, 55), strict=True):
        assert_right(result, 16 * (bias - 51.5))
    assert stored[0].plot().axes[0].get_ylabel() == "Rate [Hz]"
    report.write_report(scan, tmp_path / "scan.html")
    stored.save(tmp_path / "table.root")
    assert compare([calibrate(tmp_path / f"{bias}V.txt", kind="staircase") for bias in (53, 54)]).changed
    with pytest.raises(DataError, match="no PDF"):
        stored[0].sweights([200.0])
