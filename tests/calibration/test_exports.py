"""A specification, and the constants in other software's formats."""

import csv

import correctionlib
import numpy as np
import pytest
import uproot

from zfit_sipm import DataError, ParameterError, bias_scan, calibrate, simulate

from .sensors import PLAIN, drawn

CHANGES = {(85, 0): {}, (85, 1): {"gain": 45.0}, (91, 0): {"crosstalk": 0.3}, (91, 1): {"mean_pe": 0.0}}


@pytest.fixture(scope="module")
def spectra():
    rng = np.random.default_rng(0)
    return {f"mac={board}/q[{number}]": drawn(rng, **own) for (board, number), own in CHANGES.items()}


@pytest.fixture(scope="module")
def calibration(spectra):
    return calibrate(spectra, model="M1", require="gain > 50 && crosstalk < 0.2")


def verdicts(calibration):
    return [[flag for flag in one.flags if "spec" in flag] for one in calibration]


def test_passed_failed_or_undecided(calibration, spectra, tmp_path):
    assert verdicts(calibration) == [[], ["out_of_spec"], ["out_of_spec"], ["spec_undecided"]]
    calibration.save(tmp_path / "table.csv")
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [row["specification"] for row in rows] == ["passed", "failed", "failed", "undecided"]
    limit = calibration[0].values["gain"] - calibration[0].errors["gain"] / 2
    found = calibrate(spectra, model="M1", require=f"gain > {limit} && afterpulse < 0.1")
    assert verdicts(found)[:2] == [["spec_undecided"], ["out_of_spec"]]


@pytest.mark.parametrize(("text", "words"), [("gian > 5", "no quantity 'gian'"), ("gain", "a condition")])
def test_a_wrong_requirement_is_refused_before_the_fits(text, words):
    with pytest.raises(ParameterError, match=words):
        calibrate("no such file", require=text)


def test_correctionlib_gives_what_to_pe_does(calibration, tmp_path):
    calibration.to_correctionlib(tmp_path / "constants.json")
    corrections = correctionlib.CorrectionSet.from_file(str(tmp_path / "constants.json"))
    assert [one.name for one in corrections["pe"].inputs] == ["board", "channel", "charge"]
    assert corrections["gain"].evaluate(85, 1) == pytest.approx(45, abs=0.1)
    assert corrections["pedestal"].evaluate(91, 0) == pytest.approx(200, abs=0.3)
    assert corrections["pe"].evaluate(85, 1, 335.0) == pytest.approx(3, abs=0.01)
    for key in ((91, 1), (7, 0)):
        assert np.isnan([corrections["gain"].evaluate(*key), corrections["pe"].evaluate(*key, 300.0)]).all()
        assert corrections["usable"].evaluate(*key) == 0


def test_correctionlib_undoes_a_bend_and_the_polarity(tmp_path):
    values = PLAIN | {"pedestal_sigma": 2.0, "gain_sigma": 0.5, "mean_pe": 4.0, "nonlinearity": 0.004}
    made = simulate.events(30_000, values | {"nonlinearity_pivot": 4.0}, seed=4, polarity=-1)
    calibration = calibrate({"q[3]": made.charge}, model="M1+nonlinear")
    calibration.to_correctionlib(tmp_path / "constants.json")
    found = correctionlib.CorrectionSet.from_file(str(tmp_path / "constants.json"))["pe"].evaluate(3, made.charge)
    np.testing.assert_allclose(found, calibration.to_pe(made.charge), atol=1e-9)
    np.testing.assert_array_equal(np.rint(found), made.avalanches)


def test_a_scan_is_not_exported(tmp_path):
    rng = np.random.default_rng(1)
    scan = bias_scan({"54V": drawn(rng, gain=50.0), "55V": drawn(rng, gain=70.0)}, model="M1")
    with pytest.raises(DataError, match="several times"):
        scan.calibration.to_correctionlib(tmp_path / "constants.json")


def test_the_root_file(calibration, tmp_path):
    for _ in range(2):  # it may replace itself
        calibration.save(tmp_path / "table.root")
    with uproot.open(tmp_path / "table.root") as file:
        numbers = file["constants"].arrays(library="np")
        assert list(zip(numbers["board"], numbers["channel"], strict=True)) == list(CHANGES)
        assert all(column.dtype.kind in "ifb" for column in numbers.values())
        assert numbers["flag_out_of_spec"].tolist() == [False, True, True, False]
        assert file["calibration/channel"].array()[1] == "mac=85/q[1]"
        np.testing.assert_array_equal(file["spectra/b85_c1"].values(), calibration[1].bins.counts)
        np.testing.assert_allclose(file["curves/b85_c1"].values(), calibration[1].expected(), atol=1e-6)
