"""An output replaces what it names, and nothing else."""

import os

import awkward as ak
import numpy as np
import pytest
import uproot

from zfit_sipm import SiPMError, fit, simulate, sweights
from zfit_sipm.files import write_csv, write_tree


def test_a_link_is_followed_and_the_mode_kept(tmp_path):
    (real := tmp_path / "real.csv").touch()
    real.chmod(0o660)
    (link := tmp_path / "latest.csv").symlink_to(real)
    write_csv(link, {"name": ["\x1b[31mled"]})
    assert link.is_symlink()
    assert (real.stat().st_mode & 0o777, real.read_text()) == (0o660, '"name"\n"\\x1b[31mled"\n')


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "c.csv")
    with pytest.raises(SiPMError, match="pipe"):
        write_csv(pipe, {"gain": [1.0]})
    assert pipe.is_fifo()


def test_two_colons_in_a_path(tmp_path):
    (tmp_path / "run").write_text("precious")
    (tmp_path / "run::2").mkdir()
    write_tree(tmp_path / "run::2/t.root", "t", {"q": np.ones(3)})
    assert (tmp_path / "run").read_text() == "precious"
    assert (tmp_path / "run::2/t.root").read_bytes().startswith(b"root")


def test_a_friend_tree_takes_missing_and_empty_entries(tmp_path):
    result = fit(simulate.charges(5000, simulate.TYPICAL, seed=0), model="M1")
    for charges, sums in (([260.0, None, 200.0], [1, 0, 1]), ([[], [], []], [0, 0, 0])):
        sweights.write_friend(tmp_path / "w.root", result.sweights(ak.values_astype(charges, float), peaks=2))
        with uproot.open(tmp_path / "w.root") as file:
            total = sum(file["sweights"][name].array() for name in ("sw_0", "sw_1", "sw_rest"))
        assert [np.sum(entry) for entry in total.to_list()] == pytest.approx(sums)
