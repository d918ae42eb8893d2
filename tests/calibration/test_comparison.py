import copy

import numpy as np
import pytest

from zfit_sipm import Calibration, DataError, ParameterError, calibrate, compare

from .sensors import drawn


@pytest.fixture(scope="module")
def template():
    return calibrate([drawn(np.random.default_rng(0))], model="M1")[0]


def run_of(template, gains, rng, file="run.root", error=0.002):
    """Results with these true gains and Gaussian errors; NaN is a dead channel."""
    results = []
    for channel, gain in enumerate(gains):
        results.append(one := copy.copy(template))
        one.file, one.channel, one.flags = file, f"q[{channel}]", ["pedestal_only"] * bool(np.isnan(gain))
        one.values, one.errors = one.values | {"gain": gain * rng.normal(1, error)}, one.errors | {"gain": error * gain}
    return Calibration(results)


def test_two_per_cent_in_one_of_many_fitted_channels():
    rng = np.random.default_rng(1)
    gains, change = rng.normal(60, 4, 100), np.where(np.arange(100) == 41, 1.02, 1) * 0.97
    runs = [{f"q[{n}]": drawn(rng, 5000, gain=gain) for n, gain in enumerate(own)} for own in (gains, gains * change)]
    found = compare([calibrate(run, model="M1", jobs=1) for run in runs])
    assert "q[41]" in found.changed
    assert len(found.changed) <= 2
    assert found.shifts["gain"][0].value == pytest.approx(np.log(0.97), abs=3 * found.shifts["gain"][0].error)


@pytest.mark.parametrize("scatter", [0.0, 0.01])
def test_no_alarms_from_errors_or_from_ordinary_scatter(template, scatter):
    rng, gains = np.random.default_rng(2), np.full(1000, 60.0)
    later = gains * rng.normal(1.02, scatter, 1000)
    later[5] *= 1.08
    assert compare([run_of(template, own, rng, error=0.004) for own in (gains, later)]).changed == ["q[5]"]


def test_deaths_returns_and_trends(template):
    rng, gains = np.random.default_rng(3), np.full((8, 20), 60.0) * 0.99 ** np.arange(8)[:, None]
    gains[3:5, 2], gains[:, 7] = np.nan, gains[:, 7] * 1.003 ** np.arange(8)
    gains[5:, 2] *= 1.05
    runs = [run_of(template, own, rng, f"run{at}.root") for at, own in enumerate(gains)]
    del runs[-1].results[-1]
    found = compare(runs)
    assert [(move.channel, move.since, move.until, move.is_trend) for move in found.moves] == [
        ("q[2]", 2, 5, False),
        ("q[7]", 0, 7, True),
    ]
    assert (found.died, found.recovered) == ([("q[2]", 3, ("pedestal_only",))], [("q[2]", 5, ())])
    assert found.missing == [("q[19]", 7, ())]


def test_boards_are_matched_by_their_files(template):
    rng = np.random.default_rng(4)

    def run(number, order):
        boards = [run_of(template, [40.0 + 20 * board] * 4, rng, f"run{number}_board{board}.root") for board in order]
        return Calibration([result for board in boards for result in board])

    found = compare([run(7, (0, 1)), run(8, (1, 0))])
    assert (len(found.channels), found.changed) == (8, [])


def test_a_single_channel_is_judged_by_itself(template):
    rng = np.random.default_rng(5)
    assert compare([run_of(template, [gain], rng) for gain in (60.0, 63.0)]).changed == ["q[0]"]


def test_refusals(template):
    ours, other = run_of(template, [60.0] * 2, np.random.default_rng(6)), Calibration([template])
    with pytest.raises(ParameterError, match="at least two"):
        compare([ours])
    with pytest.raises(DataError, match="no channel in common"):
        compare([ours, other])


def test_half_of_the_channels_move_together(template):
    rng, gains = np.random.default_rng(7), np.linspace(50, 70, 12)
    found = compare([run_of(template, own, rng) for own in (gains, gains * np.repeat([1, 0.9], 6))])
    assert found.changed == [f"q[{number}]" for number in range(6, 12)]
    assert abs(found.shifts["gain"][0].value) < 0.005
    assert "moved together, by -10" in found.notes[0] or "moved together, by -9.9" in found.notes[0]


def test_a_board_moves_by_less_than_each_channel_shows(template):
    rng, runs = np.random.default_rng(8), []
    for change in (1, 1.02):
        runs.append(run_of(template, 60 * np.repeat([1, 1, change, 1], 32), rng, error=0.006))
        for at, result in enumerate(runs[-1]):
            result.channel = f"mac={at // 32}/q[{at % 32}]"
    found = compare(runs)
    assert ["board mac=2/q moved together" in note for note in found.notes] == [True]
    assert len(found.changed) > 24
    assert all(name.startswith("mac=2/") for name in found.changed)


def test_swapped_cables_are_named(template):
    rng, gains = np.random.default_rng(9), 50 + 3.0 * np.arange(8)
    (note,) = compare([run_of(template, own, rng) for own in (gains, gains[[0, 1, 5, 3, 4, 2, 6, 7]])]).notes
    assert "q[2] and q[5]" in note
    assert "swapped" in note


def test_options_are_compared_by_their_meaning(template):
    runs = [run_of(template, [60.0] * 3, np.random.default_rng(0)) for _ in range(2)]
    runs[0].options, runs[1].options = {"cut": "a>1&&b", "branch": "q"}, {"cut": "(a > 1) and b", "model": "auto"}
    assert not compare(runs).notes
    runs[1].options["cut"] = "a > 2 && b"
    assert "'cut'" in compare(runs).notes[0]
