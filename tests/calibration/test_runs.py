import pytest

from zfit_sipm import ReadError
from zfit_sipm.calibration.conditions.runs import read_runs


def biases(*arguments):
    return {run: stated.bias for run, stated in read_runs(*arguments).items()}


@pytest.mark.parametrize(
    "text",
    [
        "run,overvoltage,bias\n7,2.5,54.5\n8,3,55",
        "run,LED voltage,SiPM bias\n7,2.5,54.5\n8,2.5,55",
        "run,temperature,Vop\n7,21,54.5\n8,21,55",
        "Scan of 5 March\n\nbias [V];run\n54,5;7\n55;8",
        "run\tHV\n#\tV\n7\t54.5 V\n8\t55 V",
        "7 54,5\n8 55,0",
    ],
)
def test_the_bias_is_found(tmp_path, text):
    (tmp_path / "runs.csv").write_text(text)
    assert biases(tmp_path / "runs.csv") == {"7": 54.5, "8": 55}


@pytest.mark.parametrize(("titles", "answer"), [("", "2"), ("run,V1,V2\n", "V2"), ("run,LED,overvoltage\n", "2")])
def test_a_doubt_is_asked_about(tmp_path, titles, answer):
    (tmp_path / "runs.csv").write_text(titles + "a.root,2.5,54.5\nb.root,3,55")
    with pytest.raises(ReadError, match="--bias-column"):
        read_runs(tmp_path / "runs.csv")
    assert biases(tmp_path / "runs.csv", answer) == {"a.root": 54.5, "b.root": 55}
