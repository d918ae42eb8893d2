"""Every PDF, with each law of the light, through zfit's own operations in graph and in eager mode."""

import numpy as np
import pytest
import tensorflow as tf
import zfit

from zfit_sipm import pdf, simulate

OBS, LIGHT = zfit.Space("charge", 170, 650), zfit.Space("light", 0.2, 3)
SENSOR = {"pedestal": 200.0, "pedestal_sigma": 8.0, "gain_sigma": 3.0}
LAWS = {
    "steady": {"mean_pe": 1.5},
    "jitter": {"mean_pe": 1.5, "light_spread": 0.3},
    "empty": {"mean_pe": 1.5, "empty_fraction": 0.2},
    "landau": {"landau_mpv": 2.0, "landau_width": 0.3},
    "threshold": {"mean_pe": 1.5, "threshold": 230.0, "threshold_width": 9.0},
    "cells": {"mean_pe": 1.5, "cells": 30},
    "neighbours": {"mean_pe": 1.5, "neighbours": 4},
    "height": {"mean_pe": 1.5, "zero_offset": 9.0, "zero_sigma": 5.0},
    "undershoot": {"mean_pe": 1.5, "undershoot": 0.3, "undershoot_size": 0.2},
    "pedestal run": {
        "mean_pe": 1.5,
        "pedestal_run": simulate.spectrum(20_000, simulate.TYPICAL | {"mean_pe": 0}, seed=0),
    },
}
KINDS = {
    "charge": pdf.SiPMCharge,
    "peak": lambda **given: pdf.SiPMPeak(2, **given),
    "rest": lambda **given: pdf.SiPMRest(2, **given),
    "triggered": pdf.SiPMSelfTriggered,
    "cluster": lambda mean_pe, **given: pdf.SiPMCluster(**given),
    "dark": lambda mean_pe, **given: pdf.SiPMDark(**given, mean_dark=0.8),
    "conditional": lambda mean_pe, obs, **given: pdf.SiPMConditional(**given, light_scale=mean_pe, obs=obs * LIGHT),
}
_IMPOSSIBLE = {("conditional", "landau"), ("dark", "pedestal run")}
_LIT = ("jitter", "empty", "landau")
ALL = [
    (kind, law)
    for kind in KINDS
    for law in LAWS
    if not (kind in ("cluster", "dark") and law in _LIT) and (kind, law) not in _IMPOSSIBLE
]
#: Tracing takes seconds, so the graph meets each PDF and each law, but not every pair.
TRACED = [*zip(KINDS, ("landau", "jitter", "empty", "cells", "threshold", "steady", "threshold"), strict=True)]
TRACED += [("charge", "neighbours"), ("conditional", "height"), ("peak", "undershoot"), ("triggered", "pedestal run")]


def cases(eager):
    return pytest.mark.parametrize(
        ("kind", "law", "mode"),
        [*((*case, False) for case in eager), *((*case, "auto") for case in TRACED)],
        indirect=["mode"],
    )


@pytest.fixture
def mode(request):
    zfit.settings.set_seed(1)
    with zfit.run.set_graph_mode(request.param):
        yield request.param


def make(kind="charge", law="steady", **others):
    """The gain, the cross-talk and the first number of the light float."""
    (first, value), *rest = LAWS[law].items()
    floating = {
        "gain": zfit.Parameter("gain", 60.0, 50, 70, stepsize=0.1),
        "crosstalk": zfit.Parameter("crosstalk", 0.15, 0, 0.5, stepsize=0.01),
        first: zfit.Parameter(first, value, 0.5, 4, stepsize=0.03),
    }
    return KINDS[kind](**SENSOR | floating | dict(rest) | others, obs=OBS)


@cases(ALL)
def test_samples_integrals_and_gradients(kind, law, mode):
    model = make(kind, law)
    data, below = model.sample(4000), zfit.Space("charge", 170, 335)
    if kind == "conditional":
        expected = np.mean(model.partial_integrate(data.with_obs("light"), below))
    else:
        expected = float(model.integrate(below)[0])
    assert np.mean(data.value("charge") < 335) == pytest.approx(expected, abs=0.03)

    loss = zfit.loss.UnbinnedNLL(model, data)
    params = list(loss.get_params())
    start, direction = np.array([float(one.value()) for one in params]), np.array([one.stepsize for one in params])
    gradient = loss.value_gradient()[1]
    ends = []
    for side in (1, -1):
        with zfit.param.set_values(params, start + side * 1e-3 * direction):
            ends.append(loss.value_gradient()[0] if mode else loss.value())  # the graph would be traced again
    assert float(ends[0] - ends[1]) / 2e-3 == pytest.approx(np.dot(gradient, direction), rel=1e-3, abs=1e-3)


def slope_of_the_gradient(loss, gain):
    slopes = []
    for value in (60.001, 59.999):
        with gain.set_value(value):
            slopes.append(loss.gradient())
    return (slopes[0] - slopes[1]) / 2e-3


@pytest.mark.parametrize(("kind", "law", "mode"), [(*case, False) for case in TRACED], indirect=["mode"])
def test_second_derivatives(kind, law, mode):
    model = make(kind, law)
    loss, gain = zfit.loss.UnbinnedNLL(model, model.sample(500)), model.params["gain"]
    with tf.GradientTape() as tape:
        slope = loss.gradient([gain])[0]
    row = tape.gradient(slope, list(loss.get_params()))
    np.testing.assert_allclose(row, slope_of_the_gradient(loss, gain), rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize(("kind", "mode"), [("peak", False), ("conditional", "auto")], indirect=["mode"])
def test_zfits_automatic_hessian(kind, mode):
    model = make(kind)
    loss, gain = zfit.loss.UnbinnedNLL(model, model.sample(500)), model.params["gain"]
    row = loss.hessian(numgrad=False)[list(loss.get_params()).index(gain)]
    np.testing.assert_allclose(row, slope_of_the_gradient(loss, gain), rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize(("kind", "law", "mode"), [(*case, False) for case in TRACED], indirect=["mode"])
def test_copies_caches_and_parameters_of_shape_1(kind, law, mode):
    model = make(kind, law)
    data = model.sample(20)
    density, share = model.pdf(data), zfit.pdf.Uniform(0, 1, zfit.Space("x", 0, 1))
    half = zfit.ComposedParameter(
        "half", lambda p: 2 * p * share.integrate((0, 0.5)), params=model.params["gain"], unpack_params=True
    )
    for other in (model.copy(), model.copy(gain=half), model.to_cached(), zfit.dill.loads(zfit.dill.dumps(model))):
        np.testing.assert_allclose(other.pdf(data), density, rtol=1e-9)
    assert model.copy(gain=half).create_extended(half).sample().nevents > 20
    assert model.create_sampler(30).nevents == 30


@pytest.mark.parametrize("mode", [False, "auto"], indirect=True)
def test_splines_caches_and_components(mode):
    model = make(extended=zfit.ComposedParameter("events", lambda: zfit.z.constant([1000.0]), params=[]))
    binned, x = model.to_binned(240), np.linspace(180, 640, 50)
    spline = zfit.pdf.SplinePDF(binned)
    np.testing.assert_allclose(spline.pdf(x), model.pdf(x), atol=5e-5)
    np.testing.assert_allclose(spline.ext_pdf(x), model.ext_pdf(x), atol=5e-2)
    np.testing.assert_allclose(binned.integrate((200, 301)), model.integrate((200, 301)), rtol=1e-3)
    assert binned.sample(500).values().numpy().sum() == 500
    assert sum(float(part.get_yield().value()) for part in pdf.components(model, 1)) == pytest.approx(1000)
    cached = model.to_cached()
    for gain in (60, 62):
        model.params["gain"].set_value(gain)
        np.testing.assert_allclose(cached.pdf(x), model.pdf(x), rtol=1e-12)


@pytest.fixture(scope="module")
def counted():
    zfit.settings.set_seed(2)
    return pdf.binned_data(np.histogram(make().sample(50_000).value(), 60, (170, 650)))


def binned_loss(name, counted):
    events = zfit.Parameter("events", 50_000, stepsize=200) if "Extended" in name else None
    model = make(extended=events)
    model.params["gain"].set_value(60.3)
    return getattr(zfit.loss, name)(model.to_binned(counted.space), counted), model


def assert_found(result, model):
    assert result.valid
    assert [result.params[model.params[name]]["value"] for name in ("gain", "crosstalk")] == [
        pytest.approx(60, abs=0.12),
        pytest.approx(0.15, abs=0.015),
    ]


@pytest.mark.parametrize(
    ("name", "mode"),  # test_losses.py traces the extended ones
    [
        (prefix + name, mode)
        for name in ("BinnedNLL", "BinnedChi2")
        for prefix, mode in (("", "auto"), ("", False), ("Extended", False))
    ],
    indirect=["mode"],
)
def test_the_binned_losses(name, mode, counted):
    loss, model = binned_loss(name, counted)
    assert_found(zfit.minimize.Minuit(gradient="zfit").minimize(loss), model)


def test_the_other_minimisers_and_profile_errors(counted):
    loss, model = binned_loss("BinnedNLL", counted)
    params, gain = list(loss.get_params()), model.params["gain"]
    start = [float(one.value()) for one in params]
    for name in (
        "ScipyLBFGSB",
        "ScipyBFGS",
        "ScipyTrustConstr",
        "ScipyPowell",
        "ScipySLSQP",
        "ScipyTruncNC",
        "LevenbergMarquardt",
        "Minuit",
    ):
        zfit.param.set_values(params, start)
        assert_found(result := getattr(zfit.minimize, name)().minimize(loss), model)
    error = result.hesse([gain])[gain]["error"]
    for method in ("minuit_minos", "zfit_errors"):
        found = result.errors([gain], method=method, name=method)[0][gain]
        assert (found["lower"], found["upper"]) == pytest.approx((-error, error), rel=0.1)


def test_zfit_still_has_what_we_lean_on():
    from zfit.serialization import Serializer

    leaned_on = {
        "pdf/hs3.py": (Serializer, "constructor_repr is_initialized types"),
        "pdf/conditional.py": (zfit.pdf.BasePDF, "_check_input_limits _check_set_input_params _partial_integrate"),
        "pdf/charge.py": (zfit.pdf.BasePDF, "_sample _hook_sample _analytic_integrate _unnormalized_pdf"),
        "pdf/binned.py": (zfit.pdf.BaseBinnedPDF, "_rel_counts _counts _integrate"),
        "reco/loss.py": (zfit.loss.SimpleLoss, "_loss_func _add_constraints _get_params"),
    }
    for file, (owner, names) in leaned_on.items():
        moved = [name for name in names.split() if not hasattr(owner, name)]
        assert not moved, f"zfit {zfit.__version__} has no {owner.__name__}.{moved[0]}. Adapt zfit_sipm/{file}."
    waiting = [
        str(hint)
        for one in Serializer.constructor_repr.values()
        for owner in one.__mro__
        for hint in vars(owner).get("__annotations__", {}).values()
    ]
    assert any("PDFTypeDiscriminated" in hint for hint in waiting), "Adapt _reopen_serialiser in zfit_sipm/pdf/hs3.py."
