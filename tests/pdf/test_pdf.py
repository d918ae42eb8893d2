import json
import subprocess
import sys

import hist
import numpy as np
import pytest
import tensorflow as tf
import zfit
from scipy import integrate

from zfit_sipm import DataError, ParameterError, model, pdf, simulate
from zfit_sipm.model import Spectrum
from zfit_sipm.simulate import TYPICAL

from ..reference import GATE, chi2_probability, without

OBS = zfit.Space("charge", 150, 700)
CHARGES = np.linspace(180, 650, 30)
OPTIONS = {"gate": GATE, "dark_clusters": True, "response": "gaussian"}
NO_LIGHT = without(TYPICAL, "mean_pe")
PARTS = {
    "charge": lambda **more: pdf.SiPMCharge(**TYPICAL | OPTIONS | more),
    "peak": lambda **more: pdf.SiPMPeak(2, **TYPICAL | OPTIONS | more),
    "rest": lambda **more: pdf.SiPMRest(3, **TYPICAL | OPTIONS | more),
    "cluster": lambda **more: pdf.SiPMCluster(**NO_LIGHT | OPTIONS | more),
    "dark": lambda **more: pdf.SiPMDark(**NO_LIGHT | OPTIONS | more),
    "triggered": lambda **more: pdf.SiPMSelfTriggered(**TYPICAL | OPTIONS | more),
}
each_part = pytest.mark.parametrize("make", PARTS.values(), ids=PARTS)


def test_density_integral_and_norm():
    charge = PARTS["charge"](obs=OBS, extended=500.0)
    grid = np.linspace(190, 300, 2001)
    assert charge.has_analytic_integral
    assert float(charge.integrate((190, 300))[0]) == pytest.approx(
        integrate.simpson(charge.pdf(grid), x=grid), rel=1e-8
    )
    assert integrate.simpson(charge.pdf(grid, norm=(190, 300)), x=grid) == pytest.approx(1, rel=1e-8)
    np.testing.assert_allclose(charge.pdf(CHARGES, norm=False), Spectrum(TYPICAL, **OPTIONS).density(CHARGES))
    np.testing.assert_allclose(charge.ext_pdf(CHARGES), 500 * np.exp(charge.log_pdf(CHARGES)))
    assert np.isfinite(PARTS["charge"](obs=zfit.Space("charge", -1e6, 1e6)).log_pdf([-9e5, 0, 9e5])).all()


@each_part
def test_copies_keep_every_option(make, eager):
    original = make(obs=OBS, norm=(170, 600), gain=zfit.Parameter("gain", 60, 50, 70))
    copies = [
        original.copy(),
        original.create_extended(10.0),
        original.to_truncated(),
        zfit.dill.loads(zfit.dill.dumps(original)),
    ]
    for copy in copies:
        np.testing.assert_allclose(copy.pdf(CHARGES[:20], norm=(170, 600)), original.pdf(CHARGES[:20]), rtol=1e-10)
    assert copies[1].copy(gain=61.0).get_yield().value() == 10
    assert copies[1].space == OBS


@each_part
def test_samples_follow_the_density_and_the_seed(make, request):
    if make is not PARTS["charge"]:
        request.getfixturevalue("eager")
    part = make(obs=OBS)
    zfit.settings.set_seed(1)
    first, second = (np.ravel(part.sample(30_000, limits=(195, 500)).value()) for _ in range(2))
    zfit.settings.set_seed(1)
    np.testing.assert_array_equal(np.ravel(part.sample(30_000, limits=(195, 500)).value()), first)
    assert not np.array_equal(first, second)
    counts, edges = np.histogram(first, 100, (195, 500))
    assert counts.sum() == 30_000
    assert chi2_probability(counts, part.spectrum().bin_probabilities(edges)) > 1e-3


def test_samplers_and_overrides():
    light, overvoltage = zfit.Parameter("light", 1.5), zfit.Parameter("overvoltage", 3.0)
    gain = zfit.ComposedParameter("gain", lambda volts: 20 * volts, params=overvoltage, unpack_params=True)
    charge = PARTS["charge"](obs=OBS, mean_pe=light, gain=gain, extended=5000.0)
    np.testing.assert_allclose(charge.pdf(CHARGES, params={"overvoltage": 2.5}), charge.copy(gain=50.0).pdf(CHARGES))
    zfit.settings.set_seed(2)
    sampler, binned = charge.create_sampler(), charge.to_binned(110).create_sampler()
    before, counts = np.mean(sampler.value()), np.array(binned.values())
    sampler.resample({"light": 3.0})
    binned.resample()
    assert np.mean(sampler.value()) > before + 60
    assert len(sampler.value()) == pytest.approx(5000, abs=300)
    assert not np.array_equal(binned.values(), counts)
    assert chi2_probability(np.array(binned.values()), charge.to_binned(110).rel_counts()) > 1e-3
    assert np.min(charge.sample(100, limits=(690, 700)).value()) >= 690


@pytest.mark.parametrize(("kind", "light"), [("charge", 1.5), ("charge", 0.01), ("triggered", 0.2)])
def test_weighted_peaks_add_up_to_the_whole(kind, light, eager):
    whole = PARTS[kind](obs=OBS, mean_pe=zfit.Parameter("light", light), extended=1000.0)
    parts = pdf.components(whole, peaks=5)
    np.testing.assert_allclose(sum(part.ext_pdf(CHARGES) for part in parts), whole.ext_pdf(CHARGES), atol=1e-9)


def test_own_response_and_noise():
    def two_gaussians(omega, params):
        low = model.response_cf(omega, 0.5 * params["gain"], 4.0, response="gaussian")
        high = model.response_cf(omega, params["gain"], params["gain_sigma"], response="gaussian")
        return high + tf.cast(params["low_share"], tf.complex128) * (low - high)

    def laplace(omega, params):
        return model.pedestal_cf(omega, 0, 2.0) / tf.cast(
            1 + (omega * params["pedestal_sigma"]) ** 2 / 2, tf.complex128
        )

    share = zfit.Parameter("low_share", 0.2, 0, 1)
    values = without(TYPICAL, "crosstalk", "afterpulse", "afterpulse_shape", "mean_dark")
    own = pdf.SiPMCharge(**values, obs=OBS, response=two_gaussians, noise=laplace, extra_params={"low_share": share})
    rng, size = np.random.default_rng(0), 200_000
    low, high = rng.poisson(1.5 * 0.2, size), rng.poisson(1.5 * 0.8, size)
    charges = (
        200 + rng.laplace(0, 5 / np.sqrt(2), size) + rng.normal(30 * low + 60 * high, np.sqrt(4 + 16 * low + 9 * high))
    )
    chances = own.copy().to_binned(110).rel_counts()
    assert chi2_probability(np.histogram(charges, 110, (150, 700))[0], chances) > 1e-3
    assert chi2_probability(np.histogram(np.ravel(own.sample(50_000).value()), 110, (150, 700))[0], chances) > 1e-3
    assert share in own.get_params()


@pytest.mark.parametrize(
    "axis",
    [
        hist.axis.Regular(55, 150, 700),
        hist.axis.Variable([150, 199, 200.5, 263, 400, 700]),
        hist.axis.Integer(150, 700),
    ],
)
def test_sums_on_any_axis(axis, request):
    if len(axis) > 10:
        request.getfixturevalue("eager")
    data = pdf.binned_data(hist.Hist(axis).fill([200, 260]))
    edges, obs = np.ravel(data.space.binning.edges[0]), data.space.with_binning(None)
    assert edges[0] == 150 - 0.5 * axis.traits.discrete
    charge = pdf.SiPMCharge(**TYPICAL, obs=obs, extended=900.0)
    flat = zfit.pdf.Uniform(100, 800, obs=obs, extended=100.0)
    chances = Spectrum(TYPICAL).bin_probabilities(edges).numpy()
    expected = 900 * chances / chances.sum() + 100 * np.diff(edges) / 550
    np.testing.assert_allclose(
        zfit.pdf.BinnedSumPDF([one.to_binned(data.space) for one in (charge, flat)]).counts(data), expected
    )
    if len(axis) < 100:
        np.testing.assert_allclose(zfit.pdf.SumPDF([charge, flat]).to_binned(data.space).counts(data), expected)


def test_product_of_charge_and_time():
    charge, time = pdf.SiPMCharge(**TYPICAL, obs=OBS), zfit.pdf.Gauss(3.0, 1.0, obs=zfit.Space("time", 0, 6))
    product = zfit.pdf.ProductPDF([charge, time])
    points = np.column_stack([CHARGES, np.linspace(1, 5, 30)])
    np.testing.assert_allclose(product.pdf(points), charge.pdf(points[:, 0]) * time.pdf(points[:, 1]))
    assert product.sample(50).value().shape == (50, 2)


def test_a_binned_observable_gives_a_binned_pdf():
    binned = pdf.SiPMCharge(**TYPICAL, obs=zfit.Space("charge", 150, 700, binning=55), extended=10.0)
    assert float(np.sum(binned.counts())) == pytest.approx(10)
    assert np.sum(binned.integrate((150, 700))) == pytest.approx(1)
    np.testing.assert_allclose(binned.pdf(binned.space), binned.rel_counts() / 10)


def test_bad_input(spectrum):
    charge = pdf.SiPMCharge(**TYPICAL, obs=OBS, extended=zfit.Parameter("n", 10.0))
    other = pdf.binned_data(hist.Hist(hist.axis.Regular(55, 160, 710)).fill([200]))
    with pytest.raises(DataError, match="binning"), pytest.warns(Warning, match="inconsistent_fitrange"):
        zfit.loss.ExtendedBinnedNLL(charge.to_binned(55), other).value()
    with pytest.raises(ParameterError, match="crosstalk"):
        charge.copy(crosstalk=zfit.Parameter("theta", 0.9))
    with pytest.raises(ParameterError, match="mean_pe"):
        pdf.SiPMDark(**TYPICAL, obs=OBS)
    with pytest.raises(DataError, match="normalised"):
        pdf.binned_data((spectrum.values() / spectrum.sum(), spectrum.axes[0].edges))


def test_hs3_round_trips_in_a_new_process(tmp_path):
    parts = [
        make(obs=OBS, gain=zfit.Parameter("gain", 60, 50, 70), name=name, norm=(160, 690))
        for name, make in PARTS.items()
    ]
    charge = PARTS["charge"](obs=OBS, polarity=-1, pedestal=600.0, extended=zfit.Parameter("n", 50, 0, 99))
    parts.append(
        zfit.pdf.SumPDF([charge, zfit.pdf.Gauss(300, 50, obs=OBS, extended=zfit.Parameter("m", 5, 0, 99))], name="sum")
    )
    (tmp_path / "model.json").write_text(json.dumps(zfit.hs3.dumps(parts)))
    # zfit's serialiser is used before our PDFs are imported, which freezes its list of types.
    script = f"""
import json, zfit
zfit.hs3.dumps(zfit.pdf.Gauss(0, 1, obs=zfit.Space("x", -1, 1)))
import zfit_sipm.pdf
loaded = zfit.hs3.loads(json.load(open("model.json")))["distributions"]
print(json.dumps([one.pdf({CHARGES.tolist()}).numpy().tolist() for one in loaded.values()]))
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    np.testing.assert_allclose(json.loads(run.stdout), [part.pdf(CHARGES) for part in parts], rtol=1e-10)


def test_simulator_refuses_impossible_values():
    with pytest.raises(ParameterError, match="afterpulse_shape"):
        simulate.charges(10, without(TYPICAL, "afterpulse_shape"))
