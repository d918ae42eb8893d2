import hist
import matplotlib.pyplot as plt
import mplhep
import numpy as np
import pytest

from zfit_sipm import bias_scan, calibrate, compare, plot

from ..calibration.sensors import EDGES, drawn


def labelled(counts):
    return hist.Hist(hist.axis.Variable(EDGES, label="Area [pVs]"), data=counts)


@pytest.fixture(scope="module")
def scan():
    rng = np.random.default_rng(0)
    spectra = {f"{53 + n}V": labelled(drawn(rng, gain=40.0 + 20 * n, crosstalk=0.1 * n)[0]) for n in range(4)}
    return bias_scan(spectra, model="paper")


def test_on_the_users_axes_with_the_histograms_own_unit(scan):
    figure, (top, pulls, alone) = plt.subplots(3)
    assert scan.calibration[1].plot(ax=(top, pulls)) is scan.calibration[2].plot(ax=alone) is figure
    assert (top.get_ylabel(), pulls.get_xlabel(), alone.get_xlabel()) == ("Events / 2 pVs", "Area [pVs]", "Area [pVs]")
    assert len(figure.axes) == 3


@pytest.mark.filterwarnings("error:Glyph")
def test_every_figure_follows_the_style_and_leaves_it_alone(scan, tmp_path):
    calibration, path = scan.calibration, tmp_path / "figure.png"
    with plt.style.context(mplhep.style.CMS):
        before = dict(plt.rcParams)
        figures = [calibration[1].plot(path), calibration[1].plot_correlation(path), scan.plot(path)]
        figures += [plot.plot_maps(calibration, path), plot.plot_comparison(compare([calibration] * 2), path)]
        assert dict(plt.rcParams) == before
        assert {figure.axes[0].yaxis.label.get_fontsize() for figure in figures} == {plt.rcParams["font.size"]}


def test_limits_are_not_drawn_as_measurements(scan):
    assert "crosstalk" in scan.calibration[0].limits
    axes = plt.subplots(2)[1]
    plot.plot_scan(scan, names="crosstalk", ax=axes[0])
    assert list(axes[0].containers[0].lines[0].get_xdata()) == pytest.approx([54, 55, 56])
    plot.plot_distributions(scan.calibration, names="crosstalk", ax=axes[1])
    assert sum(bar.get_height() for bar in axes[1].patches) == 3


def test_maps_follow_boards_or_positions():
    rng = np.random.default_rng(1)
    calibration = calibrate({f"b{board}/q[{n}]": drawn(rng, 2000) for board in (4, 9) for n in (0, 1, 3)}, model="M1")

    def centres(**options):
        axes = plot.plot_maps(calibration, names="gain", **options).axes[0]
        return [tuple(path.vertices[:4].mean(axis=0)) for path in axes.collections[-1].get_paths()]

    assert centres() == [(x, y) for y in (0, 1) for x in (0, 1, 3)]
    assert centres(positions={"b4/q[0]": (-5, 2), "b9/q[3]": (5, 2)}) == [(-5, 2), (5, 2)]
