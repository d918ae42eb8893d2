import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__"), capsys.readouterr().out

    return run


def test_print_gains(run, daq_file):
    assert run("print_gains.py", daq_file)[1].count("±") == 3


def test_led_with_dark_run(run):
    assert "dark: valid" in run("led_with_dark_run.py")[1]


def test_reproduce_paper(run, data, tmp_path):
    assert run("reproduce_paper.py", data / "pcb6")[1].count("M4 / M4") == 12
    assert len(list(tmp_path.glob("*.png"))) == 6


def simsipm_misses(run):
    found = run("simsipm_waveforms.py")[0]
    for result, truth in ((found["lit"], found["LIT"]), (found["dark"], found["DARK"])):
        assert result.valid
        values, errors = result.values | result.derived, result.errors | result.derived_errors
        yield from (
            name
            for name, true in truth.items()
            if not abs(values.get(name, 0) - true) < max(0.1 * true, 4 * errors.get(name, 0))
        )


def test_simsipm_gives_back_its_settings(run):
    """It cannot be seeded, so a miss counts if a second run repeats it."""
    missed = set(simsipm_misses(run))
    assert not (missed and missed & set(simsipm_misses(run)))


def test_toy_detector(run):
    rows = [line.split(" | ") for line in run("toy_detector.py", 300, 6)[1].splitlines() if line.startswith("| 3 ")]
    bias = {row[1]: float(row[2].split()[0]) for row in rows}
    assert abs(bias["charge and time"]) < 5
    assert bias["paper, as printed"] < -35
