import pytest

from zfit_sipm.fitting.fitter import Fitter
from zfit_sipm.fitting.models import Model
from zfit_sipm.model.arrays import quietly
from zfit_sipm.parameters import Options
from zfit_sipm.simulate import TYPICAL
from zfit_sipm.window import Window


def test_a_start_whose_tail_no_grid_holds_is_eased(spectrum):
    start = TYPICAL | {
        "crosstalk": 0.8,
        "afterpulse": 0.6,
        "afterpulse_shape": 0.2,
        "light_spread": 2.0,
        "mean_pe": 99.0,
    }
    with quietly():
        eased = Fitter(Window.from_hist(spectrum), Options()).probe(Model.parse("M4+clusters+jitter"), start).values
    assert eased["crosstalk"] < 0.6
    assert eased["gain"] == pytest.approx(TYPICAL["gain"])
