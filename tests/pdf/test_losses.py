"""The PDFs in zfit's losses and minimisers, and the ways from the quick fit into zfit."""

import pickle

import numpy as np
import pytest
import zfit
from scipy import stats

from zfit_sipm import ParameterError, fit, fit_joint, pdf, read_spectra, simulate
from zfit_sipm.parameters import CHARGES
from zfit_sipm.simulate import TYPICAL

from ..reference import GATE, assert_recovers, without

SIZE = 20_000
OBS = zfit.Space("charge", 189.5, 459.5)


@pytest.fixture(scope="module")
def charges():
    return simulate.charges(SIZE, TYPICAL, seed=5, gate=GATE)


@pytest.fixture(scope="module")
def quick(charges):
    return fit(
        np.histogram(charges, 135, (189.5, 459.5)),
        gate=GATE,
        model="M4",
        range=(0, 1000),
        fixed=without(TYPICAL, "gain", "mean_pe"),
    )


def problem(charges, loss_name, obs=OBS, **options):
    gain, light = (
        zfit.Parameter("gain", 59.8, 50, 70, stepsize=0.02),
        zfit.Parameter("mean_pe", 1.45, 0.5, 3, stepsize=0.01),
    )
    events = zfit.Parameter("n", SIZE * 0.9, 0, 2 * SIZE, stepsize=100) if "Extended" in loss_name else None
    model = pdf.SiPMCharge(**TYPICAL | {"gain": gain, "mean_pe": light}, gate=GATE, obs=obs, extended=events)
    data = zfit.Data(charges, obs=obs)
    if "Binned" in loss_name:
        data = pdf.binned_data(np.histogram(charges, 135, (189.5, 459.5)))
        model = model.to_binned(data.space)
    return getattr(zfit.loss, loss_name)(model, data, **options), gain


def assert_same_minimum(found, quick, sigmas=0.1):
    assert found.valid
    for name in ("gain", "mean_pe"):
        assert found.params[name]["value"] == pytest.approx(quick.values[name], abs=sigmas * quick.errors[name])


@pytest.mark.parametrize(
    ("loss_name", "sigmas"),
    [
        ("ExtendedBinnedNLL", 0.1),
        ("ExtendedUnbinnedNLL", 0.5),
        ("ExtendedBinnedChi2", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:(?s).*chi2_counts_small")
def test_losses(charges, quick, loss_name, sigmas):
    loss, gain = problem(charges, loss_name)
    found = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
    assert_same_minimum(found, quick, sigmas)
    assert found.hesse()[gain]["error"] == pytest.approx(quick.errors["gain"], rel=0.05)


def test_minuits_own_gradient_and_zfits_hessian(charges, quick):
    loss, gain = problem(charges, "BinnedNLL")
    assert_same_minimum(found := zfit.minimize.Minuit(gradient=True).minimize(loss), quick)
    assert found.hesse(method="hesse_np")[gain]["error"] == pytest.approx(quick.errors["gain"], rel=0.05)


def test_constraint_and_profile_errors(charges, quick):
    loss, gain = problem(charges, "ExtendedBinnedNLL")
    value, error = quick.values["gain"], quick.errors["gain"]
    loss = loss.create_new(constraints=zfit.constraint.GaussianConstraint(gain, value + 2 * error, sigma=error))
    found = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
    assert found.params[gain]["value"] == pytest.approx(value + error, abs=0.1 * error)
    assert found.errors([gain])[0][gain]["upper"] == pytest.approx(error / np.sqrt(2), rel=0.05)


def test_a_stray_event_does_not_move_the_fit(charges, eager):
    wide, samples = zfit.Space("charge", -1e5, 1e5), (charges[:3000], np.append(charges[:3000], [-9e4, 9e4]))
    clean, strayed = (problem(sample, "UnbinnedNLL", wide)[0].gradient() for sample in samples)
    np.testing.assert_allclose(strayed, clean, atol=0.05)  # the gain's curvature is 80, so it moves by under 1e-3


def test_to_zfit_has_profile_errors_and_intervals(spectrum):
    from hepstats.hypotests import ConfidenceInterval
    from hepstats.hypotests.calculators import AsymptoticCalculator
    from hepstats.hypotests.parameters import POIarray

    result = fit(spectrum, gate=GATE, model="M4", range=(190, 500), underflow=True)
    found = result.to_zfit()
    assert isinstance(found, zfit.result.FitResult)
    for name, value in result.values.items():
        assert found.params[name]["value"] == pytest.approx(value, abs=0.05 * result.errors[name])
    assert found.params["yield"]["value"] == pytest.approx(result.events, rel=1e-4)
    theta, value, error = (result.pdf.params["crosstalk"], result.values["crosstalk"], result.errors["crosstalk"])
    assert found.errors([theta])[0][theta]["upper"] == pytest.approx(error, rel=0.05)
    calculator = AsymptoticCalculator(found, zfit.minimize.Minuit(gradient="zfit"))
    interval = ConfidenceInterval(calculator, POIarray(theta, value + error * np.linspace(-1.5, 1.5, 7))).interval(
        printlevel=0
    )
    assert interval["upper"] - interval["lower"] == pytest.approx(2 * error, rel=0.1)


def test_an_upper_limit_from_parameters_of_the_quick_fit():
    from hepstats.hypotests import UpperLimit
    from hepstats.hypotests.calculators import AsymptoticCalculator
    from hepstats.hypotests.parameters import POI, POIarray

    truth = without(TYPICAL, "afterpulse", "afterpulse_shape", "mean_dark") | {"crosstalk": 0.0}
    histogram = np.histogram(simulate.charges(SIZE, truth, seed=3), 120, (170, 650))
    quick = fit(histogram, model="M1", fixed=without(truth, "mean_pe", "crosstalk"))
    params, data = quick.parameters("led"), pdf.binned_data(histogram)
    theta, error = params["crosstalk"], quick.errors["crosstalk"]
    assert (theta.name, theta.floating, params["gain"].floating) == ("crosstalk_led", True, False)
    loss = zfit.loss.ExtendedBinnedNLL(pdf.SiPMCharge(**params, obs=data.space), data)
    calculator = AsymptoticCalculator(loss, zfit.minimize.Minuit(gradient="zfit"), asimov_bins=120)
    scan = UpperLimit(calculator, POIarray(theta, error * np.linspace(0.5, 5, 6)), POI(theta, 0))
    limits = pdf.upper_limits(scan)
    assert limits["expected"] == pytest.approx(1.96 * error, rel=0.05)
    assert limits["observed"] == pytest.approx(quick.limits["crosstalk"], rel=0.3)
    theirs = scan.upperlimit(printlevel=0)["observed"]  # None with hepstats 0.10.1 and NumPy 2.4
    assert theirs is None or theirs == pytest.approx(limits["observed"], rel=0.05)


def test_to_zfit_in_tiny_units_with_negative_polarity_and_a_bound():
    values = {name: value * (1e-12 if name in CHARGES else 1) for name, value in without(TYPICAL, "mean_dark").items()}
    result = fit(
        simulate.spectrum(50_000, values, bin_width=2e-12, seed=1, polarity=-1),
        model="M2",
        bounds={"crosstalk": (0.13, None)},
    )
    assert result.at_bound == ["crosstalk"]
    assert_same_minimum(result.to_zfit(), result)


def test_pcb6_by_hand_reaches_the_same_minimum(data):
    from benchmarks.speed import fit_by_hand, loss_by_hand

    spectrum = read_spectra(data / "pcb6/spectra.root")["bias_60.0V"]
    result, found = fit(spectrum, gate=GATE, model="M4"), fit_by_hand(*loss_by_hand(spectrum), mode=0)
    assert found.valid
    for name, value in result.values.items():
        assert found.params[name]["value"] == pytest.approx(value, abs=0.1 * result.errors[name])
    # zfit's own value has Stirling's formula for the factorials.
    nll = -stats.poisson.logpmf(spectrum.values(), found.loss.model[0].counts()).sum()
    assert nll == pytest.approx(result.nll, abs=0.01)


def test_joint_fit_agrees_with_the_sum_of_zfit_losses():
    lights = {"dim": 0.5, "dark": 0.0}
    spectra = {
        label: simulate.spectrum(50_000, TYPICAL | {"mean_pe": light}, seed=6, gate=GATE, bin_width=2)
        for label, light in lights.items()
    }
    joint = fit_joint(
        spectra, gate=GATE, model="M4", fixed={"mean_pe[dark]": 0}, constraints={"afterpulse_shape": (3, 0.2)}
    )
    for label, light in lights.items():
        assert_recovers(joint[label], TYPICAL | {"mean_pe": light}, without(TYPICAL, *["mean_pe"] * (light == 0)))
    assert joint.errors["mean_dark"] < 0.6 * fit(spectra["dim"], gate=GATE, model="M4").errors["mean_dark"]
    found = pickle.loads(pickle.dumps(joint)).to_zfit()
    errors = found.hesse()
    for parameter in found.params:
        if (name := parameter.name) in joint.values:
            assert found.params[name]["value"] == pytest.approx(joint.values[name], abs=0.05 * joint.errors[name])
            assert errors[parameter]["error"] == pytest.approx(joint.errors[name], rel=0.1)
    assert "sharing gain" in repr(joint)


def test_joint_fit_of_a_list_chooses_its_model():
    joint = fit_joint(
        [simulate.spectrum(50_000, TYPICAL | {"mean_pe": light}, seed=1, dark_clusters=True) for light in (1, 2)]
    )
    assert joint[1].model == "M4+clusters"
    assert joint.values["mean_pe[1]"] == pytest.approx(2, abs=0.03)
    with pytest.raises(ParameterError, match="labels are 0"):
        fit_joint([simulate.spectrum(1000, TYPICAL, seed=1)], fixed={"gain[0]": 60})
