import awkward as ak
import numpy as np
import pytest
import tensorflow as tf
import uproot
import zfit
from scipy import integrate

from examples import toy_detector as toy
from zfit_sipm import Calibration, DataError, FitResult, ParameterError, fit, reco, simulate
from zfit_sipm.simulate import TYPICAL

from .. import reference
from ..reference import GATE, without


@pytest.fixture(scope="module")
def response():
    return reco.ChargeResponse(TYPICAL, gate=GATE)


@pytest.fixture(scope="module")
def detector():
    return toy.Detector(400, np.random.default_rng(0))


@pytest.fixture(scope="module")
def likelihood(detector):
    return reco.EventLikelihood(reco.ChargeResponse(detector.calibration, gate=toy.GATE), detector.light, toy.WINDOW)


def with_slope(function, charge, light):
    light = tf.constant(light, tf.float64)
    with tf.GradientTape() as tape:
        tape.watch(light)
        value = function(charge, light)
    return value.numpy(), tf.convert_to_tensor(tape.gradient(value, light)).numpy()


@pytest.mark.parametrize("light", [0.0, 0.01, 1.5, 20.0, 200.0])
@pytest.mark.parametrize("count", [50, 300, 2500])  # by powers, by tables, and by one transform
def test_agrees_with_the_fourier_sum(response, light, count):
    period = 60 * (60 + 2.5 * light)
    omega, cf, cluster = reference.modes(TYPICAL | {"mean_pe": light}, period)
    charge = 200 + 60 * np.linspace(max(-0.6, 1.2 * light - 7 * light**0.5), 1.2 * light + 9 * light**0.5 + 8, count)
    some = slice(None, None, count // 50)
    for shift, function in enumerate([response.log_density, response.log_hit]):
        exact, raised = (
            reference.fourier_sum(charge[some] - 200, omega, cf * cluster**n, period) for n in (shift, shift + 1)
        )
        bulk = exact > 1e-6 * exact.max()
        np.testing.assert_allclose(function(charge, light).numpy()[some][bulk], np.log(exact[bulk]), rtol=0, atol=1e-6)
        slope = with_slope(function, charge[some], np.full(50, light))[1]
        np.testing.assert_allclose(slope[bulk], (raised / exact - 1)[bulk], rtol=1e-5, atol=1e-5)


def test_each_channel_has_its_own_calibration():
    rng = np.random.default_rng(0)
    values = {name: value * rng.lognormal(0, 0.2, 6) for name, value in TYPICAL.items()}
    light = np.array([0.1, 1, 3, 10, 30, 60])
    charge = values["pedestal"] + values["gain"] * np.rint(1.2 * light)
    found = reco.ChargeResponse(values, gate=GATE).log_hit(charge, light)
    for j in range(6):
        one = {name: column[j] for name, column in values.items()} | {"mean_pe": light[j]}
        omega, cf, cluster = reference.modes(one, period := 250 * one["gain"])
        assert float(found[j]) == pytest.approx(
            np.log(reference.fourier_sum([charge[j] - one["pedestal"]], omega, cf * cluster, period))[0], abs=1e-6
        )


@pytest.mark.parametrize("values", [TYPICAL, {"pedestal": 200.0, "pedestal_sigma": 1.0, "gain": 60.0}])
def test_tails_are_finite_and_point_the_right_way(values):
    response = reco.ChargeResponse(values)
    for function in (response.log_density, response.log_hit):
        value, slope = with_slope(
            function, 200 + 60 * np.array([50, 50.5, 1e5, 0, -30, 1]), [0.01, 0.01, 1, 100, 1, 200]
        )
        assert np.isfinite(value).all()
        assert np.sign(slope).tolist() == [1, 1, 1, -1, -1, -1]
    traced = tf.function(lambda light: tf.gradients(response.log_hit(np.full(3000, 3200.0), light), light)[0])
    assert traced(tf.constant(0.01, tf.float64)) > 0


def test_follows_the_extensions_and_masks_bad_channels(tmp_path):
    truth = TYPICAL | {"mean_dark": 1.0, "tail_fraction": 0.1, "tail_sigma": 11.0, "nonlinearity": 0.004}
    good = fit(
        simulate.spectrum(100_000, truth, seed=1, gate=GATE, dark_clusters=True, polarity=-1),
        gate=GATE,
        model="M4+clusters+tails+nonlinear",
    )
    charge, light = np.linspace(-200, 220, 30), good.values["mean_pe"]
    expected = np.log(good.spectrum().density(charge))
    np.testing.assert_allclose(
        reco.ChargeResponse(good.values, gate=GATE).log_density(charge, light), expected, atol=1e-6
    )
    Calibration([good, FitResult(flags=["failed"]), good]).save(tmp_path / "c.json")
    stored = reco.ChargeResponse(tmp_path / "c.json", mask=[False, False, True])
    assert stored.live.tolist() == [True, False, False]
    np.testing.assert_allclose(stored.log_density(charge[:, None], light), expected[:, None] * [1, 0, 0], atol=1e-6)


def test_first_hit_density_against_photons(response):
    light, rng, size = 2.0, np.random.default_rng(0), 300_000
    time, charge = np.linspace(0, 1, 41), np.linspace(150, 2550, 2401)
    # The rate rises as 2λt, so its integral up to t is λt².
    density = np.exp([response.log_first_hit(charge, 2 * light * t, light * t * t, light * (1 - t * t)) for t in time])
    assert integrate.simpson(integrate.simpson(density, x=charge), x=time) == pytest.approx(
        1 - np.exp(-light), abs=1e-5
    )
    photons = rng.poisson(light, size)
    first = np.full(size, np.inf)
    np.minimum.at(first, np.repeat(np.arange(size), photons), np.sqrt(rng.random(photons.sum())))
    summed = simulate.events(size, TYPICAL, seed=rng, gate=GATE, photoelectrons=photons).charge
    cells = [
        [integrate.simpson(integrate.simpson(density[i : i + 9, j : j + 21])) for j in range(0, 800, 20)]
        for i in range(0, 40, 8)
    ]
    counts = np.histogram2d(first, summed, [time[::8], charge[:801:20]])[0]
    assert reference.chi2_probability(counts.ravel(), np.ravel(cells)) > 1e-3


def test_light_of_one_channel():
    sharp = reco.ChargeResponse({"pedestal": 0.0, "pedestal_sigma": 0.02, "gain": 1.0})
    light, error = sharp.estimate_light([0.0, 9.0, 100.0])
    np.testing.assert_allclose(light, [0, 9, 100], atol=1e-6)
    np.testing.assert_allclose(error, [0.5, 3, 10], rtol=0.01)


def test_events_from_a_tree_and_back(detector, likelihood, tmp_path):
    rng = np.random.default_rng(1)
    truths = toy.draw_truths(1.0, 60, rng)
    hits = detector.simulate(truths, rng)
    reco.write_events(
        tmp_path / "hits.root", ak.concatenate([hits, ak.Array({name: hits[name][:1, :0] for name in hits.fields})])
    )
    fitted = reco.fit_events(likelihood, reco.read_hits(tmp_path / "hits.root"), detector.start, limits=toy.LIMITS)
    assert fitted.valid.tolist() == [True] * 60 + [False]
    assert likelihood.objective(tuple(truths[0])).experimental_get_tracing_count() == 1
    pulls = np.array(
        [
            (fitted[name][:60].to_numpy() - [truth[name] for truth in truths]) / fitted[f"{name}_error"][:60].to_numpy()
            for name in truths[0]
        ]
    )
    assert np.abs(pulls.mean(axis=1)).max() < 0.4
    assert pulls.std() == pytest.approx(1, abs=0.12)
    reco.write_events(tmp_path / "out.root", fitted)
    with uproot.open(tmp_path / "out.root") as file:
        np.testing.assert_array_equal(file["events"]["energy"].array(), fitted.energy)

    params = {
        name: zfit.Parameter(
            name,
            float(name == "energy"),
            *np.clip(np.array(toy.LIMITS[name], float), -500, 500)[: 2 * (name != "energy")],
        )
        for name in truths[0]
    }
    loss = likelihood.loss(params)
    for number in range(2):
        loss.set_event(likelihood.prepare(hits.channel[number], hits.time[number], hits.charge[number]))
        found = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
        assert found.params["energy"]["value"] == pytest.approx(
            fitted.energy[number], abs=0.1 * fitted.energy_error[number]
        )
        assert found.hesse()[params["x"]]["error"] == pytest.approx(fitted.x_error[number], rel=0.05)


@pytest.mark.parametrize("graph", [False, "auto"])
def test_the_loss_takes_constraints_and_has_true_derivatives(response, graph):
    light = reco.LightModel(lambda params, channel, time: params["a"] * tf.exp(-time / 4))
    likelihood = reco.EventLikelihood(response, light, (0, 20), channels=3, use="time")
    a, unused = zfit.Parameter("a", 0.5, 0.01, 9), zfit.Parameter("unused", 1.0)
    area = 4 * (2 * -np.expm1(-5) - np.expm1(-0.5))  # so that -log L = area·a - ln a + 0.5
    with zfit.run.set_graph_mode(graph):
        loss = likelihood.loss({"a": a, "unused": unused}, likelihood.prepare([1], [2.0], [260.0]))
        plain, copy = float(loss.value()), loss.create_new()
        np.testing.assert_allclose(loss.gradient(), [area - 2, 0], rtol=1e-12)
        np.testing.assert_allclose(loss.hessian(), [[4, 0], [0, 0]], rtol=1e-12)
        constraint = zfit.constraint.GaussianConstraint(a, 4.5, sigma=0.01)
        loss.add_constraints(constraint)
        for constrained in (loss, loss.create_new(), copy.create_new(constraints=constraint)):
            assert float(constrained.value()) == pytest.approx(plain + float(constraint.value()))
            assert float(constrained.gradient([a])[0]) == pytest.approx(area - 2 - 4e4)
        assert float((loss + copy).gradient([a])[0]) == pytest.approx(2 * (area - 2) - 4e4)
        assert float(copy.value()) == plain


def test_each_use_against_its_formula():
    values = without(TYPICAL, "mean_dark")
    response = reco.ChargeResponse(TYPICAL, dark=False)
    light = reco.LightModel(lambda params, channel, time: params["a"] * tf.exp(-time / 4))
    total, before = 8 * (1 - np.exp(-5)) + 0.2, 8 * (1 - np.exp(-0.5)) + 0.02
    omega, cf, cluster = reference.modes(values | {"mean_pe": total - before}, 9000)
    timing = np.log(2 * np.exp(-0.5) + 0.01) - before
    expected = {
        "time": timing,
        "charge_time": timing + np.log(reference.fourier_sum([300], omega, cf * cluster, 9000)[0]),
        "charge": np.log(
            reference.fourier_sum([300], *reference.modes(values | {"mean_pe": total}, 9000)[:2], 9000)[0]
        ),
    }
    for use, term in expected.items():
        likelihood = reco.EventLikelihood(response, light, (0, 20), channels=3, use=use, dark_rate=0.01)
        assert likelihood.log_likelihood({"a": 2.0}, likelihood.prepare([1], [2.0], [500.0])).numpy() == pytest.approx(
            term - 2 * total
        )
        assert likelihood.log_likelihood({"a": 2.0}, likelihood.prepare([], [], [])).numpy() == pytest.approx(
            -3 * total
        )
    with pytest.raises(ParameterError, match="twice"):
        reco.EventLikelihood(reco.ChargeResponse(TYPICAL), light, (0, 20), channels=3, dark_rate=0.01)


@pytest.mark.parametrize(
    ("hit", "cause"),
    [
        (([0], [1], [np.nan]), "NaN"),
        (([400], [1], [260]), "unknown"),
        (([0], [101], [260]), "outside the window"),
        (([0, 1], [1], [260]), "unequal"),
        (([3, 3], [1, 2], [260, 260]), "2 hits"),
    ],
)
def test_bad_hits(likelihood, hit, cause):
    with pytest.raises(DataError, match=cause):
        likelihood.prepare(*hit)


@pytest.mark.parametrize(
    ("charge", "light", "cause"), [(260.0, -1.0, "negative"), (np.nan, 1.0, "NaN"), ([1, 2], [1, 2, 3], "unequal")]
)
def test_bad_arrays(response, charge, light, cause):
    with pytest.raises(DataError, match=cause):
        response.log_density(charge, light)
