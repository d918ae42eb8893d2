"""Records without light."""

import numpy as np
import pytest

from zfit_sipm import Calibration, calibrate, read_spectra
from zfit_sipm.plot import plot_traces
from zfit_sipm.waveforms.finder import Finder

from .test_windows import saved
from .traces import CROSSTALK, dark, noisy, pulse


def measured(folder, traces, **options):
    (result,) = calibrate(saved(folder, traces.astype("f4")), kind="pulses", **options)
    return result


def assert_near(result, truth, share=0.0):
    values, errors = result.values | result.derived, result.errors | result.derived_errors
    assert result.valid
    for name, true in truth.items():
        assert name not in result.doubts
        assert abs(values[name] - true) < max(3.5 * errors[name], share * true), (name, result)
        assert errors[name] < 0.25 * true


def test_pulses_are_found_on_tails_and_overshoots():
    t = np.arange(3000)
    finder = Finder.for_records(noisy(dark(0, 100, 3000, 1e-3, overshoot=0.1)), None)
    times, sizes = np.array([500.3, 512.8, 560.1, 1500.5, 1515.0, 1531.7]), np.array([3, 1, 1, 1, 0.5, 2])
    record = sizes @ (pulse(t - times[:, None]) - 0.1 * pulse(t - times[:, None], 60.0))
    found = finder(noisy(record[None]))
    np.testing.assert_allclose(np.diff(found.time), np.diff(times), atol=1)
    np.testing.assert_allclose(3 * found.charge / found.charge[0], sizes, atol=0.15)


@pytest.mark.parametrize(("records", "samples", "rate", "trigger"), [(300, 8000, 4e-3, None), (4000, 1000, 1e-3, 400)])
def test_neither_dead_time_nor_trigger_bias_the_rate(tmp_path, records, samples, rate, trigger):
    result = measured(tmp_path, -noisy(dark(1, records, samples, rate, trigger=trigger)), sample_time=4)
    assert_near(result, {"dark_count_rate": rate / 4e-9, "gain": pulse(np.arange(50)).sum()}, share=0.02)
    assert result.values["crosstalk"] == pytest.approx(CROSSTALK, abs=0.025)
    assert not result.derived.keys() & {"afterpulse_time", "recovery_time"}
    assert "afterpulse" not in result.limits


def test_afterpulses_and_recovery(tmp_path):
    traces = noisy(dark(2, 500, 20_000, 1e-3, afterpulse=0.12, lifetime=30, recovery=25))
    result = measured(tmp_path, traces, sample_time=2, output=tmp_path / "c.json")
    truth = {"afterpulse_probability": 0.12, "afterpulse_time": 60, "recovery_time": 50, "dark_count_rate": 5e5}
    assert_near(result, truth | {"afterpulse_shape_by_time": 25 / 30}, share=0.05)
    (stored,) = Calibration.load(tmp_path / "c.json")
    assert stored.derived == result.derived
    assert plot_traces({"a": stored.traces}).axes[0].get_xlabel().endswith("[ns]")


def test_a_few_pulses_give_a_gain_but_no_rate_without_a_sample_time(tmp_path):
    result = measured(tmp_path, noisy(dark(3, 40, 3000, 1e-3)))
    assert_near(result, {"gain": pulse(np.arange(50)).sum()}, share=0.03)
    assert "dark_count_rate" not in result.derived
    assert "--sample-time" in repr(result)


def test_pulses_in_the_noise_give_no_trusted_rate(tmp_path):
    result = measured(tmp_path, noisy(0.3 * dark(4, 300, 8000, 2e-3)), sample_time=1)
    assert not result.valid or result.doubts["dark_count_rate"] == "missed_pulses"
    (empty,) = read_spectra(saved(tmp_path, noisy(np.zeros((50, 2000)))), kind="pulses").values()
    assert (empty.sum(), empty.metadata["notes"][-1]) == (0, "No pulses stand out of the noise of these records.")
