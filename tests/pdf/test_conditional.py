import numpy as np
import pytest
import zfit
from scipy import stats

from zfit_sipm import ParameterError, pdf, simulate

from ..reference import GATE, without

SENSOR = without(simulate.TYPICAL, "mean_pe")
CHARGE, LIGHT = zfit.Space("charge", 190, 520), zfit.Space("light", 0, 12)


pytestmark = pytest.mark.usefixtures("eager")


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"dark_clusters": True, "nonlinearity": 0.004, "nonlinearity_pivot": 2.0, "response": "gaussian"},
        {"light_spread": 0.4, "empty_fraction": 0.1},
        {"cells": 40, "threshold": 240.0, "threshold_width": 7.0},
        {"polarity": -1, "pedestal": 500.0},
    ],
)
def test_each_event_has_the_spectrum_of_its_own_light(more):
    charges, lights = np.linspace(190, 520, 40), np.array([1e-3, 0.4, 3.0, 8.0])
    model = pdf.SiPMConditional(**SENSOR | more, light_scale=1.5, gate=GATE, obs=CHARGE * LIGHT)
    found = model.pdf(np.column_stack([np.tile(charges, 4), np.repeat(lights, 40)]))
    expected = [
        pdf.SiPMCharge(**SENSOR | more, mean_pe=1.5 * one, gate=GATE, obs=CHARGE).pdf(charges) for one in lights
    ]
    np.testing.assert_allclose(found, np.ravel(expected), rtol=1e-4, atol=1e-9)


def test_samples_are_the_simulators():
    zfit.settings.set_seed(1)
    model = pdf.SiPMConditional(**SENSOR, gate=GATE, obs=CHARGE * LIGHT)
    data = model.sample(x=np.tile([0.5, 6.0], 20_000))
    for start, light in enumerate((0.5, 6.0)):
        truth = simulate.charges(50_000, SENSOR | {"mean_pe": light}, seed=start, gate=GATE)
        assert stats.ks_2samp(data.value("charge")[start::2], truth[(truth > 190) & (truth < 520)]).pvalue > 0.01


def test_a_fit_finds_the_scale_and_the_crosstalk():
    levels = np.linspace(0.2, 3, 15)
    charges = [simulate.charges(1500, SENSOR | {"mean_pe": 0.8 * one}, seed=at) for at, one in enumerate(levels)]
    data = zfit.Data(np.column_stack([np.ravel(charges), np.repeat(levels, 1500)]), obs=CHARGE * LIGHT)
    scale, theta = (
        zfit.Parameter("scale", 0.85, 0.1, 3, stepsize=0.01),
        zfit.Parameter("theta", 0.1, 0, 0.5, stepsize=0.005),
    )
    with zfit.run.set_graph_mode("auto"):
        model = pdf.SiPMConditional(**SENSOR | {"crosstalk": theta}, light_scale=scale, obs=CHARGE * LIGHT)
        result = zfit.minimize.Minuit(gradient="zfit").minimize(zfit.loss.UnbinnedNLL(model, data))
        errors = result.hesse()
    for param, truth in ((scale, 0.8), (theta, 0.12)):
        assert float(param.value()) == pytest.approx(truth, abs=3 * errors[param]["error"])


def mean_over_both(model):
    """Times the area, by the midpoint rule."""
    charges, lights = np.meshgrid(190 + 330 * (np.arange(330) + 0.5) / 330, 12 * (np.arange(60) + 0.5) / 60)
    return np.mean(model.pdf(np.column_stack([charges.ravel(), lights.ravel()]))) * 330 * 12


@pytest.mark.parametrize(("flat_light", "whole"), [(False, 12), (True, 1)])
def test_the_integral_is_that_of_the_density(flat_light, whole):
    model = pdf.SiPMConditional(**SENSOR, obs=CHARGE * LIGHT, flat_light=flat_light, extended=50.0).copy()
    assert mean_over_both(model) == pytest.approx(whole, rel=1e-3)
    assert float(model.integrate(CHARGE * LIGHT)[0]) == pytest.approx(whole)
    part, events = zfit.Space("charge", 230, 400) * zfit.Space("light", 1, 5), model.sample(20_000)
    share = float(model.ext_integrate(part)[0]) / 50 / whole
    assert int(events.with_obs(part).nevents) / 20_000 == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("mode", [False, "auto"])
def test_a_sum_with_an_ordinary_background(mode):
    zfit.settings.set_seed(1)
    with zfit.run.set_graph_mode(mode):
        sizes = zfit.Parameter("signal", 3000, 0, 9000), zfit.Parameter("background", 1000, 0, 9000)
        signal = pdf.SiPMConditional(**SENSOR, obs=CHARGE * LIGHT, flat_light=True, extended=sizes[0])
        sides = zfit.pdf.Uniform(0, 600, CHARGE), zfit.pdf.Uniform(0, 12, LIGHT)
        flat = zfit.pdf.ProductPDF(sides)
        both = zfit.pdf.SumPDF([signal, zfit.pdf.ProductPDF(sides, extended=sizes[1])])
        assert mean_over_both(both) == pytest.approx(1, rel=1e-3)
        assert 2700 < signal.sample("extended").nevents < 3300
        zfit.minimize.Minuit(gradient="zfit").minimize(zfit.loss.ExtendedUnbinnedNLL(both, both.sample()))
        np.testing.assert_allclose([float(size.value()) for size in sizes], [3000, 1000], atol=200)

        plain = signal.copy(flat_light=False, extended=None)
        inner = zfit.pdf.SumPDF([plain, plain.copy(gain=50.0)], 0.3)
        assert mean_over_both(inner) == pytest.approx(12, rel=1e-3) and inner.sample(10).nevents == 10
        for conditional in (plain, inner):
            with pytest.raises(ParameterError, match="flat_light=True"):
                mean_over_both(zfit.pdf.SumPDF([conditional, flat], 0.5))


def test_every_parameter_has_a_gradient():
    values = SENSOR | {"light_scale": 1.0, "light_spread": 0.2, "empty_fraction": 0.1, "decay_time": 20.0}
    params = {name: zfit.Parameter(name, value) for name, value in values.items()}
    model = pdf.SiPMConditional(**params, obs=CHARGE * LIGHT)
    loss = zfit.loss.UnbinnedNLL(model, model.sample(x=np.linspace(0, 3, 300)))
    for param, slope in zip(loss.get_params(), loss.gradient(), strict=True):
        with param.set_value(values[param.name] + 1e-6):
            moved = loss.value()
        assert float(moved - loss.value()) / 1e-6 == pytest.approx(float(slope), rel=2e-3, abs=2e-3), param.name


def test_refusals():
    for options, cause in [
        ({"obs": CHARGE}, "two unbinned observables"),
        ({"obs": CHARGE * LIGHT, "mean_pe": 1.0}, "no mean_pe"),
        ({"obs": CHARGE * zfit.Space("light", -1, 1)}, "from 0"),
    ]:
        with pytest.raises(ParameterError, match=cause):
            pdf.SiPMConditional(**SENSOR, **options)
    with pytest.raises(ParameterError, match="negative"):
        pdf.SiPMConditional(**SENSOR, obs=CHARGE * LIGHT).sample(x=[-1.0])
