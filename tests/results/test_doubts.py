"""A doubt must reach every place that shows or uses the number."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from zfit_sipm import Calibration, DataError, fit, reco, report, simulate
from zfit_sipm.cli.printing import print_results
from zfit_sipm.results.records import from_record, to_record

SENSOR = {"pedestal": 0.0, "pedestal_sigma": 5.0, "gain": 60.0, "gain_sigma": 2.0, "mean_pe": 1.4, "crosstalk": 0.1}


@pytest.fixture(scope="module")
def calibration():
    charges = simulate.charges(40_000, SENSOR, seed=0)
    return Calibration([replace(fit(charges), channel="whole"), replace(fit(charges[charges > 30]), channel="cut")])


def test_ordinary_spectra_keep_their_numbers(calibration):
    assert calibration["whole"].doubts == {}
    assert "mean_pe" in calibration["cut"].doubts


def test_tables_json_and_csv(calibration, capsys, tmp_path):
    print_results(calibration, None, None, as_json=False)
    whole, cut = capsys.readouterr().out.splitlines()[2:4]
    assert ("?" in whole, "?" in cut) == (False, True)
    print_results(calibration, None, None, as_json=True)
    record = json.loads(capsys.readouterr().out)["results"][1]
    assert (record["doubts"], record["assumptions"]) == (calibration[1].doubts, calibration[1].assumptions)
    calibration.save(tmp_path / "c.csv")
    with (tmp_path / "c.csv").open() as file:
        whole, cut = csv.DictReader(file)
    assert (whole["doubts"], cut["mean_pe"], bool(cut["gain"])) == ("", "", True)
    assert "mean_pe:uncertain_numbering" in cut["doubts"]
    assert np.isnan(calibration.column("mean_pe", doubted=False)).tolist() == [False, True]


def test_plot_and_report(calibration, tmp_path):
    assert r"$\lambda$ ?" in calibration["cut"].plot().axes[0].get_legend().get_title().get_text()
    report.write_report(calibration, tmp_path / "r.html")
    assert "Do not use mean_pe: uncertain_numbering." in (tmp_path / "r.html").read_text()


def test_no_response_rests_on_a_doubt(calibration):
    assert reco.ChargeResponse(calibration, mask_flags=()).live.tolist() == [True, False]
    for source in (calibration["cut"], calibration["cut"].values):
        with pytest.raises(DataError, match=r"doubts pedestal \(uncertain_numbering\)"):
            reco.ChargeResponse(source)


def test_format_1_gets_the_doubts_that_its_flags_stood_for(calibration):
    record = to_record(replace(calibration["whole"], flags=["uncertain_numbering"]))
    del record["doubts"], record["assumptions"], record["slices"], record["teeth"]
    assert {"pedestal", "mean_pe", "crosstalk", "charge_per_pe"} <= set(from_record(record).doubts)
