import h5py
import pytest
import uproot

from zfit_sipm import ReadError
from zfit_sipm.calibration.conditions.describer import Describer
from zfit_sipm.calibration.conditions.runs import read_runs


def conditions(file, channel, runs=None, others=()):
    return tuple(Describer([file, *others], runs).with_bias(file, channel).values())


@pytest.mark.parametrize(
    ("file", "channel", "expected"),
    [
        ("a/54.5v.CSV", "54.5v", ("spectrum", 54.5, None, "")),
        ("s.root", "ch2_54p5V", ("ch2", 54.5, None, "")),
        ("run3_54V5.root", "q[1]", ("q[1]", 54.5, None, "")),
        ("31V/r.root", "q", ("q", 31, None, "")),
        ("65.7V_led1.3.txt", "65.7V_led1.3", ("spectrum", 65.7, None, "led1.3")),
        ("led_54.5V.txt", "led_54.5V", ("spectrum", 54.5, None, "led")),
        ("54V/LED3.1V.txt", "LED3.1V", ("spectrum", 54, None, "led3.1v")),
        ("run12_54V_-10C_dark.txt", "run12_54V_-10C_dark", ("spectrum", 54, -10, "dark")),
        ("sipm-54V-25C.root", "q", ("q", 54, 25, "")),
        ("T77K/45V.root", "q", ("q", 45, -196.15, "")),
        ("s.root", "bias_54V_m5degC_bright[3]", ("spectrum[3]", 54, -5, "bright")),
        ("54V.root", "adc_low", ("adc_low", 54, None, "")),
    ],
)
def test_from_names(file, channel, expected):
    assert conditions(file, channel) == expected


def test_boards_in_file_names_are_other_sensors():
    assert conditions("board1_54V.root", "q[0]", others=["board2_54V.root"])[0] == "board1/q[0]"
    assert conditions("board1_54V.root", "q[0]", others=["board1_55V.root"])[0] == "q[0]"


def test_from_a_table(tmp_path):
    table = "Bias [V];Run;T [K];LED\r\n52,24;217;293,15;3\r\n53;b.txt;;off\r\n"
    (tmp_path / "runs.csv").write_bytes(table.encode("utf-16"))
    runs = read_runs(tmp_path / "runs.csv")
    assert conditions("d/r0217.root", "q", runs) == ("q", 52.24, 20, "3")
    assert conditions("d/b.txt", "b", runs) == ("spectrum", 53, None, "off")
    with pytest.raises(ReadError, match="Add it to the table"):
        conditions("r9_54V.root", "q", runs)
    for bias in ("inf", "nan", "n/a"):
        (tmp_path / "runs.csv").write_text(f"run,bias\n217,{bias}\n")
        with pytest.raises(ReadError, match="line 2: expected a run and its bias"):
            read_runs(tmp_path / "runs.csv")


def test_from_headers(tmp_path):
    (tmp_path / "a.txt").write_text(
        "# Bias voltage [V]: 54,5\n# Overvoltage: 3\n# Temperature = 21 C\n# LED: 2.5 V\n1\n"
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update({"bias": 54.5, "temperature": 21, "led": 2.5})
    with uproot.recreate(tmp_path / "a.root") as file:
        file.update({"Vbias": "54.5 V", "temp": "21", "laser": "2.5"})
    for name in ("a.txt", "a.h5", "a.root"):
        assert conditions(str(tmp_path / name), "q") == ("q", 54.5, 21, "2.5")


def test_a_header_with_two_biases_must_say_which(tmp_path):
    blocks = "Ch.: 0\nBias [V]: 50\nCh.: 1\nBias [V]: 55\n"
    (path := tmp_path / "a.txt").write_text("Supply:\n Channel in use: 1\n" + blocks)
    assert conditions(str(path), "q")[1] == 55
    path.write_text(blocks)
    with pytest.raises(ReadError, match="is unknown"):
        conditions(str(path), "q")


@pytest.mark.parametrize(
    ("names", "biases"),
    [
        ("54_0V 54_5V 55V", [54, 54.5, 55]),
        ("52V 52-5V 53-78V", [52, 52.5, 53.78]),
        ("20_54V 20_55V 21_56V", [54, 55, 56]),
        ("run30_54V run31_54V", [54, 54]),
    ],
)
def test_a_mark_in_a_bias_is_read_by_its_neighbours(names, biases):
    files = [f"{name}.root" for name in names.split()]
    assert [Describer(files)(file, "q")["bias"] for file in files] == biases


def test_letters_as_the_sign_of_a_temperature():
    assert [conditions(f"{folder}/54V.root", "q")[2] for folder in ("n10C", "p10C", "22p5C")] == [-10, 10, 22.5]
