import numpy as np
import pytest

from zfit_sipm import FitResult, fit, simulate
from zfit_sipm.model import Options, Spectrum, generalized_poisson_pmf
from zfit_sipm.model.peaks import peak_bins
from zfit_sipm.results.display import labels, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (60.0108, 0.0282, "60.011 ± 0.028"),
        (750447, 29568, "(7.50 ± 0.30)e5"),
        (-0.0004, 0.12, "0.00 ± 0.12"),
        (1.5e-12, 2e-14, "(1.500 ± 0.020)e-12"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([("d/a.root", "q[0]"), ("d/a.root", "q[1]")], ["q[0]", "q[1]"]),
        ([("d/a.root", "q"), ("d/b.txt", "b")], ["a.root: q", "b.txt"]),
        ([("d/54V/r.root", "q"), ("d/55V/r.root", "q")], ["54V/r.root: q", "55V/r.root: q"]),
    ],
)
def test_labels_tell_files_apart(names, expected):
    assert labels([FitResult(file=file, channel=channel) for file, channel in names]) == expected


def test_a_bare_pedestal_shows_nothing_that_is_meaningless():
    headline, *rows, reason = repr(fit((np.array([10, 50_000, 45_000, 9]), np.arange(62.5, 67)))).splitlines()
    assert headline == "SiPM fit: NOT VALID"
    assert [row.split()[0] for row in rows] == ["pedestal", "pedestal_sigma"]
    assert reason.startswith("pedestal_only")


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_drawn_peaks_are_those_of_the_model(polarity):
    values, edges = simulate.TYPICAL, np.linspace(-300, 700, 300)
    drawn = peak_bins(values, Options(dark_clusters=True, polarity=polarity), 6, edges)
    for n in (0, 5):
        peak = Spectrum(values, dark_clusters=True, polarity=polarity, avalanches=n).bin_probabilities(edges)
        np.testing.assert_allclose(drawn[n], generalized_poisson_pmf(n, 1.5, 0.12) * peak, atol=1e-9)
