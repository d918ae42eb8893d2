import csv
import json
import os
import re
import subprocess
import sys

import correctionlib
import hist
import pytest
import uproot

from zfit_sipm import cli


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["zfit-sipm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_json_is_all_that_a_fresh_process_prints(daq_file):
    command = [sys.executable, "-m", "zfit_sipm", "fit", daq_file, "--channel", "1", "--model", "M4", "--json"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    document = json.loads(process.stdout, parse_constant=pytest.fail)
    (record,) = document["results"]
    assert (document["format"], record["channel"], record["valid"], process.stderr) == (1, "qdc[1]", True, "")
    assert {"file", "model", "flags", "values", "errors", "chi2", "ndf", "bic"} <= set(record)


def test_simulate_inspect_and_fit(run, tmp_path):
    assert run("simulate", "a.root", "--events", 30_000, "--channels", 2, "--set", "gain=45")[0] == 0
    assert run("simulate", "a.root")[0] == 2
    command = run("inspect", "a.root")[1].splitlines()[-1].split()[1:]
    status, table, written = run(
        *command, "--output", "c.json", "--output", "c.csv", "--plot", "fit.png", "--report", "r.html"
    )
    assert status == 0
    assert float(table.partition("qdc[1]")[2].split()[0]) == pytest.approx(45, abs=0.2)
    assert sorted(written.split()[1:]) == sorted(path.name for path in tmp_path.iterdir() if path.name != "a.root")


def test_scan(run, tmp_path):
    for number, gain in enumerate((40, 60, 80)):
        run("simulate", f"run{number}.root", "--events", 20_000, "--set", f"gain={gain}", "--seed", number)
    (tmp_path / "runs.csv").write_text("file,bias\nrun0.root,53\nrun1.root,54\nrun2.root,55\n")
    (line,) = json.loads(run("scan", "run*.root", "--runs", "runs.csv", "--model", "M4", "--json")[1])["breakdown"]
    assert line["value"] == pytest.approx(51, abs=4 * line["error"])
    assert "--runs" in run("scan", "--help")[1]
    assert "--runs" not in run("fit", "--help")[1]
    assert run("fit", "run*.root", "--model", "M4", "--plot", "p.png")[2].split()[1] == "p_run0.root_qdc_0.png"
    assert "bias of qdc[0] in run0.root is unknown" in run("scan", "run0.root")[2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--key", "nope"], "Choose from: tree"),
        (["--branch", "nope"], "Choose from: event, qdc"),
        (["--gate", "-1", "1", "1"], "Gate length"),
        (["--fix", "crosstalk=2"], "crosstalk is 2"),
        (["--fix", "crosstalk"], "NAME=VALUE"),
        (["--model", "M9"], "no model"),
        (["--range", "9", "1"], "lower limit first"),
        (["--output", "no/folder.json"], "does not exist"),
        (["--jobs", "0"], "jobs"),
        (["--output", "a.json", "--output", "res.xlsx"], "End the name with .json"),
        (["--output", "x", "--report", "./x"], "Two outputs"),
        (["--plot", "fit.txt"], "End the name with .png"),
        (["--report", "no/folder.html"], "does not exist"),
        (["--target-gain", "60"], "zfit-sipm scan"),
        (["--unit-charge", "2.5"], "in coulomb"),
        (["--reference", "none.json"], "Check the path"),
        (["--cut", "event < 0"], "empty"),
    ],
)
def test_one_message_and_status_2(run, daq_file, options, cause):
    status, printed, message = run("fit", daq_file, *options)
    assert (status, printed, len(message.splitlines())) == (2, "", 1)
    assert cause in message


def test_bad_files(run, daq_file):
    with uproot.recreate("empty.root") as file:
        file["h"] = hist.Hist(hist.axis.Regular(10, 0, 1))
    assert run("fit", "empty.root")[::2] == (
        2,
        "Error: empty.root: h: The histogram is empty. Check the channel, the cut and the axis range.\n",
    )
    assert "it is a folder" in run("fit", daq_file.parent)[2]
    assert "would be overwritten" in run("fit", daq_file, "--output", daq_file)[2]
    status, printed, message = run("fit", "missing.root", daq_file, "--model", "M1", "--json")
    assert (status, len(json.loads(printed)["results"])) == (2, 3)
    assert "missing.root: there is no such file" in message


def test_a_detector_from_scan_to_friend_tree(run, tmp_path):
    for bias, gain in ((53, 40), (54, 60), (55, 80)):
        run("simulate", f"{bias}V.root", "--events", 10_000, "--channels", 3, "--set", f"gain={gain}", "--seed", bias)
    options = ["--model", "M4", "--target-gain", 70, "--settings", "bias.csv", "--output", "scan.json", "--json"]
    settings = json.loads(run("scan", "5?V.root", *options)[1])["settings"]
    assert [(one["channel"], round(one["bias"], 1)) for one in settings] == [(f"qdc[{n}]", 54.5) for n in range(3)]
    for bias in (54, 55):
        run("fit", f"{bias}V.root", "--model", "M4", "--output", f"{bias}.json")
    document = json.loads(run("compare", "54.json", "55.json", "--json", "--report", "changes.html")[1])
    assert (document["changed"], round(document["shifts"]["gain"][0]["value"], 2)) == ([], 0.29)
    assert "common shift of the gain is +33." in run("compare", "54.json", "55.json")[1]
    assert "Converted: 3 of 3" in run("apply", "54.json", "54V.root", "--output", "pe.root")[1]
    for name, title in (("scan.json", "SiPM bias scan"), ("54.json", "SiPM calibration")):
        command = run("inspect", name)[1].splitlines()[-1].split()[1:]
        assert run(*command)[0] == 0
        assert f"<h1>{title}" in (tmp_path / command[-1]).read_text()


@pytest.mark.parametrize("command", ["", "inspect", "fit", "scan", "compare", "apply", "export", "report", "simulate"])
def test_help_shows_no_types(run, command):
    status, page, _ = run(*command.split(), "-h")
    assert status == 0 and "Usage" in page and not re.search(r"<(bool|str|int|float|list|path)", page)


def test_from_a_stored_scan_to_constants(run, tmp_path):
    for bias, gain in ((53, 40), (54, 60), (55, 80)):
        run("simulate", f"{bias}V.root", "--events", 20_000, "--set", f"gain={gain}", "--seed", bias)
    assert run("scan", "5*V.root", "--model", "M4", "--output", "scan.json")[0] == 0
    assert run("scan", "scan.json", "--target-gain", 70, "--settings", "bias.csv")[0] == 0
    assert float(next(csv.DictReader((tmp_path / "bias.csv").read_text().splitlines()))["bias"]) == pytest.approx(
        54.5, abs=0.05
    )
    assert (
        run(
            "apply", "scan.json", "54V.root", "--bias", 54, "--cut", "Entry$ < 10", "--fill", -9, "--output", "pe.root"
        )[0]
        == 0
    )
    with uproot.open(tmp_path / "pe.root") as file:
        (pe,) = file[file.keys()[0]].arrays(library="np").values()
    assert (pe[10:] == -9).all() and (pe[:10] > -1).all()

    assert "failed" in run("fit", "54V.root", "--model", "M4", "--require", "gain > 70", "--output", "c.json")[1]
    assert run("export", "c.json", "--output", "constants.json")[0] == 0
    constants = correctionlib.CorrectionSet.from_file(str(tmp_path / "constants.json"))
    assert constants["gain"].evaluate(0) == pytest.approx(60, abs=0.3)


def test_names_cannot_steer_the_terminal(run, spectrum):
    with uproot.recreate("a.root") as file:
        file["\x1b[2Jone"] = file["two\x07"] = spectrum
    for arguments in ("inspect", "fit --model M1 --output c.json", "fit --key none", "fit --model M1 --key *one"):
        text = "".join(run(*arguments.split(), "a.root")[1:])
        assert "\\x1b[2Jone" in text
        assert not {"\x1b", "\x07"} & set(text)


def test_80_columns_keep_the_crosstalk(run, daq_file, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True, raising=False)
    monkeypatch.setitem(os.environ, "COLUMNS", "80")
    table = run("fit", daq_file, "--model", "M1")[1].splitlines()[:5]
    assert "crosstalk" in table[0]
    assert max(map(len, table)) <= 80


def test_a_pedestal_run_and_the_signal(run, tmp_path):
    for name, light in (("led.root", 1.5), ("dark.root", 0)):
        run("simulate", name, "--events", 30_000, "--channels", 2, "--set", f"mean_pe={light}")
    assert run("fit", "led.root", "--pedestal-run", "dark.root", "--signal", "charge", "--output", "c.json")[0] == 0
    stored = json.loads((tmp_path / "c.json").read_text())
    assert (stored["options"]["pedestal_run"], stored["options"]["signal"]) == (["dark.root"], "charge")
    for record in stored["results"]:
        assert record["options"]["pedestal_run"]["events"] == pytest.approx(30_000, rel=0.01)
        assert record["values"]["mean_pe"] == pytest.approx(1.5, abs=4 * record["errors"]["mean_pe"])
    status, _, message = run("fit", "led.root", "--pedestal-run", "none.root")
    assert (status, "none.root" in message) == (2, True)
