import awkward as ak
import hist
import numpy as np
import pytest
import uproot
import zfit
from hepstats.splot import compute_sweights
from scipy import stats

from zfit_sipm import DataError, ParameterError, fit, pdf, simulate, sweights
from zfit_sipm.simulate import TYPICAL

from ..reference import GATE

BLURRED = TYPICAL | {"pedestal_sigma": 13.0, "afterpulse": 0.2}


@pytest.fixture(scope="module")
def events():
    return simulate.events(200_000, BLURRED, seed=7, gate=GATE)


@pytest.fixture(scope="module")
def fitted(events):
    uneven = 100 + 1500 * np.linspace(0, 1, 300) ** 1.5
    return fit(
        np.histogram(events.charge, uneven),
        gate=GATE,
        model="M4",
        fixed={name: BLURRED[name] for name in ("afterpulse", "afterpulse_shape", "mean_dark", "gain_sigma")},
    )


def test_weights_sum_to_one_and_to_the_yields(events, fitted):
    weights = fitted.sweights(events.charge, peaks=3)
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-9)
    yields = [float(part.get_yield().value()) for part in pdf.components(fitted.pdf, 3)]
    errors = np.sqrt((weights**2).sum(axis=0))
    assert (abs(weights.sum(axis=0) - yields) < 2 * errors).all()
    assert (abs(weights.sum(axis=0) - np.bincount(np.minimum(events.avalanches, 3))) < 3 * errors).all()


def test_weights_recover_a_second_variable_in_each_peak(events, fitted):
    time = np.random.default_rng(0).exponential(10 / (1 + events.avalanches))
    axis = hist.axis.Regular(12, 0, 12)

    def probabilities(weights):
        for peak, found in enumerate(sweights.weighted_hists(weights, time, axis)):
            truth = hist.Hist(axis).fill(time[np.minimum(events.avalanches, 3) == peak])
            yield stats.chi2.sf(np.sum((found.values() - truth.values()) ** 2 / found.variances()), 12)

    assert min(probabilities(fitted.sweights(events.charge))) > 0.01
    posteriors = fitted.posteriors(events.charge)
    assert posteriors.min() >= 0
    assert min(probabilities(posteriors)) < 1e-6  # they keep some of the neighbours


def test_weights_match_hepstats_and_sum_to_its_yields(eager):
    values = {"pedestal": 0.0, "pedestal_sigma": 0.25, "gain": 1.0, "mean_pe": 2.0}
    whole = pdf.SiPMCharge(**values, obs=zfit.Space("charge", -1.5, 3.8))
    charges = np.ravel(simulate.charges(200_000, values, seed=1))
    charges = charges[charges < 3.8]
    terms = [
        pdf.SiPMPeak(n, **values, obs=whole.space, extended=zfit.Parameter(f"n{n}", 3e4, 0, 1e6)) for n in range(5)
    ]
    total = zfit.pdf.SumPDF(terms)
    shapes, sizes = np.array([term.pdf(charges) for term in terms]), np.full(5, 3e4)
    for _ in range(100):  # expectation-maximisation of the yields
        sizes *= shapes @ (1 / (sizes @ shapes))
    zfit.param.set_values([term.get_yield() for term in terms], sizes)
    theirs = np.column_stack(list(compute_sweights(total, charges).values()))[:, :3]
    ours = sweights.peak_weights(whole, charges, peaks=3)[:, :3]
    np.testing.assert_allclose(ours, theirs, atol=0.01)
    np.testing.assert_allclose(ours.sum(axis=0), [float(term.get_yield().value()) for term in terms[:3]], rtol=2e-4)


@pytest.mark.parametrize("light", [0.01, 14.0])
def test_nearly_empty_peaks(light):
    values = TYPICAL | {"mean_pe": light}
    events = simulate.events(20_000, values, seed=1)
    binned = pdf.SiPMCharge(**values, obs=zfit.Space("charge", 100, 4000)).to_binned(500)
    weights = sweights.peak_weights(binned, events.charge, peaks=7)
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-6)
    truth = np.bincount(np.minimum(events.avalanches, 7), minlength=8)
    assert (abs(weights.sum(axis=0) - truth) < 1 + 3 * np.sqrt((weights**2).sum(axis=0))).all()


def test_jagged_input_and_a_friend_tree(result, tmp_path):
    charges = ak.Array([[200.0, 260.0], [], [np.nan, -5e3, 320.0]])
    weights = result.sweights(charges, peaks=2)
    assert ak.num(weights).tolist() == [2, 0, 3]
    np.testing.assert_allclose(ak.flatten(ak.sum(weights, axis=-1)), [1, 1, 0, 0, 1], atol=1e-9)
    np.testing.assert_allclose(result.sweights(np.array([[200], [260]]), peaks=2)[:, 0], weights[0].to_numpy())
    sweights.write_friend(tmp_path / "friend.root", weights)
    with uproot.open(tmp_path / "friend.root") as file:
        assert file.classname_of("sweights") == "TTree"
        assert file["sweights"]["sw_rest"].array().tolist() == weights[..., 2].tolist()
    assert sweights.weighted_hists(weights, [1, 1, 3], hist.axis.Integer(0, 4))[2][3].value == pytest.approx(
        weights[2, 2, 2]
    )


@pytest.mark.parametrize("binned", [False, True])
def test_spectrum_against_a_background(binned):
    rng, obs = np.random.default_rng(0), zfit.Space("charge", 150, 700)
    charges = np.append(simulate.charges(20_000, TYPICAL, seed=rng), rng.uniform(150, 700, 10_000))
    time = np.append(rng.normal(1, 1, 20_000), rng.normal(5, 1, 10_000))
    terms = [pdf.SiPMCharge(**TYPICAL, obs=obs, extended=1.9e4), zfit.pdf.Uniform(100, 800, obs=obs, extended=1.1e4)]
    total = (
        zfit.pdf.BinnedSumPDF([term.to_binned(obs.with_binning(50)) for term in terms])
        if binned
        else zfit.pdf.SumPDF(terms)
    )
    weights = sweights.component_weights(total, charges)
    np.testing.assert_allclose(weights.sum(axis=1), (charges > 150) & (charges < 700), atol=1e-6)
    np.testing.assert_allclose(time @ weights / weights.sum(axis=0), [1, 5], atol=0.12)


def test_refusals(result):
    with pytest.raises(ParameterError, match="peaks"):
        result.sweights([200.0], peaks=0)
    with pytest.raises(DataError, match="not valid"):
        fit(np.random.default_rng(0).normal(size=5000)).sweights([0.0])
