import csv
import gzip
import json
import os
import pickle
import re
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
from zfit_sipm.calibration import runner
from zfit_sipm.calibration.machines import dispatch
from zfit_sipm.calibration.stored import store
from zfit_sipm.calibration.work import jobs, parts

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
    simulate.write_daq_file(path, 5000, channels=100, gain_scatter=0.1, seed=1)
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
    ("text", "cause"), [('{"format": 4}', "Upgrade"), ('{"format": 1, "resul', "not a whole"), ("[]", "not a whole")]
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
    monkeypatch.setattr(store, "to_record", full)
    with pytest.raises(SiPMError, match="No space"):
        calibration.save(tmp_path / "c.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("model", "refitted"), [("M1", 8), ("M3", 13)])
def test_resumes_unless_the_options_change(spectra, calibration, tmp_path, monkeypatch, model, refitted):
    fitted, fit_channel, output = [], jobs._alone, tmp_path / "c.json"

    def interrupted(task, *others):
        fitted.append(task)
        if len(fitted) == 6:
            raise KeyboardInterrupt
        return fit_channel(task, *others)

    monkeypatch.setattr(jobs, "_alone", interrupted)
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
        "M1",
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
    assert run.returncode == 0
    assert re.fullmatch(rf"Resumed: \d+ of 100 channels were fitted before.\nWrote {output}\n", run.stderr)
    loaded = Calibration.load(output)
    assert (len(loaded), sum(one.message == "kept" for one in loaded)) == (100, 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_all_workers_leaves_no_trace(detector_file, tmp_path, number):
    (packed := tmp_path / "run.root.gz").write_bytes(gzip.compress(Path(detector_file).read_bytes()))
    (temporary := tmp_path / "temporary").mkdir()
    journal, command = tmp_path / "c.json.partial", [sys.executable, "-m", "zfit_sipm", "fit", packed, "--jobs", "2"]
    settings = {"env": os.environ | {"TMPDIR": str(temporary)}, "start_new_session": True, "text": True}
    settings["preexec_fn"] = lambda: signal.signal(number, signal.SIG_DFL)  # a job in the background ignores Ctrl-C
    with subprocess.Popen([*command, "--output", tmp_path / "c.json"], stderr=subprocess.PIPE, **settings) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 2):
            time.sleep(0.05)
        os.killpg(process.pid, number)
        assert process.communicate()[1] == "Interrupted. Run the same command again to resume.\n"
    assert (process.returncode, list(temporary.iterdir())) == (128 + number, [])


def test_dask_gives_the_same_with_a_worker_killed(detector_file, spectra, monkeypatch):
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
            if len(finished) - len(results) < 30 <= len(finished):
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(runner.Journal, "add", kill_half_way)
        found = calibrate(detector_file, client=cluster.scheduler_address, **options)
        in_memory = calibrate([spectra["ch0"], spectra["ch1"]], model="M1", client=client)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    np.testing.assert_allclose(in_memory.column("gain"), [60, 60.3], atol=0.2)
    assert [one.channel for one in found] == [one.channel for one in expected]
    np.testing.assert_allclose(found.column("gain"), expected.column("gain"), rtol=1e-9)


def test_one_output_takes_one_run_at_a_time(spectra, tmp_path):
    output, few = tmp_path / "c.json", dict(list(spectra.items())[:2])

    def second_run(file, channel):
        with pytest.raises(SiPMError, match="Another run is writing"):
            calibrate(few, model="M2", output=output)

    calibrate(few, model="M1", output=output, group=second_run)
    assert [one.model for one in Calibration.load(output)] == ["M1", "M1"]
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"flags": ["fine"]}, "unknown flag 'fine'"),
        ({"flags": "poor_fit"}, "flags are no list"),
        ({"valid": False}, "contradict"),
        ({"channel": 3}, "channel is no text"),
        ({"values": {"gain": "60"}}, "not all numbers"),
        ({"errors": {}}, "values and errors"),
        ({"bins": None}, "valid without a gain"),
        ({"ndf": "many"}, "ndf"),
        ({"polarity": 0}, "polarity"),
        ({"covariance": [[1]]}, "reshape"),
    ],
)
def test_loading_checks_each_result(calibration, tmp_path, change, cause):
    calibration.save(path := tmp_path / "c.json")
    document = json.loads(path.read_text())
    document["results"][1] |= change
    path.write_text(json.dumps(document, indent=1))
    with pytest.raises(ReadError, match=f"result 2: .*{cause}"):
        Calibration.load(path)


def test_a_file_that_lost_its_last_lines_is_refused(calibration, tmp_path):
    calibration.save(path := tmp_path / "c.json")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:5]))
    with pytest.raises(ReadError, match="ends early"):
        Calibration.load(path)


@pytest.mark.parametrize("layout", ["tree", "keys", "plane"])
def test_a_large_file_is_read_in_shares(layout, tmp_path, monkeypatch):
    path, held = tmp_path / "run.root", []
    simulate.write_daq_file(path, 2000, PLAIN, channels=24, gain_scatter=0.1, seed=1)
    if layout != "tree":
        charges, axis = uproot.open(path)["tree/qdc"].array(library="np"), hist.axis.Regular(400, 100, 900)
        plane = hist.Hist(hist.axis.Regular(24, 0, 24), axis).fill(np.tile(np.arange(24), 2000), charges.ravel())
        with uproot.recreate(path) as file:
            file.update({"q": plane} if layout == "plane" else {f"h{23 - n}": plane[n, :] for n in range(24)})
    whole, read_part = calibrate(path, model="M1", jobs=1), dispatch.read_part
    monkeypatch.setattr(parts, "_MOST_HELD", 12)
    monkeypatch.setattr(dispatch, "read_part", lambda *a, **k: held.append(found := read_part(*a, **k)) or found)
    shared = calibrate(path, model="M1", jobs=1, on_disk=True)
    assert max(len(one.spectra) for one in held) <= 12
    assert [(one.channel, one.values) for one in shared] == [(one.channel, one.values) for one in whole]
    assert pickle.loads(pickle.dumps(shared))[5].values == whole[5].values
