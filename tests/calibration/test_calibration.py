import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot

from zfit_sipm import Calibration, ReadError, SiPMError, bias_scan, calibrate, simulate, sweights
from zfit_sipm.calibration import collection, runner
from zfit_sipm.calibration.runs import read_runs
from zfit_sipm.calibration.voltages import voltage_of

from ..reference import GATE, without

PLAIN = without(simulate.TYPICAL, "afterpulse", "afterpulse_shape", "mean_dark")


@pytest.fixture(scope="module")
def spectra():
    made = {f"ch{n}": simulate.spectrum(10_000, PLAIN | {"gain": 60 + 0.3 * n}, seed=n) for n in range(10)}
    return made | {
        "=1+1": simulate.spectrum(10_000, PLAIN | {"gain": 30.0}, seed=0),
        "dead": simulate.spectrum(10_000, PLAIN | {"mean_pe": 0.0}, seed=0),
        "empty": hist.Hist(hist.axis.Regular(10, 0, 1)),
    }


@pytest.fixture(scope="module")
def calibration(spectra):
    return calibrate(spectra, model="M1", gate=GATE)


@pytest.fixture(scope="module")
def detector_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("detector") / "run.root"
    simulate.write_daq_file(path, 5000, channels=150, gain_scatter=0.1, seed=1)
    return path


def test_failures_and_outliers_become_flagged_rows(calibration):
    np.testing.assert_allclose(calibration.column("gain")[:10], 60 + 0.3 * np.arange(10), atol=0.2)
    assert [one.channel for one in calibration if "outlier" in one.flags] == ["=1+1"]
    assert calibration["empty"].flags == ["failed"]
    assert "empty" in calibration["empty"].message
    assert np.isnan(calibration.column("gain")[-2:]).all()


def test_a_scan_seeks_outliers_only_at_one_bias(spectra):
    named = {f"ch{n}_54V": spectra[f"ch{n}"] for n in range(10)} | {"ch0_53V": spectra["=1+1"]}
    assert [one.flags for one in bias_scan(named, model="M1").calibration] == [[]] * 11


def test_no_output_replaces_data(calibration, tmp_path):
    path = tmp_path / "run.root"
    simulate.write_daq_file(path, 100, seed=1)
    before = path.read_bytes()
    for write in (calibration.save, lambda path: sweights.write_friend(path, np.eye(2))):
        with pytest.raises(SiPMError, match="would delete what it holds: tree"):
            write(path)
    with pytest.raises(SiPMError, match="is an input"):
        calibrate(tmp_path / "*.root", output=path)
    assert path.read_bytes() == before
    calibration.save(tmp_path / "table.root")
    Calibration(calibration.results[:2]).save(tmp_path / "table.root")
    assert uproot.open(tmp_path / "table.root")["calibration"].num_entries == 2


def test_the_file_loads_back_whole(calibration, tmp_path):
    calibration.save(tmp_path / "a.json")
    loaded = Calibration.load(tmp_path / "a.json")
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    np.testing.assert_array_equal(loaded["ch3"].covariance, calibration["ch3"].covariance)
    np.testing.assert_array_equal(loaded["ch3"].pdf.ext_pdf([200.0, 261]), calibration["ch3"].pdf.ext_pdf([200.0, 261]))


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format": 3}', "Upgrade"), ('{"format": 1, "resul', "not a whole"), ("[]", "not a whole")]
)
def test_other_files_are_refused(tmp_path, text, cause):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(ReadError, match=cause):
        Calibration.load(tmp_path / "c.json")


def test_exports(calibration, tmp_path):
    calibration.save(tmp_path / "c.csv")
    calibration.save(tmp_path / "c.root")
    with (tmp_path / "c.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["channel"], row["gain"] != "") for row in rows[-3:]] == [
        ("'=1+1", True),
        ("dead", False),
        ("empty", False),
    ]
    with uproot.open(tmp_path / "c.root") as file:
        np.testing.assert_array_equal(file["calibration"]["gain"].array(), calibration.column("gain"))
        assert file["calibration"]["channel"].array()[10] == "=1+1"


def test_a_full_disk_leaves_the_earlier_file(calibration, tmp_path, monkeypatch):
    def full(result):
        raise OSError(28, "No space left on device")

    (tmp_path / "c.json").write_text("earlier")
    monkeypatch.setattr(collection, "to_record", full)
    with pytest.raises(SiPMError, match="No space"):
        calibration.save(tmp_path / "c.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("model", "refitted"), [("M1", 8), ("M3", 13)])
def test_resumes_unless_the_options_change(spectra, calibration, tmp_path, monkeypatch, model, refitted):
    fitted, fit_channel, output = [], runner._fit_channel, tmp_path / "c.json"

    def interrupted(task, options):
        fitted.append(task[1])
        if len(fitted) == 6:
            raise KeyboardInterrupt
        return fit_channel(task, options)

    monkeypatch.setattr(runner, "_fit_channel", interrupted)
    with pytest.raises(KeyboardInterrupt):
        calibrate(spectra, model="M1", gate=GATE, output=output)
    with Path(f"{output}.partial").open("a") as journal:
        journal.write('{"torn')
    resumed = calibrate(spectra, model=model, gate=GATE, output=output)
    assert len(fitted) - 6 == refitted
    assert list(tmp_path.iterdir()) == [output]
    np.testing.assert_allclose(resumed.column("gain"), calibration.column("gain"), rtol=1e-3)


def test_local_workers_survive_kill_9_by_resuming(detector_file, tmp_path):
    output = tmp_path / "c.json"
    journal = Path(f"{output}.partial")
    command = [
        sys.executable,
        "-m",
        "zfit_sipm",
        "fit",
        detector_file,
        "--model",
        "paper",
        "--jobs",
        "2",
        "--output",
        output,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 5):
            time.sleep(0.05)
        process.kill()
    header, first, *rest = journal.read_text().splitlines(keepends=True)
    journal.write_text(header + json.dumps(json.loads(first) | {"message": "kept"}) + "\n" + "".join(rest))
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, f"Wrote {output}\n")
    loaded = Calibration.load(output)
    assert (len(loaded), sum(one.message == "kept" for one in loaded)) == (150, 1)


def test_dask_gives_the_same_with_a_worker_killed(detector_file, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"model": "M2", "channel": range(60)}
    expected, finished = calibrate(detector_file, jobs=1, **options), []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_half_way(journal, results):
            finished.extend(results)
            if len(finished) == 30:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(runner.Journal, "add", kill_half_way)
        found = calibrate(detector_file, client=cluster.scheduler_address, **options)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert [one.channel for one in found] == [one.channel for one in expected]
    np.testing.assert_allclose(found.column("gain"), expected.column("gain"), rtol=1e-9)


@pytest.mark.parametrize("bend", [0.0, 0.4])
def test_breakdown_errors_stay_honest(bend, tmp_path):
    overvoltages = {f"bias_{51.5 + over}V": over for over in (2, 2.5, 3, 3.5, 4, 5)}
    spectra = {
        name: simulate.spectrum(50_000, PLAIN | {"gain": 20 * over - bend * over**2}, seed=int(2 * over))
        for name, over in overvoltages.items()
    }
    scan = bias_scan(spectra, model="M1")
    line = scan.breakdown["spectrum"]
    assert line.value == pytest.approx(51.5, abs=2.5 * line.error)
    assert line.error < (0.3 if bend else 0.005)
    assert bend or line.slope == pytest.approx(20, abs=3 * line.slope_error)
    assert len(scan.plot(tmp_path / "scan.png").axes) == 6


@pytest.mark.parametrize(
    ("file", "channel", "expected"),
    [
        ("a/54.5v.CSV", "54.5v", (54.5, "spectrum")),
        ("s.root", "ch2_54p5V", (54.5, "ch2")),
        ("run3_54V5.root", "q[1]", (54.5, "q[1]")),
        ("31V/r.root", "q", (31, "q")),
    ],
)
def test_voltages_from_names(file, channel, expected):
    assert voltage_of(file, channel, None) == expected


def test_voltages_from_a_table(tmp_path):
    (tmp_path / "runs.csv").write_bytes("Bias [V];Run\r\n52,24;217\r\n53;b.txt\r\n".encode("utf-16"))
    runs = read_runs(tmp_path / "runs.csv")
    assert voltage_of("d/r0217.root", "q", runs) == (52.24, "q")
    assert voltage_of("d/b.txt", "b", runs) == (53, "spectrum")
    with pytest.raises(ReadError, match="Add it to the table"):
        voltage_of("r9.root", "q", runs)
    for bias in ("inf", "nan", "n/a"):
        (tmp_path / "runs.csv").write_text(f"run,bias\n217,{bias}\n")
        with pytest.raises(ReadError, match="line 2: expected a run and its bias"):
            read_runs(tmp_path / "runs.csv")
