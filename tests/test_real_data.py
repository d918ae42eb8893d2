"""Public measurements, against their owners' figures and independent fits. See docs/validation.md."""

import csv
import re
import shlex
from unittest import mock

import numpy as np
import pytest
from typer.testing import CliRunner

from zfit_sipm import FitResult, ReadError, bias_scan, calibrate, fit, read_spectra
from zfit_sipm.cli import app
from zfit_sipm.io import inspect_file

from .reference import GATE

PAPER_BIC = {
    "53.0": (2207.8, 2225.6, 2217.1, 2238.4),
    "53.5": (3797.5, 3824.0, 3804.8, 3831.0),
    "54.0": (4336.2, 4264.5, 3566.7, 3591.4),
    "54.5": (7457.0, 6219.3, 3831.7, 3796.8),
    "55.0": (15719.6, 10726.6, 4693.3, 4471.1),
}
# Run: bias, the owner's gain, an independent fit's gain and cross-talk
QDC = {
    217: (52.24, 18.1, 18.8, 0.04),
    218: (52.76, 26.7, 27.4, 0.08),
    219: (53.24, 34.6, 35.1, 0.12),
    220: (53.76, 43.0, 43.6, 0.18),
    221: (54.27, 51.7, 51.9, 0.24),
    222: (54.77, 60.4, 60.1, 0.30),
    223: (55.24, 68.1, 67.9, 0.36),
    225: (56.23, 84.7, 86.6, 0.51),
}


@pytest.fixture(scope="module")
def published(data):
    with (data / "pcb6/published.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_paper_is_reproduced(data, published):
    spectra = read_spectra(data / "pcb6/spectra.root")
    for row in published:
        limits = float(row["range_low"]), float(row["range_high"])
        found = fit(spectra[f"bias_{row['bias']}V"], gate=GATE, model="paper", range=limits, underflow=True)
        assert found.model == row["model"]
        for name, value in found.values.items():
            assert value == pytest.approx(float(row[name]), abs=0.5 * float(row[f"{name}_error"])), (row["bias"], name)
        for ours, theirs in zip(found.bic.values(), PAPER_BIC.get(row["bias"], ()), strict=False):
            assert ours < theirs + 5


def test_pcb6_hands_off(data, published):
    scan = bias_scan(data / "pcb6/spectra.root", gate=GATE)
    np.testing.assert_allclose(scan.calibration.column("gain"), [float(row["gain"]) for row in published], rtol=0.005)
    assert scan.calibration.column("chi2/ndf").max() <= 1.5
    assert [one.events for one in scan.calibration] == [
        one.sum() for one in read_spectra(data / "pcb6/spectra.root").values()
    ]
    assert scan.breakdown["spectrum"].value == pytest.approx(51.59, abs=0.12)
    assert [law.chi2 < 3 * law.ndf for law in scan.laws().values()] == [True] * 5


def test_qdc_scan(data):
    scan = bias_scan(
        [data / f"qdc_scan/run{run}.root" for run in QDC], runs={run: row[0] for run, row in QDC.items()}, channel=0
    )
    _, owner, independent, crosstalk = np.array(list(QDC.values())).T
    gain, found = scan.calibration.column("gain"), scan.calibration.column("crosstalk")
    assert np.minimum(abs(gain / owner - 1), abs(gain / independent - 1)).max() < 0.02
    np.testing.assert_allclose(found, crosstalk, atol=0.08)
    assert (np.diff(found) > 0).all()
    assert scan.breakdown["qdc[0]"].value == pytest.approx(51.15, abs=0.15)


def test_qdc_channels_without_peaks_are_not_valid(data):
    found = calibrate([data / f"qdc_scan/run{run}.root" for run in (191, 215, 219)], jobs=1)
    assert [(one.file[-8:], one.channel) for one in found if one.valid] == [("219.root", "qdc[0]")]
    assert "unresolved_peaks" in found[0].flags
    assert all("pedestal_only" in one.flags for one in found.results[8:] if not one.valid)


def test_bright_scan(data):
    scan = bias_scan(str(data / "bright_scan/*.CSV"))
    order = scan.members["spectrum"]
    gain = scan.calibration.column("gain")[order]
    np.testing.assert_allclose(gain, [158.10, 194.27, 230.44, 265.97, 301.99, 336.25, 371.04], rtol=0.015)
    assert all("uneven_spacing" in scan.calibration[index].flags for index in order[1:])
    assert (abs(scan.calibration.column("pedestal")[order]) < 0.15 * gain).all()
    assert scan.breakdown["spectrum"].value == pytest.approx(51.80, abs=0.1)
    assert abs(scan.breakdown["spectrum"].value - 51.80) < scan.breakdown["spectrum"].error


@pytest.mark.parametrize(
    ("runs", "owners", "tolerance"),
    [
        ("afterpulse_scan/*V.txt", [747.3, 861.9, 974.2, 1106.1, 1196.7, 1301.4, 1410.2, 1520.0], 0.012),
        ("temperature_scan/265K_*.txt", [114.2, 139.2, 163.0, 186.6], 0.02),
        ("temperature_scan/285K_*.txt", [100.3, 125.4, 144.9, 149.6], 0.02),
    ],
)
def test_scans_that_follow_no_plain_law(data, runs, owners, tolerance):
    np.testing.assert_allclose(calibrate(data / runs, jobs=1).column("gain"), owners, rtol=tolerance)


def test_self_triggered(data):
    found = calibrate(data / "self_triggered/A_SX.root")
    np.testing.assert_allclose(found.column("gain"), [6.14, 7.75, 9.77, 11.63, 13.48, 15.27, 16.57], rtol=0.05)
    assert all("self_triggered" in one.flags for one in found)


@pytest.mark.parametrize(
    ("file", "options", "gain", "tolerance", "light"),
    [
        ("waveforms/laser.root", {"window": (5, 45)}, 125.5, 0.01, 2.75),
        ("text/hera_55V.txt", {}, 157.3, 0.015, 8.9),
    ],
)
def test_single_spectra(data, file, options, gain, tolerance, light):
    (found,) = calibrate(data / file, **options)
    assert found.valid
    assert found.values["gain"] == pytest.approx(gain, rel=tolerance)
    assert found.values["mean_pe"] == pytest.approx(light, rel=0.02)


def test_a_gain_that_drifts_by_over_three_percent_is_refused(data):
    (found,) = calibrate(data / "text/events_ch9.txt")
    assert (found.valid, "comb_moved" in found.flags) == (False, True)
    assert found.values["gain"] == pytest.approx(20.5, rel=0.05)


def test_other_layouts_are_read(data):
    boards = read_spectra(data / "boards/dt5702.root", group_by="mac5")
    assert len(boards) == 64
    assert [boards[f"mac5={board}/chg[7]"].metadata["entries"] for board in (85, 170)] == [8317, 10014]
    assert read_spectra(data / "text/janus.txt")["janus"].sum() == 999_999
    assert read_spectra(data / "qdc_scan/run225.root")["qdc[0]"].metadata["stray"] == 5


def test_root_layouts_that_uproot_cannot_write(data):
    def entries(file, **options):
        return [one.metadata["entries"] for one in read_spectra(data / "layouts" / file, **options).values()]

    assert entries("uproot-leaflist.root", branch="leaflist.x") == [5]
    assert entries("test_stl_containers_rntuple_v1-0-0-0.root", branch="array_float") == [5, 5, 5]
    assert entries("uproot-issue-513.root", key="TrkAnaNeg/trkana", branch="demcent._pos.fCoordinates.fX") == [101]
    assert "--branch fTracks.fCharge" in inspect_file(data / "layouts/uproot-issue327.root").commands[0]
    with pytest.raises(ReadError, match="Several branches are called '_time'"):
        entries("uproot-issue-513.root", key="TrkAnaNeg/trkana", branch="_time")


@pytest.mark.parametrize(
    ("file", "options", "channels", "events"),
    [
        ("compass.BIN", {}, 2, 51),
        ("wavedump.dat", {}, 1, 293),
        ("wavedump.txt", {}, 1, 285),
        ("wavedump2.bin", {"window": (500, 600)}, 3, 82),
        ("drs4.dat", {}, 1, 1000),
        ("lecroy.trc", {}, 1, 20),
        ("lecroy.csv", {"window": (500, 600)}, 1, 2),
        ("janus_list.txt", {}, 3, 1425),
    ],
)
def test_vendors_files(data, file, options, channels, events):
    entries = [one.metadata["entries"] for one in read_spectra(data / "raw" / file, **options).values()]
    assert (len(entries), max(entries)) == (channels, events)


def test_traces_need_no_hints(data):
    (found,) = calibrate(data / "raw/picoscope.root", key="Event")
    assert found.valid
    assert found.derived["resolution"] < 1 / 12
    assert calibrate(data / "raw/massibo.npy")[0].valid


def test_a_scan_without_light(data):
    scan = bias_scan(str(data / "dark_records/*.root"), key="Event", branch="WaveformsA", kind="pulses", sample_time=8)
    assert scan.breakdown["WaveformsA"].value == pytest.approx(52.6, abs=0.2)
    assert np.corrcoef(scan.voltages, scan.calibration.column("dark_count_rate"))[0, 1] > 0.9


def test_cold_traces_give_one_gain_by_window_and_by_pulses(data):
    (summed,) = calibrate(data / "labs/cold_traces")
    (found,) = calibrate(data / "labs/cold_traces", kind="pulses")
    assert summed.valid
    assert "pedestal" not in summed.doubts
    assert abs(summed.values["pedestal"]) < 0.02 * summed.values["gain"]
    assert found.events > 900
    assert found.values["gain"] == pytest.approx(summed.values["gain"], rel=0.03)
    assert found.derived["dark_count_rate"] == pytest.approx(1000 / (1.65 * 60), rel=0.15)  # the owner's log


def test_the_surface_of_a_real_sensor(data):
    scan = bias_scan(str(data / "temperature_scan/*"))
    assert [line.value for line in scan.breakdown.values()] == pytest.approx([68.11, 68.50, 68.95, 69.43], abs=0.15)
    assert scan.temperature_slopes()[0].slope == pytest.approx(43.4, abs=5)


def test_a_scan_numbers_peaks_behind_a_threshold(data):
    pedestals = bias_scan(str(data / "labs/offset_*")).calibration.column("pedestal", doubted=False)
    np.testing.assert_allclose(pedestals, 0.7, atol=0.25)


@pytest.mark.parametrize(
    ("name", "gains", "rates"),
    [
        ("dark.dat", [12], [1.11e5]),
        ("source.dat", [12], []),
        ("graphs.root", [8.6, 10.8], [3920]),
        ("janus.txt", [11, 11], []),
        ("too_coarse.txt", [], []),
    ],
)
def test_staircases(data, name, gains, rates):
    results = [one for one in calibrate(data / "staircases" / name, kind="staircase", jobs=1) if one.valid]
    assert [one.values["gain"] for one in results] == pytest.approx(gains, rel=0.07)
    assert [one.derived["dark_count_rate"] for one in results[: len(rates)]] == pytest.approx(rates, rel=0.02)
    # Janus's steps are not the model's, by some 6 % of the rate.
    assert all(set(one.doubts.values()) == ({"poor_fit"} if name == "janus.txt" else set()) for one in results)
    assert not any("threshold_to_set" in one.doubts for one in results)


def test_light_levels_are_fitted_jointly(data):
    scan = bias_scan(str(data / "light_and_bias/65.[78]V_*"))
    low, high = scan.calibration[0], scan.calibration[-1]
    assert [len(set(scan.calibration.column(name))) for name in ("gain", "crosstalk")] == [2, 2]
    assert low.values["gain"] == pytest.approx(33.7, abs=0.3)
    assert 0.043 < low.values["crosstalk"] < 0.049 < high.values["crosstalk"]
    assert high.values["gain"] > 1.07 * low.values["gain"]


def test_every_command_that_inspect_prints_works(data):
    folders = [data / "labs/cold_traces"]
    files = [path for path in sorted(data.rglob("*")) if path.is_file() and path.parent not in folders]
    # One run of each scan stands for the others.
    for path in [*{(path.parent, re.sub(r"[\d.]+", "", path.name)): path for path in files}.values(), *folders]:
        try:
            found = inspect_file(path)
        except ReadError as error:
            assert "fault of zfit-sipm" not in str(error) and path.parent.name != "raw"
            continue
        assert found.commands or "no command" in found.notes[-1]
        assert ("--kind staircase" in "".join(found.commands[:1])) == (path.parent.name == "staircases")
        for command in found.commands[:2]:
            words = [*shlex.split(command)[1:], "--jobs", "1"]
            with mock.patch("zfit_sipm.calibration.work.jobs.fit", lambda *_, **__: FitResult(flags=["few_events"])):
                assert CliRunner().invoke(app, words).exit_code == 0, command
