"""A gain or a pedestal that moves during the run."""

import re

import numpy as np
import pytest

from zfit_sipm import fit, read_spectra, simulate
from zfit_sipm.files import write_tree
from zfit_sipm.fitting.verdict.stability import gain_step

EVENTS = 40_000
SENSOR = simulate.TYPICAL | {"pedestal": 0.0}
LATE, PROGRESS = np.arange(EVENTS) > 0.6 * EVENTS, np.linspace(0, 1, EVENTS)


@pytest.fixture(scope="module")
def charges():
    return simulate.charges(EVENTS, SENSOR, seed=0)


@pytest.mark.parametrize("factor", [1 - 0.1 * LATE, 1 + 0.2 * LATE, 1 + 0.05 * PROGRESS])
def test_a_gain_that_moves_far_is_not_valid(charges, factor):
    found = fit(300 - charges * factor)
    assert not found.valid
    assert {"unstable", "comb_moved"} <= set(found.flags)
    assert found.slices["gain"][-1] / found.slices["gain"][0] == pytest.approx(factor[-2500] / factor[2500], abs=0.015)


def test_a_small_move_is_flagged_and_shown(charges, tmp_path):
    write_tree(tmp_path / "run.root", "tree", {"q": charges * (1 + 0.02 * LATE) + 6 * LATE})
    found = fit(read_spectra(tmp_path / "run.root", chunk_entries=3001)["q"])
    assert found.valid
    assert found.doubts["pedestal"] == "unstable"
    assert float(re.search(r"the gain moves by (\S+) %", repr(found))[1]) == pytest.approx(2, abs=0.5)
    assert found.plot().axes[2].get_xlabel().startswith("Progress")


def test_a_pedestal_that_steps_by_half_a_gain_makes_no_finer_comb(charges):
    assert not fit(charges + 30 * LATE).valid


def test_changing_light_and_sorted_events_are_no_drift(charges):
    brighter = simulate.charges(EVENTS, SENSOR | {"mean_pe": 5.0}, seed=1)
    for events in (charges, np.sort(charges), np.where(LATE, brighter, charges)):
        found = fit(events)
        assert found.valid
        assert "unstable" not in found.flags


def test_a_step_that_smears_a_bright_comb():
    bright = simulate.charges(12_000, SENSOR | {"mean_pe": 14.0, "afterpulse": 0.0, "mean_dark": 0.0}, seed=2)
    assert gain_step(bright, 60) == 0
    assert gain_step(bright * np.repeat([1, 0.9], 6000), 57) == pytest.approx(0.105, abs=0.01)
    assert not fit(bright * np.repeat([1, 0.9], 6000)).valid


def test_a_step_under_faint_light_shows_between_the_two_parts_of_the_run():
    faint = simulate.charges(12_000, SENSOR | {"mean_pe": 0.4, "pedestal_sigma": 7.5, "gain_sigma": 4.0}, seed=2)
    assert "comb_moved" in fit(faint * np.repeat([1, 0.935], 6000)).flags
