"""Effects of real sensors and readouts, spectra that the model did not make, and the table behind a verdict."""

import pickle

import numpy as np
import pytest

from benchmarks import impostors, microcells, reliability, strangers
from zfit_sipm import Calibration, IgnoredOptionWarning, ParameterError, calibrate, fit, fit_joint, simulate

from ..reference import assert_recovers

SENSOR = {"pedestal": 300.0, "pedestal_sigma": 6.0, "gain": 80.0, "gain_sigma": 3.0, "mean_pe": 2.0, "crosstalk": 0.1}
NOISY = SENSOR | {"mean_pe": 1.0, "mean_dark": 1.0, "undershoot": 0.5, "undershoot_size": 0.3}


def coupled(light, seed, events=60_000):
    return simulate.charges(events, NOISY | {"mean_pe": light}, seed=seed, dark_clusters=True)


@pytest.mark.parametrize(
    ("name", "changes", "options"),
    [
        ("M1+neighbours", {"crosstalk": 0.4, "mean_pe": 0.7}, {"neighbours": 4}),
        ("M1+height", {"zero_offset": 9.0, "zero_sigma": 4.0}, {}),
        (
            "M1+self_triggered+empty",
            {"mean_pe": None, "empty_fraction": 0.2, "crosstalk": 0.25},
            {"self_triggered": True},
        ),
    ],
)
def test_auto_finds_the_effect(name, changes, options):
    truth = {name: value for name, value in (SENSOR | changes).items() if value is not None}
    found = fit(simulate.charges(400_000, truth, seed=0, **options))
    assert found.model == name
    assert_recovers(found, truth, truth.keys() - found.doubts.keys() | {"gain", "pedestal"})


def test_the_signal_can_be_named():
    heights = simulate.charges(50_000, SENSOR | {"zero_offset": 9.0, "zero_sigma": 4.0}, seed=0)
    assert "zero_offset" not in fit(heights, signal="charge").values
    assert fit(heights, signal="height", model="M1").model == "M1+height"
    with pytest.raises(ParameterError, match="'charge', 'height'"):
        fit(heights, signal="area")


def test_subtracted_charge_casts_doubt_on_the_light():
    found = fit(coupled(1.0, 0))
    assert_recovers(found, NOISY, ["gain"])
    assert found.doubts["mean_pe"] == "subtracted_charge"


def test_a_small_pedestal_run_gives_the_light_with_honest_errors():
    results = [fit(coupled(1.0, seed), pedestal_run=coupled(0.0, 100 + seed, 5000)) for seed in range(12)]
    assert all(one.valid and "mean_dark" not in one.values for one in results)
    for name in ("gain", "mean_pe"):
        pulls = [(one.values[name] - NOISY[name]) / one.errors[name] for one in results if name not in one.doubts]
        assert len(pulls) >= 9
        assert np.sqrt(np.mean(np.square(pulls))) < 1.6


def test_a_joint_fit_takes_a_pedestal_run():
    joint = fit_joint([coupled(1.0, 0), coupled(3.0, 1)], pedestal_run=coupled(0.0, 2))
    assert_recovers(joint["1"], NOISY | {"mean_pe": 3.0}, ["gain", "mean_pe", "crosstalk"])


def test_pedestal_runs_are_matched_by_channel_and_stored(tmp_path):
    lit = {"a": coupled(1.0, 0), "b": coupled(1.0, 1) + 500, "c": coupled(1.0, 2)}
    dark = {"b": coupled(0.0, 3) + 500, "a": coupled(0.0, 4)}
    with pytest.warns(IgnoredOptionWarning, match="pedestal run lacks 1 .*: c"):
        made = calibrate(lit, pedestal_run=dark, output=tmp_path / "c.json")
    first, second, third = Calibration.load(tmp_path / "c.json")
    assert second.options.pedestal_run.centre - first.options.pedestal_run.centre == pytest.approx(500, abs=5)
    assert (first.options, first.table, third.options.pedestal_run) == (made[0].options, made[0].table, None)
    assert_recovers(second, NOISY, ["gain", "mean_pe", "crosstalk"])
    np.testing.assert_allclose(first.expected(), made[0].expected())


def test_a_pedestal_run_excludes_dark_pulses():
    with pytest.raises(ParameterError, match="holds the noise and the dark pulses"):
        fit(coupled(1.0, 0), pedestal_run=coupled(0.0, 1), model="M4")


def test_the_table_shows_the_rival_behind_a_doubt(capsys):
    charges = simulate.charges(40_000, SENSOR | {"pedestal": 0.0, "mean_pe": 1.5}, seed=1)
    found = fit(charges[charges > 40])
    standing = [trial for trial in found.table if trial.stands]
    assert found.doubts["mean_pe"] == "uncertain_numbering"
    assert {round(trial.pedestal / 80) for trial in standing} >= {0, 1}
    assert pickle.loads(pickle.dumps(found)).table == found.table
    found.show_table()
    assert sum(line.startswith("*") for line in capsys.readouterr().out.splitlines()[:-1]) == len(standing)


def test_a_comb_measures_afterpulses_under_mixed_light():
    sensor = SENSOR | {"afterpulse": 0.12, "afterpulse_shape": 2.0}
    mixed = [simulate.charges(50_000, sensor | {"mean_pe": light}, seed=light) for light in (1, 8)]
    assert_recovers(fit(np.concatenate(mixed), model="comb"), sensor, ["gain", "gain_sigma", "afterpulse"])


@pytest.mark.parametrize("seed", range(12))
def test_microcells_give_no_wrong_number(seed):
    row = strangers.trial(seed, microcells.make_spectrum)
    assert row["wrong"] == []
    assert row["valid"] or "heights" in row["kinds"]


@pytest.mark.parametrize("seed", [8, 13, 18, 22, 36, 77, 141, 176, 223, 230, 268, 295, 343, 379, 480, 530])
def test_an_impostor_is_not_valid(seed):
    assert not fit(impostors.make_impostor(seed)[0]).valid


@pytest.mark.parametrize("seed", [40480, 40556, 41136, 41212, 41734, 40739])
def test_many_events_with_tails_a_satellite_or_a_clipped_end_keep_their_gain(seed):
    data, truth, row = (reliability.make_field_spectrum if seed % 2 else reliability.make_spectrum)(seed)
    found = fit(data, gate=reliability.GATE, **row.get("options", {}))
    assert found.valid
    assert found.values["gain"] == pytest.approx(truth["gain"], rel=0.02)


@pytest.mark.parametrize("seed", [10068, 10087, 10210, 10215, 10366, 10374])
def test_coupling_whole_afterpulses_and_eight_neighbours_give_no_wrong_number(seed):
    row = strangers.trial(seed, microcells.make_spectrum)
    assert row["valid"]
    assert not row["wrong"]


@pytest.mark.parametrize("seed", [10257, 10330, 10348, 10474, 20104, 20416])
def test_muons_uneven_codes_and_gamma_lines_are_no_comb(seed):
    assert not fit(impostors.make_impostor(seed)[0]).valid
