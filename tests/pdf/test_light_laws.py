"""The PDFs with other light, other cross-talk, a threshold and the readout's effects."""

import numpy as np
import pytest
import zfit

from zfit_sipm import fit, pdf, simulate

from ..model.test_light_laws import LAWS
from ..reference import chi2_probability

OBS = zfit.Space("charge", 150, 2500)


@pytest.mark.parametrize(
    "law", sorted(LAWS.keys() - {"jitter", "sharp threshold", "cells and jitter", "empty self-triggers"})
)
def test_samples_integrals_and_hs3(law, eager):
    values, options = LAWS[law]
    whole, edges = pdf.SiPMCharge(**values, **options, obs=OBS), np.linspace(150, 2500, 200)
    zfit.settings.set_seed(1)
    counts = np.histogram(whole.sample(30_000).value(), edges)[0]
    assert chi2_probability(counts, whole.to_binned(199).rel_counts()) > 1e-3
    for again in (whole.copy(), pdf.SiPMCharge.from_json(whole.to_json())):
        np.testing.assert_array_equal(again.pdf(edges), whole.pdf(edges))


def test_components_add_up_above_a_threshold(eager):
    whole, charge = pdf.SiPMCharge(**LAWS["soft threshold"][0], obs=OBS), np.linspace(240, 600, 50)
    np.testing.assert_allclose(
        sum(part.ext_pdf(charge) for part in pdf.components(whole, 2)), whole.pdf(charge), rtol=1e-5
    )


def test_zfit_finds_the_same_minimum():
    values = simulate.TYPICAL | {"mean_pe": 4.0, "empty_fraction": 0.2, "afterpulse": 0.0, "mean_dark": 0.0}
    quick = fit(simulate.spectrum(50_000, values, seed=0, bin_width=4, cells=200), cells=200, model="M1+empty")
    found = {param.name: one["value"] for param, one in quick.to_zfit().params.items()}
    for name, value in quick.values.items():
        assert found[name] == pytest.approx(value, abs=0.1 * quick.errors[name])
