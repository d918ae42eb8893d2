import awkward as ak
import numpy as np
import pytest
import uproot

from zfit_sipm import ParameterError, ReadError, bias_scan, calibrate, simulate
from zfit_sipm.calibration import apply
from zfit_sipm.files import write_tree

from ..waveforms.traces import NOISE, pulse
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


def test_a_board_is_never_guessed(truth):
    calibration = calibrate({f"mac={5 + b}/q[{n}]": truth[0][:, b] for b in range(2) for n in range(2)}, model="M1")
    for channel in (None, [0, 1]):
        with pytest.raises(ParameterError, match="Give board="):
            calibration.to_pe([[855.0, 810.0]], channel)
    np.testing.assert_allclose(calibration.to_pe([[855.0, 810.0]], board=6), [[1, 2]], atol=0.02)
    np.testing.assert_allclose(calibration.to_pe([[260.0, 320, 855, 810]]), [[1, 2, 1, 2]], atol=0.02)


def applied_to(calibration, folder, branches, name="run.root", **options):
    write_tree(folder / name, "tree", branches)
    said = apply(calibration, folder / name, folder / "pe.root", **options)
    return said, uproot.open(folder / "pe.root")["pe/q_pe"].array()


def test_cuts_and_the_fill(truth, tmp_path):
    branches = {"q": truth[0], "good": np.arange(EVENTS) % 4 > 0}
    write_tree(tmp_path / "led_54V.root", "tree", branches)
    calibration = calibrate(tmp_path / "led_54V.root", model="M1", branch="q", cut="good")
    said, _ = applied_to(calibration, tmp_path, branches, "beam_55V.root")
    assert ["54 V" in note for note in said.notes] == [True, False]
    assert "4,500 of 18,000 charges fail the calibration's cut" in said.notes[1]
    said, found = applied_to(calibration, tmp_path, branches, cut="good", fill=-9)
    assert_whole(np.asarray(found), np.where(branches["good"][:, None], np.nan_to_num(truth[1], nan=-9), -9))
    assert said.notes == ["4,500 of 18,000 charges fail the cut, and were not converted."]


@pytest.mark.parametrize("option", [{"cut": "nope > 1"}, {"channel": 9}, {"bias": 54}, {"rows": (0, 5)}, {"delay": 2}])
def test_what_cannot_be_honoured_is_refused(calibration, truth, tmp_path, option):
    with pytest.raises((ParameterError, ReadError), match=r"nope|no channel 9|stored scan|every entry|--delay"):
        applied_to(calibration, tmp_path, {"q": truth[0]}, **option)


def test_late_pulses_are_noticed(truth, tmp_path):
    def traces(start):
        noise = np.random.default_rng(start).normal(0, NOISE, (EVENTS, 140))
        return {"q": np.rint(2000 - np.outer(truth[1][:, 0], pulse(np.arange(140) - start)) + noise)}

    write_tree(tmp_path / "led.root", "tree", traces(60))
    calibration = calibrate(tmp_path / "led.root", model="M1")
    assert not applied_to(calibration, tmp_path, traces(60))[0].notes
    assert "Give --delay 5" in applied_to(calibration, tmp_path, traces(65))[0].notes[0]
    with pytest.raises(ReadError, match="Give --delay 25"):
        applied_to(calibration, tmp_path, traces(85))
    said, found = applied_to(calibration, tmp_path, traces(85), delay=25)
    assert not said.notes
    assert_whole(np.asarray(found), truth[1][:, 0])


def test_a_scan_corrects_to_the_files_conditions(tmp_path):
    def made(bias, degrees):
        return simulate.events(EVENTS, SHARP | {"gain": 20 * (bias - 51.5 - 0.054 * (degrees - 25))}, seed=degrees)

    files = [tmp_path / f"led_{bias}V_{degrees}C.root" for bias in (54, 55) for degrees in (10, 30)]
    for file, conditions in zip(files, [(54, 10), (54, 30), (55, 10), (55, 30)], strict=True):
        write_tree(file, "tree", {"q": made(*conditions).charge})
    scan, beam = bias_scan(files, model="M1"), made(54.7, 17)
    for name, options in (("beam.root", {"bias": 54.7, "temperature": 17}), ("beam_54.7V_17C.root", {})):
        assert_whole(np.asarray(applied_to(scan, tmp_path, {"q": beam.charge}, name, **options)[1]), beam.avalanches)
    for options, words in (({}, "Give --bias"), ({"bias": 54}, "--temp"), ({"bias": 60, "temperature": 20}, "far out")):
        with pytest.raises(ParameterError, match=words):
            applied_to(scan, tmp_path, {"q": beam.charge}, **options)


def test_lists_stay_lists_where_a_chunk_is_rectangular(truth, tmp_path):
    pairs = ak.from_regular(np.stack([truth[0][:, :2]] * 2, axis=1), axis=None)
    with uproot.recreate(tmp_path / "run.root") as file:
        file.mkrntuple("tree", {"q": pairs})
    apply(calibrate(tmp_path / "run.root", model="M1"), tmp_path / "run.root", tmp_path / "pe.root", chunk_entries=999)
    assert_whole(np.asarray(uproot.open(tmp_path / "pe.root")["pe/q_pe"].array()), np.tile(truth[1][:, :2], 2))


def test_unsigned_words_that_wrap_round(truth, tmp_path):
    branches = {"q": np.rint(truth[0][:, 0] - 199).astype(np.int16).view(np.uint16)}
    write_tree(tmp_path / "led.root", "tree", branches)
    found = applied_to(calibrate(tmp_path / "led.root", model="M1"), tmp_path, branches)[1]
    assert_whole(np.asarray(found), truth[1][:, 0])
