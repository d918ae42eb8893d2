"""Records without light."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import dark_records
from zfit_sipm import Calibration, DataError, calibrate, fit, read_spectra
from zfit_sipm.plot import plot_traces
from zfit_sipm.waveforms.pulses.learning import learn
from zfit_sipm.waveforms.pulses.timing import rate_of_triggers

from .test_windows import saved
from .traces import CROSSTALK, NOISE, TAU, avalanches, dark, noisy, pulse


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
    finder = learn(noisy(dark(0, 100, 3000, 1e-3, overshoot=0.1)), None).finder
    times, sizes = np.array([500.3, 512.8, 560.1, 1500.5, 1515.0, 1531.7]), np.array([3, 1, 1, 1, 0.5, 2])
    record = sizes @ (pulse(t - times[:, None]) - 0.1 * pulse(t - times[:, None], 60.0))
    found = finder(noisy(record[None])).found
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
    record, delays = plot_traces({"a": stored.traces}).axes
    assert (record.get_xlabel(), delays.get_xlabel()[-4:]) == ("Sample", "[ns]")
    assert np.std(np.subtract(stored.traces["record"], stored.traces["fitted"])) == pytest.approx(NOISE, rel=0.2)


def test_a_lifetime_holds_for_cells_that_fire_before_they_have_recovered(tmp_path):
    traces = noisy(dark(3, 400, 20_000, 2e-3, afterpulse=0.1, lifetime=20, recovery=15, ready=True))
    result = measured(tmp_path, traces, sample_time=2)
    assert abs(result.derived["afterpulse_time"] - 40) < 2 * result.derived_errors["afterpulse_time"]
    assert "slow_afterpulse_time" not in result.derived


def test_a_few_pulses_give_a_gain_but_no_rate_without_a_sample_time(tmp_path):
    result = measured(tmp_path, noisy(dark(3, 40, 3000, 1e-3)))
    assert_near(result, {"gain": pulse(np.arange(50)).sum()}, share=0.03)
    assert "dark_count_rate" not in result.derived
    assert "--sample-time" in repr(result)


def test_pulses_in_the_noise_give_no_trusted_rate(tmp_path):
    traces = dark(4, 300, 8000, 2e-3)
    assert_near(measured(tmp_path, noisy(0.3 * traces), sample_time=1), {"dark_count_rate": 2e6})
    result = measured(tmp_path, noisy(0.12 * traces), sample_time=1)
    assert not result.valid or result.doubts["dark_count_rate"] == "missed_pulses"
    (empty,) = read_spectra(saved(tmp_path, noisy(np.zeros((50, 2000)))), kind="pulses").values()
    with pytest.raises(DataError, match=r"Fewer than 10 pulses stand .* above the noise"):
        fit(empty)


AREA, T = pulse(np.arange(50)).sum(), np.arange(8000)


def bursts(rng):
    kicks = (rng.random((150, len(T))) < 4e-4) * rng.uniform(10, 60, (150, len(T)))
    return lfilter(np.exp(-T[:100] / 12) * np.sin(0.7 * T[:100]), 1, kicks)


def showers(rng):
    photons = np.zeros((150, len(T)))
    photons[::25, 1000] = 30
    np.add.at(photons, (np.arange(0, 150, 25).repeat(80), 1000 + rng.exponential(600, 480).astype(int)), 1)
    return lfilter(pulse(T[:100]), 1, photons)


DISTURBANCES = {
    "hum": lambda rng: 6 * np.sin(0.4 * T + 7 * rng.random((150, 1))),
    "smooth noise": lambda rng: lfilter([0.3], [1, -0.98], rng.normal(0, 2, (150, len(T)))),
    "bursts": bursts,
    "showers": showers,
    "flash": lambda rng: np.outer(avalanches(rng, rng.poisson(1.0, 150)), pulse(T - 700)),
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_disturbances_move_neither_the_rate_nor_the_gain(tmp_path, name):
    traces = noisy(dark(5, 150, len(T), 1e-3)) + DISTURBANCES[name](np.random.default_rng(1))
    result = measured(tmp_path, traces, sample_time=1)
    assert_near(result, {"dark_count_rate": 1e6, "gain": AREA}, share=0.03)
    assert not result.derived.keys() & {"afterpulse_probability", "recovery_time"}
    assert result.derived["pulse_decay_time"] == pytest.approx(TAU, rel=0.1)


def test_an_echo_is_part_of_the_pulse(tmp_path):
    traces = dark(6, 150, len(T), 1e-3)
    result = measured(tmp_path, noisy(traces + 0.15 * np.roll(traces, 100, axis=1)), sample_time=1)
    assert_near(result, {"dark_count_rate": 1e6})
    assert "recovery_time" not in result.derived


def test_crowded_pulses_keep_their_charge(tmp_path):
    result = measured(tmp_path, noisy(dark(7, 60, len(T), 0.02)), sample_time=2)
    assert_near(result, {"dark_count_rate": 1e7, "gain": AREA}, share=0.03)


def test_a_baseline_that_passes_for_a_tail_gives_no_wrong_gain():
    traces, truth = dark_records.make_records(3080)  # 20 MHz of pulses that decay in 36 ns
    result = dark_records.fitted(traces)
    assert "biased_pulses" in result.flags or result.values["gain"] == pytest.approx(truth["gain"], rel=0.05)


def test_a_cold_sensor_gives_a_limit_on_the_rate(tmp_path):
    traces = dark(8, 2000, 800, 1e-8, trigger=100, afterpulse=0.15, lifetime=60, recovery=25)
    result = measured(tmp_path, np.rint(traces + 0.2 * noisy(0 * traces)), sample_time=10)
    assert_near(result, {"afterpulse_probability": 0.15, "recovery_time": 250, "gain": AREA}, share=0.05)
    assert "dark_count_rate" not in result.derived
    assert 1 < result.limits["dark_count_rate"] < 5e3


def test_the_triggers_rate_is_free_of_their_dead_time():
    rng = np.random.default_rng(0)
    rate, error = rate_of_triggers(np.cumsum(0.02 + rng.exponential(0.1, 3000)))
    assert abs(rate - 10) < 3 * error < 1
    assert rate_of_triggers(np.cumsum(rng.normal(0.1, 1e-4, 3000))) is None
