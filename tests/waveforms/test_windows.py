"""From traces with light to a gain, with no hints."""

import re

import numpy as np
import pytest

from zfit_sipm import ReadError, bias_scan, calibrate, fit, read_spectra, simulate
from zfit_sipm.files import write_tree
from zfit_sipm.io import inspect_file
from zfit_sipm.plot import plot_traces
from zfit_sipm.waveforms.recognition import are_traces

from .traces import CROSSTALK, NOISE, TAU, avalanches, dark, lit, pulse

T = np.arange(160)
SHAPE = pulse(T - 50)
BY_EYE = SHAPE[50:75].sum() / (NOISE * np.sqrt(25 + 25**2 / 48))


def saved(folder, traces, name="w.npy"):
    np.save(folder / name, traces)
    return folder / name


def assert_recovered(result, light=1.5):
    assert result.valid
    for name, true in {"mean_pe": light, "crosstalk": CROSSTALK}.items():
        assert name not in result.doubts
        assert abs(result.values[name] - true) < 4 * result.errors[name], result


def window_of(notes):
    return tuple(map(int, re.search(r"--window (\d+) (\d+)", " ".join(notes)).groups()))


FAULTS = {
    "wandering baseline": lambda traces: traces + np.random.default_rng(1).normal(0, 10, (len(traces), 1)),
    "pick-up": lambda traces: traces + 40 * np.sin(1.1 * T),
    "spike": lambda traces: traces + 300 * (T == 130),
    "time stamp": lambda traces: np.column_stack([1e9 + 1e3 * np.arange(len(traces)), traces]),
    "negative": lambda traces: np.rint(8000 - traces).astype("u2"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_light_comes_back_with_sharp_peaks(tmp_path, fault):
    (result,) = calibrate(saved(tmp_path, FAULTS[fault](lit(0, SHAPE))))
    assert_recovered(result)
    assert result.derived["gain_over_noise"] > 0.9 * BY_EYE


def test_the_share_of_the_charge_is_true(tmp_path):
    (result,) = calibrate(saved(tmp_path, lit(0, SHAPE)))
    said = int(re.search(r"holds (\d+) %", " ".join(result.notes))[1])
    assert said == pytest.approx(100 * result.values["gain"] / SHAPE.sum(), abs=3)
    assert said >= 60
    assert plot_traces({"a": result.traces}).axes[0].get_xlabel() == "Sample"


def test_channels_are_not_taken_for_samples():
    rng = np.random.default_rng(0)
    pedestals, light = rng.uniform(100, 300, 64), rng.gamma(2, 5, (2000, 1))
    alone = simulate.charges(2000 * 64, simulate.TYPICAL, seed=0).reshape(-1, 64)
    assert not are_traces(alone + pedestals)
    assert not are_traces(alone + rng.normal(0, 200, (2000, 1)))
    assert not are_traces(pedestals + rng.poisson(light * rng.uniform(0.5, 2, 64)) * 30)
    assert not are_traces(pedestals + rng.normal(0, 3, (2000, 64)) + rng.poisson(light * (abs(T[:64] - 20) < 2)) * 30)
    assert are_traces(lit(0, SHAPE[40:80], light=0.05))


def test_a_given_window_keeps_its_meaning(tmp_path):
    traces = FAULTS["wandering baseline"](lit(0, SHAPE))
    (found,) = read_spectra(saved(tmp_path, traces), window=(50, 75)).values()
    assert np.array_equal(found.values(), np.histogram(traces[:, 50:75].sum(axis=1), found.axes[0].edges)[0])
    assert re.search(r"--baseline \d+ 4\d would make", " ".join(found.metadata["notes"]))


def test_each_channel_follows_its_own_delay(tmp_path):
    delays = (50, 53, 30, 100)
    channels = [lit(delay, pulse(T - delay)) for delay in delays] + [lit(0, SHAPE, light=0)]
    write_tree(tmp_path / "w.root", "t", {"wave": np.stack(channels, axis=1).astype("f4")})
    *results, dead = calibrate(tmp_path / "w.root", jobs=1, chunk_entries=700)
    windows = np.array([window_of(result.notes) for result in results]) - np.array(delays)[:, None]
    assert (windows == windows[0]).all()
    assert np.ptp([result.values["gain"] for result in results]) < 0.005 * results[0].values["gain"]
    assert "pedestal_only" in dead.flags


def test_all_files_of_a_scan_share_one_window(tmp_path):
    for volts in (50, 52, 54, 58):  # noise that is slow would favour a short window only where the pulses are small
        slow = np.cumsum(np.random.default_rng(volts).normal(0, 3 / (volts - 49), (6000, 160)), axis=1) / 8
        saved(tmp_path, lit(volts, (volts - 50) / 3 * SHAPE) + slow, f"{volts}V.npy")
    scan = bias_scan(str(tmp_path / "*V.npy"), jobs=1)
    assert len({window_of(result.notes) for result in scan.calibration}) == 1
    assert scan.breakdown["spectrum"].value == pytest.approx(50, abs=0.03)


def test_a_self_trigger_does_not_bend_the_comb(tmp_path):
    rng = np.random.default_rng(0)
    size = avalanches(rng, np.ones(8000, int))[:, None]
    slow = np.exp(-0.5 * ((T - 58 - 6 * np.log(size)) / 7) ** 2)  # a larger pulse crosses the threshold earlier
    (result,) = calibrate(saved(tmp_path, 30 * size * slow + rng.normal(0, 1, slow.shape)))
    start, stop = window_of(result.notes)
    assert result.values["gain"] == pytest.approx(30 * slow[size[:, 0] == 1][0, start:stop].sum(), rel=0.04)


def test_the_dark_count_rate_needs_no_gate(tmp_path):
    rate = 2e-3
    traces = (
        lit(0, SHAPE, events=40_000) + dark(1, 40_000, 160, rate) + np.random.default_rng(2).normal(0, 5, (40_000, 1))
    )
    (spectrum,) = read_spectra(saved(tmp_path, traces), sample_time=2).values()
    assert f"decay in {2 * TAU:.0f}" in " ".join(spectrum.metadata["notes"]).replace("19.", "20")
    assert spectrum.metadata["disturbed"] > 0
    result = fit(spectrum)
    assert_recovered(result)
    assert result.derived["dark_count_rate"] == pytest.approx(rate / 2e-9, rel=0.1)
    assert result.values["mean_dark"] / result.gate.window == pytest.approx(rate / 2, rel=0.15)
    (spectrum,) = read_spectra(tmp_path / "w.npy", sample_time=2, window=(50, 90), baseline=(20, 48)).values()
    assert "dark_count_rate" not in fit(spectrum).derived


def test_traces_without_a_pulse_raise_a_question(tmp_path):
    path = saved(tmp_path, lit(0, np.zeros(2000), events=200) + dark(0, 200, 2000, 1e-3))
    with pytest.raises(ReadError, match="--kind pulses"):
        read_spectra(path)
    assert inspect_file(path).commands[0].endswith("--kind pulses")


@pytest.mark.parametrize("seed", range(3))
def test_a_baseline_tells_faint_light_from_a_self_trigger(seed, tmp_path):
    traces = np.rint(lit(seed, SHAPE, light=CROSSTALK, events=15_000))
    assert_recovered(calibrate(saved(tmp_path, traces))[0], CROSSTALK)


def assert_holds(result, shape):
    assert result.values["gain"] == pytest.approx(shape[slice(*result.integration["window"])].sum(), rel=0.02)


def test_heights_come_from_traces(tmp_path):
    (result,) = calibrate(saved(tmp_path, lit(0, 2 * SHAPE, events=10_000)), signal="height", sample_time=1)
    assert_recovered(result)
    assert result.values["gain"] == pytest.approx(2 * SHAPE.max(), rel=0.03)
    assert result.derived["pulse_decay_time"] == pytest.approx(TAU, rel=0.1)


def test_the_window_lies_on_one_flash_of_a_train(tmp_path):
    shapes = [pulse(np.arange(300) - start, 4.0) for start in (40, 120, 200)]
    (result,) = calibrate(saved(tmp_path, 2 * sum(lit(seed, one) for seed, one in enumerate(shapes))))
    assert_recovered(result)
    assert_holds(result, 2 * sum(shapes))


def test_unlike_shapes_get_their_own_windows(tmp_path):
    shapes = [-2 * pulse(T - 50, 3.0), pulse(T - 50, 25.0)]
    write_tree(tmp_path / "w.root", "t", {"wave": np.stack([lit(*pair) for pair in enumerate(shapes)], axis=1)})
    for result, shape in zip(calibrate(tmp_path / "w.root"), shapes, strict=True):
        assert_holds(result, np.abs(shape))
        assert result.values["gain"] > 0.55 * np.abs(shape).sum()


def test_faint_light_is_found_under_larger_pick_up(tmp_path):
    ringing = 10 * np.exp(-np.abs(T - 44) / 25) * np.sin(0.9 * T) * (T > 44)
    (result,) = calibrate(saved(tmp_path, ringing - lit(0, SHAPE, light=0.03, events=20_000)))
    assert result.integration["polarity"] == -1
    assert_holds(result, SHAPE)


def test_junk_in_the_edge_samples_is_no_channel(tmp_path):
    traces = lit(0, SHAPE)
    traces[:, [0, 1, -2, -1]] += np.random.default_rng(0).normal(300, 100, (len(traces), 1))
    (result,) = calibrate(saved(tmp_path, traces))
    assert_recovered(result)


def test_a_pulse_in_every_trace_is_a_self_trigger(tmp_path):
    rng = np.random.default_rng(0)
    fired = avalanches(rng, 1 + (rng.random(1500) < 0.07) * rng.geometric(0.25, 1500))
    (result,) = calibrate(saved(tmp_path, np.outer(fired, SHAPE) + rng.normal(0, NOISE, (1500, len(T)))))
    assert "pedestal" not in result.doubts
    assert abs(result.values["pedestal"]) < 0.05 * result.values["gain"]
    assert_holds(result, SHAPE)


@pytest.mark.parametrize("stored", [lambda x: (150 - x).astype("i2"), lambda x: 3939.0 + x, lambda x: -0.4 - 1e-3 * x])
def test_clipping_is_found_at_any_level(tmp_path, stored):
    codes = np.rint(lit(0, SHAPE, light=2.5))
    for room in (150, np.inf):
        path = saved(tmp_path, stored(np.minimum(codes, room)))
        (spectrum,) = read_spectra(path, window=(50, 90), baseline=(0, 45)).values()
        assert spectrum.metadata["saturated"] == np.sum(codes.max(axis=1) >= room)
