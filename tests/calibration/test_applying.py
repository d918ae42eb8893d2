import awkward as ak
import numpy as np
import pytest
import uproot

from zfit_sipm import ParameterError, ReadError, calibrate, simulate
from zfit_sipm.calibration import apply
from zfit_sipm.files import write_tree

from .sensors import PLAIN

EVENTS = 6000
SHARP = PLAIN | {"pedestal_sigma": 2.0, "gain_sigma": 0.5}


@pytest.fixture(scope="module")
def truth():
    """Charges and avalanches of a positive, a negative and a dead channel."""
    made = [
        simulate.events(EVENTS, SHARP, seed=1),
        simulate.events(EVENTS, SHARP | {"gain": 45.0, "pedestal": 900.0}, seed=2, polarity=-1),
        simulate.events(EVENTS, SHARP | {"mean_pe": 0.0}, seed=3),
    ]
    avalanches = np.column_stack([one.avalanches for one in made]) * [1, 1, np.nan]
    return np.column_stack([one.charge for one in made]), avalanches


@pytest.fixture(scope="module")
def calibration(truth):
    return calibrate({f"q[{number}]": truth[0][:, number] for number in (2, 0, 1)}, model="M1")


def assert_whole(found, avalanches):
    np.testing.assert_array_equal(np.rint(found), avalanches)
    assert abs(np.nanmean(found - avalanches)) < 0.005


def test_arrays(calibration, truth):
    charges, avalanches = truth
    assert_whole(calibration.to_pe(charges), avalanches)
    assert_whole(calibration.to_pe(charges[:, 1], "q[1]"), avalanches[:, 1])
    assert_whole(calibration.to_pe(charges[:, :2], [0, 1]), avalanches[:, :2])
    assert calibration.to_pe(320, 0) == pytest.approx(2, abs=0.01)
    assert np.isnan(calibration.to_pe(320, 7))
    with pytest.raises(ParameterError, match="no channel nope"):
        calibration.to_pe(charges, "nope")
    with pytest.raises(ParameterError, match="Say which"):
        calibration.to_pe(charges[:, 0])


def test_awkward_arrays(calibration):
    charges, channels = ak.Array([[320.0, 855], [], [200, 260]]), ak.Array([[0, 1], [], [2, 0]])
    for given, expected in ((channels, [2, 1, np.nan, 1]), ("q[0]", [2, 10.917, 0, 1]), (None, [2, 1, 0, 14.22])):
        found = calibration.to_pe(charges, given)
        assert ak.num(found).tolist() == [2, 0, 2]
        np.testing.assert_allclose(ak.ravel(found), expected, atol=0.02)


def test_a_doubted_pedestal_gives_nan(truth):
    calibration = calibrate([truth[0][:, 0]], model="M1")
    calibration[0].doubts["pedestal"] = "uncertain_numbering"
    assert np.isnan(calibration.to_pe([260.0])).all()


def test_a_bent_readout_is_straightened():
    made = simulate.events(30_000, SHARP | {"mean_pe": 4.0, "nonlinearity": 0.004, "nonlinearity_pivot": 4.0}, seed=4)
    assert_whole(calibrate([made.charge], model="M1+nonlinear").to_pe(made.charge), made.avalanches)


@pytest.mark.parametrize("layout", ["array", "hits", "boards", "traces"])
def test_the_friend_tree_lines_up(layout, truth, tmp_path):
    (charges, avalanches), path, options = truth, tmp_path / "run.root", {"branch": "q"}
    branches = {"q": charges}
    if layout == "hits":
        kept = ak.from_regular(np.random.default_rng(0).random(charges.shape) < 0.7)
        charges, avalanches = (ak.from_regular(array) for array in truth)
        branches, avalanches = {"q": charges[kept], "ch": ak.local_index(charges)[kept]}, avalanches[kept]
    elif layout == "boards":
        branches, avalanches = {"q": charges.ravel(), "mac": np.tile([5, 6, 7], EVENTS)}, avalanches.ravel()
        options |= {"group_by": "mac"}
    elif layout == "traces":
        shape, noise = np.append(np.zeros(30), np.exp(-np.arange(50) / 6)), np.random.default_rng(0).normal
        avalanches = avalanches[:, 0]
        branches = {"q": 500 - 40 * avalanches[:, None] * shape + noise(0, 1.5, (EVENTS, 80))}
    write_tree(path, "tree", branches | {"good": np.arange(len(branches["q"])) % 10 > 0})
    calibrate(path, model="M1", cut="good", output=tmp_path / "c.json", **options)
    applied = apply(tmp_path / "c.json", path, tmp_path / "friend.root", chunk_entries=1000)
    found = uproot.open(tmp_path / "friend.root")["pe/q_pe"].array()
    assert (len(found), len(applied.unusable)) == (len(avalanches), layout != "traces")
    assert_whole(*(ak.to_numpy(ak.ravel(array)) for array in (found, avalanches)))


def test_another_detector_is_refused(calibration, truth, tmp_path):
    write_tree(tmp_path / "run.root", "tree", {"adc": truth[0]})
    with pytest.raises(ReadError, match="none of its channels"):
        apply(calibration, tmp_path / "run.root", tmp_path / "friend.root")
    assert not (tmp_path / "friend.root").exists()
