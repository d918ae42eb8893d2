"""Spectra that are cut, clipped, mixed or lit otherwise: each number must be right or doubted."""

import numpy as np
import pytest

from benchmarks.field_spectra import GATE, make_field_spectrum
from zfit_sipm import ParameterError, fit, fit_joint, simulate
from zfit_sipm.model import Spectrum

from ..reference import assert_recovers

SENSOR = {"pedestal": 0.0, "pedestal_sigma": 6.0, "gain": 80.0, "gain_sigma": 3.0, "crosstalk": 0.14}
OFFSET = {"pedestal": 431.0}


def charges(size=100_000, seed=0, options=None, **values):
    return simulate.charges(size, SENSOR | values, seed=seed, **options or {})


def assert_right_or_doubted(found, truth):
    assert_recovers(found, truth, [name for name in truth if name in found.values and name not in found.doubts])
    assert "gain" not in found.doubts


@pytest.mark.parametrize(
    ("name", "light", "options"),
    [
        ("M1+empty", {"mean_pe": 3.5, "empty_fraction": 0.04}, {}),
        ("M1+empty", {"mean_pe": 11.0, "empty_fraction": 0.5}, {}),
        ("M1+empty+landau", {"landau_mpv": 10.0, "landau_width": 1.0, "empty_fraction": 0.4}, {}),
        ("M1", {"mean_pe": 12.0}, {"cells": 100}),
    ],
)
def test_auto_finds_the_law_of_the_light(name, light, options):
    data = charges(200_000, options=options, **OFFSET, **light)
    found = fit(data, **options)
    assert (found.model, found.doubts) == (name, {})
    assert_recovers(found, SENSOR | OFFSET | light)
    assert fit(data, model=name, **options).values == pytest.approx(found.values, rel=0.01)


def test_thermal_light_is_not_taken_for_crosstalk():
    light = {"mean_pe": 3.0, "light_spread": 1.0}
    found = fit(charges(200_000, **OFFSET, **light))
    assert found.model == "M1+jitter"
    assert_right_or_doubted(found, SENSOR | OFFSET | light)


def test_a_pedestal_that_may_be_cut_away_is_doubted_until_the_user_says():
    lit = charges(50_000, mean_pe=1.4)
    kept, truth = lit[lit > 40], SENSOR | {"mean_pe": 1.4}
    found = fit(kept)
    assert found.doubts["mean_pe"] == found.doubts["crosstalk_probability"] == "uncertain_numbering"
    assert_right_or_doubted(found, truth)
    told = fit(kept, trigger="threshold", fixed={"pedestal": 0.0})
    assert (told.model, told.doubts) == ("M1+threshold", {})
    assert_recovers(told, truth, ["gain", "mean_pe", "crosstalk"])
    assert not fit(lit + 80, trigger="external").doubts
    assert "mean_pe" in fit(kept, model="M1").doubts


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_soft_threshold_is_fitted(polarity):
    truth = SENSOR | {"mean_pe": 2.0, "threshold": 90.0 * polarity, "threshold_width": 12.0}
    found = fit(simulate.charges(150_000, truth, seed=1, polarity=polarity))
    assert found.model == "M1+threshold"
    assert_recovers(found, truth)


def test_the_user_can_name_a_self_trigger_with_an_offset():
    found = fit(charges(options={"self_triggered": True}, **OFFSET), trigger="self")
    assert (found.model, found.doubts) == ("M1+self_triggered", {})
    assert_recovers(found, SENSOR | OFFSET)


@pytest.mark.parametrize(
    "spoil", [lambda q: np.maximum(q, 15), lambda q: np.where(q < 40, 0, q), lambda q: -np.maximum(q, 15)]
)
def test_a_clipped_pedestal_is_one_bin(spoil):
    found = fit(np.rint(spoil(charges(mean_pe=0.7))))
    assert (found.flags, found.doubts) == (["clipped"], {})
    assert_recovers(found, SENSOR | {"mean_pe": 0.7}, ["pedestal", "gain", "mean_pe", "crosstalk"])


def test_a_histogram_that_ends_early_is_not_read_backwards():
    found = fit(np.histogram(charges(mean_pe=3.6, **OFFSET), np.arange(390, 715)))
    assert found.polarity == 1
    assert_recovers(found, SENSOR | OFFSET | {"mean_pe": 3.6})


@pytest.mark.parametrize("start", [{"pedestal": 351.0}, {"gain": 40.0}, {"gain": 161.0, "mean_pe": 9.0}])
def test_a_start_value_is_only_a_start(start):
    assert_recovers(fit(charges(20_000, mean_pe=1.2, **OFFSET), start=start), SENSOR | OFFSET | {"mean_pe": 1.2})


@pytest.mark.parametrize("share", [0.25, 0.7])
def test_two_levels_of_a_baseline_are_no_comb(share):
    rng = np.random.default_rng(0)
    found = fit(rng.normal(500 + 90 * (rng.random(8000) < share), 5))
    assert (found.valid, found.doubts["gain"]) == (False, "missing_peak")


def test_a_gain_at_its_bound_is_not_valid():
    found = fit(charges(20_000, mean_pe=1.2), bounds={"gain": (83, 120)})
    assert (found.valid, found.doubts["gain"]) == (False, "gain_at_bound")


def test_the_assumption_of_steady_light_has_the_right_size():
    found = fit(charges(1_000_000, mean_pe=5.0, light_spread=0.1, **OFFSET), model="M1")
    (sentence,) = (text for text in found.assumptions if text.startswith("steady light; a jitter of 10 %"))
    assert found.values["crosstalk"] - float(sentence.split()[-1]) == pytest.approx(0.14, abs=0.003)


def test_a_missed_shape_widens_the_errors():
    rng = np.random.default_rng(0)
    skewed = charges(400_000, mean_pe=1.5, **OFFSET) + rng.uniform(-12, 12, 400_000)
    free = fit(skewed)
    assert free.errors["gain"] > 1.5 * fit(skewed, model=free.model).errors["gain"] or free.model == "comb"
    assert free.values["gain"] == pytest.approx(80, abs=3 * free.errors["gain"])


def test_two_light_levels_tell_jitter_from_crosstalk():
    levels = {"faint": 0.5, "bright": 4.0}
    joint = fit_joint(
        {label: charges(150_000, mean_pe=light, light_spread=0.25, **OFFSET) for label, light in levels.items()}
    )
    assert (joint.doubts, joint["bright"].model) == ({}, "M1+jitter")
    assert_recovers(joint["bright"], SENSOR | OFFSET | {"mean_pe": 4.0, "light_spread": 0.25})
    assert joint.errors["crosstalk"] < 0.004


@pytest.mark.parametrize(("gain", "valid"), [(80.0, True), (81.5, True), (84.0, False)])
def test_a_joint_fit_needs_one_gain(gain, valid):
    joint = fit_joint([charges(8000, mean_pe=1.3), charges(8000, seed=1, mean_pe=1.3, gain=gain)])
    assert (joint.valid, "different_gains" in joint.flags) == (valid, not valid)


def test_a_fit_repeats_exactly_even_when_its_work_runs_out():
    rng = np.random.default_rng(0)
    data = simulate.charges(50_000, SENSOR, seed=rng, photoelectrons=rng.poisson(rng.choice([1, 9, 30], 50_000)))
    first, second = fit(data), fit(data)
    assert (first.model, first.values, first.bic) == ("comb", second.values, second.bic)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"trigger": "led"}, "'external', 'self', 'threshold'"),
        ({"trigger": "self", "model": "M2"}, "not for the trigger"),
        ({"trigger": "self", "fixed": {"mean_pe": 1}}, "no parameter mean_pe"),
        ({"model": "M1+jitter+landau"}, "exclude each other"),
        ({"cells": 0}, "data sheet"),
    ],
)
def test_refuses_contradictions(options, reason):
    with pytest.raises(ParameterError, match=reason):
        fit([1.0, 2.0], **options)


def test_a_rare_second_baseline_is_no_faint_light():
    rng = np.random.default_rng(1)
    assert "missing_peak" in fit(rng.normal(200, 4, 7000) + 60 * (rng.random(7000) < 0.025)).flags


@pytest.mark.parametrize(("light", "level"), [(0.65, 40.0), (1.5, 120.0)])
def test_a_soft_threshold_does_not_turn_a_blurred_peak_into_the_pedestal(light, level):
    truth = SENSOR | {"pedestal_sigma": 14.0, "mean_pe": light, "crosstalk": 0.22}
    found = fit(simulate.charges(60_000, truth | {"threshold": level, "threshold_width": 5.0}, seed=0))
    assert_right_or_doubted(found, truth)


def test_a_soft_threshold_lets_some_empty_triggers_through():
    truth = SENSOR | {"pedestal_sigma": 10.0, "mean_pe": 8.0}
    found = fit(charges(**truth, empty_fraction=0.25, threshold=42.0, threshold_width=18.0))
    assert found.model == "M1+empty+threshold"
    assert_recovers(found, truth)


def test_a_lower_baseline_is_no_threshold():
    truth = SENSOR | OFFSET | {"pedestal_sigma": 14.0, "mean_pe": 0.9, "crosstalk": 0.26, "afterpulse": 0.15}
    truth |= {"afterpulse_shape": 1.7, "mean_dark": 0.5, "gain_sigma": 6.0}
    lit = charges(60_000, options={"dark_clusters": True}, **truth)
    found = fit(lit - 38 * (np.random.default_rng(0).random(len(lit)) < 0.11))
    assert "threshold" not in found.flags
    assert_right_or_doubted(found, truth)


@pytest.mark.parametrize("spoil", [lambda q: q[q > 40], lambda q: np.where(q > 40, q, 0)])
def test_without_the_pedestal_broad_noise_may_pass_for_dark_pulses(spoil):
    truth = SENSOR | {"pedestal_sigma": 4.0, "mean_pe": 0.7, "mean_dark": 0.45}
    lit, rng = charges(90_000, options={"dark_clusters": True}, **truth), np.random.default_rng(0)
    lit += rng.normal(0, 40, len(lit)) * (rng.random(len(lit)) < 0.08)
    assert_right_or_doubted(fit(spoil(lit)), truth)


def test_very_many_events_are_numbered_before_effects_are_piled_up():
    truth = SENSOR | OFFSET | {"mean_pe": 14.7, "crosstalk": 0.04, "gain_sigma": 5.8, "pedestal_sigma": 4.2}
    truth |= {"afterpulse": 0.07, "afterpulse_shape": 2.8}
    edges = np.arange(250.0, 4400)
    found = fit((np.random.default_rng(0).poisson(5e7 * Spectrum(truth).bin_probabilities(edges)), edges))
    assert (found.model, found.doubts) == ("M2", {})
    assert_recovers(found, truth)


def test_empty_triggers_that_win_narrowly_only_widen_the_error():
    data = charges(10_000, mean_pe=1.5, empty_fraction=0.045, **OFFSET)
    found, plain = fit(data), fit(data, model="M1")
    assert 0 < plain.bic["M1"] - fit(data, model="M1+empty").bic["M1+empty"] < 6
    assert (found.model, found.doubts) == ("M1", {})
    assert 1.5 - found.values["mean_pe"] > 4 * plain.errors["mean_pe"]
    assert found.values["mean_pe"] == pytest.approx(1.5, abs=2 * found.errors["mean_pe"])


def test_a_tall_first_peak_is_not_renumbered_before_the_law_of_the_light_is_known():
    light = {"mean_pe": 8.0, "light_spread": 1.0, "pedestal_sigma": 4.3, "gain_sigma": 2.5, "crosstalk": 0.16}
    found = fit(charges(**OFFSET, **light))
    assert found.model == "M1+jitter"
    assert_recovers(found, OFFSET)


@pytest.mark.parametrize("seed", range(3))
def test_light_as_faint_as_the_crosstalk_on_two_baselines_is_no_sure_self_trigger(seed):
    truth = SENSOR | OFFSET | {"pedestal_sigma": 4.4, "gain_sigma": 2.4, "mean_pe": 0.2, "crosstalk": 0.2}
    lower = np.random.default_rng(seed).random(20_000) < 0.1
    assert_right_or_doubted(fit(charges(20_000, seed + 10, **truth) - 32 * lower), truth)


def test_a_soft_threshold_can_take_the_empty_triggers_and_leave_their_dark_pulses():
    data, truth, _ = make_field_spectrum(21459)
    assert_right_or_doubted(fit(data, gate=GATE), {name: truth[name] for name in (*SENSOR, "mean_pe")})


def test_the_rest_of_a_trimmed_peak_is_no_second_baseline():
    truth = SENSOR | {"pedestal_sigma": 15.5, "mean_pe": 0.44, "crosstalk": 0.08}
    for seed in range(3):
        assert_right_or_doubted(fit(charges(9000, seed, **truth, threshold=118.0, threshold_width=6.0)), truth)
