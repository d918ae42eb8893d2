"""The two promises: programs written against a release keep working, and what it stored keeps opening."""

import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import zfit_sipm

from ..reference import GATE
from . import write_samples

HERE = Path(__file__).parent
each_release = pytest.mark.parametrize(
    "folder", [path.parent for path in HERE.glob("*/interface.json")], ids=lambda path: path.name
)


def read(folder, name):
    return json.loads((folder / name).read_text())


def assert_whole(result, expected):
    found = write_samples.numbers(result)
    assert found == expected | {"squares": pytest.approx(expected["squares"], rel=1e-9)}
    assert result.model in repr(result) or not result.valid


@each_release
def test_every_call_still_works(folder):
    now = write_samples.interface()
    for name, arguments in read(folder, "interface.json")["names"].items():
        old, new = arguments.split(), now[name].split()
        positional = [one.rstrip("=") for one in old if one[0] != "*"]
        assert [one.rstrip("=") for one in new[: len(positional)]] == positional, name
        assert all(one in new or f"{one}=" in new for one in old), name
        assert all(one.endswith("=") or "..." in one for one in set(new) - set(old)), name


@each_release
def test_every_flag_of_the_command_is_there(folder):
    now = write_samples.flags()
    for command, flags in read(folder, "interface.json")["flags"].items():
        assert set(flags) <= set(now[command])


@each_release
def test_stored_results_open(folder, tmp_path):
    expected, stored = read(folder, "expected.json"), pickle.loads((folder / "results.pickle").read_bytes())
    stored["scan"].calibration.save(tmp_path / "again.json")
    files = map(zfit_sipm.Calibration.load, (folder / "calibration.json", tmp_path / "again.json"))
    for calibration in (stored["scan"].calibration, *files):
        for result, numbers in zip(calibration, expected["scan"], strict=True):
            assert_whole(result, numbers)
    assert_whole(stored["result"], expected["result"])
    assert_whole(stored["joint"]["faint"], expected["joint"])
    assert stored["result"].sweights([260.0]).sum() == pytest.approx(1)
    assert stored["joint"].pdfs["faint"].is_extended
    zfit_sipm.report.write_report(stored["scan"], tmp_path / "report.html")


def test_a_comb_of_gaussian_teeth_opens(tmp_path):
    folder = HERE / "28cf886"
    pickled = pickle.loads((folder / "results.pickle").read_bytes())["comb"]
    for comb in (pickled, zfit_sipm.Calibration.load(folder / "comb.json")[0]):
        assert_whole(comb, read(folder, "expected.json")["comb"])
        assert comb.sweights([260.0]).sum() == pytest.approx(1)
        comb.plot(tmp_path / "comb.png")


@each_release
def test_hs3_opens(folder):
    pdf = zfit_sipm.pdf.SiPMCharge.from_json((folder / "pdf.hs3.json").read_text())
    np.testing.assert_allclose(pdf.pdf(write_samples.CHARGES), read(folder, "expected.json")["density"], rtol=1e-10)


def test_the_flags_keep_their_old_path():
    assert import_module("zfit_sipm.fitting.flags").FLAGS["failed"].spoils_gain
    assert "poor_fit" in zfit_sipm.fitting.flags.FLAGS


def test_format_1_still_opens():
    good, dead = zfit_sipm.Calibration.load(HERE / "format_1.json")
    assert (good.model, good.valid, good.gate, good.polarity, dead.valid) == ("M4+clusters", True, GATE, -1, False)
    assert good.values["gain"] == pytest.approx(60, abs=0.1)
    assert np.abs(good.expected() - good.bins.counts).sum() < 0.05 * good.events
