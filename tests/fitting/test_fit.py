import pickle

import hist
import numpy as np
import pytest

import zfit_sipm
from benchmarks import reliability
from zfit_sipm import DataError, ParameterError, fit, simulate
from zfit_sipm.parameters import CHARGES
from zfit_sipm.simulate import TYPICAL

from ..reference import GATE, assert_recovers, without

PLAIN = without(TYPICAL, "afterpulse", "afterpulse_shape", "mean_dark")


def simulated(values, size=100_000, **options):
    return simulate.spectrum(size, values, seed=4, gate=GATE, **{"dark_clusters": True} | options)


def test_recovers_the_truth(result):
    assert_recovers(result, TYPICAL)
    assert result.flags == []
    assert result.chi2 / result.ndf == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), list(result.errors.values()))
    assert result.expected().sum() == pytest.approx(100_000)


@pytest.mark.parametrize(
    ("name", "dropped"),
    [
        ("M1", ("afterpulse", "afterpulse_shape", "mean_dark")),
        ("M2", ("mean_dark",)),
        ("M3", ("afterpulse", "afterpulse_shape")),
        ("M4", ()),
    ],
)
def test_bic_finds_the_true_model(name, dropped):
    found = fit(simulated(without(TYPICAL, *dropped), dark_clusters=False), gate=GATE, model="paper")
    assert found.model == name
    assert list(found.bic) == ["M1", "M2", "M3", "M4"]
    assert set(found.limits) == set(dropped) - {"afterpulse_shape"}
    assert all(0 < limit < 0.03 for limit in found.limits.values())


@pytest.mark.parametrize(
    ("extension", "values"),
    [
        ("clusters", {"mean_dark": 2.0, "crosstalk": 0.25}),
        ("tails", {"tail_fraction": 0.1, "tail_sigma": 10.0, "tail_offset": -3.0}),
        ("recovery", {"afterpulse": 0.3, "afterpulse_shape": 1.5, "afterpulse_recovery": 8.0}),
        ("decay", {"mean_dark": 1.0, "decay_time": 45.0}),
        ("nonlinear", {"nonlinearity": 0.005, "nonlinearity_pivot": 1.7}),
    ],
)
def test_auto_finds_each_extension(extension, values):
    found = fit(simulated(TYPICAL | values, 400_000), gate=GATE)
    assert set(found.model.split("+")) == {"M4", "clusters", extension}
    assert_recovers(found, TYPICAL | values, {"crosstalk", "mean_pe", *values} - {"nonlinearity_pivot"})
    assert found.values["gain"] == pytest.approx(60, rel=2e-3)


@pytest.mark.parametrize(
    "changes",
    [{"mean_pe": 0.05}, {"mean_pe": 15.0, "pedestal_sigma": 4.0, "gain_sigma": 2.0}, {"pedestal_sigma": 20.0}],
)
def test_hard_spectra(changes):
    assert_recovers(fit(simulated(PLAIN | changes, 300_000), gate=GATE), PLAIN | changes)


@pytest.mark.parametrize(("unit", "bin_width"), [(1e-13, 12.0), (1e5, 0.02)])
def test_negative_polarity_in_any_unit_and_binning(unit, bin_width):
    values = {name: value * (unit if name in CHARGES else 1) for name, value in PLAIN.items()}
    found = fit(simulated(values, polarity=-1, bin_width=bin_width * unit))
    assert found.polarity == -1
    assert_recovers(found, values)


def test_self_triggered_spectrum_is_recognised():
    values = without(PLAIN, "mean_pe") | {"pedestal": 0.0, "crosstalk": 0.25}
    charges = simulate.charges(100_000, values, seed=1, self_triggered=True)
    found = fit(charges[charges > 55])
    assert "self_triggered" in found.flags
    assert found.range[0] >= 55
    assert_recovers(found, values)


@pytest.mark.parametrize(
    ("flag", "spoil"),
    [
        ("saturated", lambda q, rng: np.minimum(q, 480)),
        ("excluded_bins", lambda q, rng: np.append(q, np.zeros(3000))),
        ("excluded_bins", lambda q, rng: np.append(q, rng.normal(165, 5, 1000))),
    ],
)
def test_artefacts_are_left_out_and_flagged(flag, spoil):
    charges = spoil(simulate.charges(100_000, PLAIN, seed=1), np.random.default_rng(0))
    found = fit(np.histogram(charges, np.arange(-10.5, 1500)))
    assert flag in found.flags
    assert_recovers(found, PLAIN, ("gain", "mean_pe", "crosstalk"))


@pytest.mark.parametrize("step", [1.4, 4.0])
def test_an_adc_comb_is_not_the_gain(step):
    rng = np.random.default_rng(0)
    signal, noise = simulate.charges(100_000, PLAIN, seed=rng), rng.normal(300, 25, 100_000)
    with_signal, bare = (fit(np.histogram(step * np.rint(q / step), np.arange(100.3, 1400))) for q in (signal, noise))
    assert_recovers(with_signal, PLAIN, ["gain"])
    assert not bare.valid


def test_uneven_codes_are_not_the_gain():
    codes = np.arange(200)
    counts = np.random.default_rng(0).poisson(
        3000 * np.exp(-0.5 * ((codes - 100) / 20) ** 2) * np.where(codes % 8, 1, 1.6)
    )
    assert not fit((counts, np.arange(201) - 0.5)).valid


@pytest.mark.parametrize(
    ("flag", "values", "size"),
    [
        ("pedestal_only", PLAIN | {"mean_pe": 0.0}, 50_000),
        ("unresolved_peaks", PLAIN | {"gain": 7.0, "mean_pe": 4.0}, 50_000),
        ("few_events", PLAIN, 60),
    ],
)
def test_says_why_it_is_not_valid(flag, values, size):
    found = fit(simulated(values, size))
    assert flag in found.flags
    assert not found.valid
    assert "NOT VALID" in repr(found)


def test_a_handful_of_events_gives_no_number():
    found = fit(simulated(PLAIN, 20))
    assert "few_events" in found.flags
    assert set(found.doubts) >= set(found.values)


def test_a_wrong_model_is_valid_but_flagged(spectrum):
    found = fit(spectrum, model="M3")
    assert found.valid
    assert {"poor_fit", "assumed_gate"} <= set(found.flags)
    assert "dark_count_rate" not in found.derived


def test_uncertain_numbering_keeps_the_gain():
    found = fit(simulated(PLAIN | {"mean_pe": 25.0, "gain_sigma": 1.0}, 5000))
    assert "uncertain_numbering" in found.flags
    assert_recovers(found, PLAIN, ["gain"])


def test_derived_quantities_against_the_simulator(result):
    cluster = without(result.values, "mean_pe", "mean_dark")
    events = simulate.events(400_000, cluster | {"pedestal": 0.0, "pedestal_sigma": 0.31}, seed=0, self_triggered=True)
    derived = result.derived
    assert derived["charge_per_pe"] == pytest.approx(events.charge.mean(), rel=3e-3)
    assert derived["excess_noise_factor"] == pytest.approx(
        np.mean(events.charge**2) / events.charge.mean() ** 2, rel=3e-3
    )
    assert derived["crosstalk_probability"] == pytest.approx(np.mean(events.avalanches > 1), rel=0.02)
    assert derived["dark_count_rate"] == pytest.approx(result.values["mean_dark"] / 204e-9)
    draws = dict(
        zip(
            result.values,
            np.random.default_rng(0).multivariate_normal(list(result.values.values()), result.covariance, 20_000).T,
            strict=True,
        )
    )
    per_pe = (
        zfit_sipm.model.charge_mean(without(draws, "mean_pe", "mean_dark"), self_triggered=True) - draws["pedestal"]
    )
    assert result.derived_errors["charge_per_pe"] == pytest.approx(per_pe.std(), rel=0.03)


def test_fixed_bounded_and_constrained(spectrum, result):
    found = fit(spectrum, gate=GATE, model="M4", fixed={"afterpulse_shape": 3.0}, bounds={"crosstalk": (None, 0.1)})
    assert (found.values["afterpulse_shape"], found.errors["afterpulse_shape"]) == (3, 0)
    assert found.values["crosstalk"] == pytest.approx(0.1)
    assert found.at_bound == ["crosstalk"]
    gain, error = result.values["gain"], result.errors["gain"]
    pulled = fit(spectrum, gate=GATE, model="M4", constraints={"gain": (gain + 2 * error, error)}, start={"gain": 58})
    assert pulled.values["gain"] == pytest.approx(gain + error, abs=0.05 * error)
    assert pulled.errors["gain"] == pytest.approx(error / np.sqrt(2), rel=0.02)


def test_range_and_underflow(spectrum):
    inside = spectrum.values()[(spectrum.axes[0].centers >= 195) & (spectrum.axes[0].centers <= 500)].sum()
    cut, counted = (fit(spectrum, gate=GATE, model="M4", range=(195, 500), underflow=flag) for flag in (False, True))
    assert cut.range == counted.range == pytest.approx((194.5, 500.5))
    assert cut.events == inside
    assert counted.events == spectrum.values()[spectrum.axes[0].centers <= 500].sum()
    assert counted.errors["pedestal_sigma"] < cut.errors["pedestal_sigma"]


def test_weighted_histograms_get_the_errors_of_their_weights():
    rng, pulls = np.random.default_rng(0), []
    for _ in range(60):
        weighted = hist.Hist(hist.axis.Regular(200, 150, 750), storage=hist.storage.Weight())
        weighted.fill(simulate.charges(20_000, PLAIN, seed=rng), weight=rng.exponential(0.01, 20_000))
        found = fit(weighted, model="M1")
        pulls.append(
            [(found.values[name] - PLAIN[name]) / found.errors[name] for name in ("gain", "mean_pe", "pedestal")]
        )
    assert np.std(pulls) == pytest.approx(1, abs=0.17)
    assert found.chi2 / found.ndf == pytest.approx(1, abs=0.4)


def test_refuses_what_is_not_counts(spectrum):
    counts, edges = spectrum.to_numpy()
    lost = hist.Hist(spectrum.axes[0]).fill([200, 260], weight=[0.5, 2])
    for histogram, reason in [
        (lost, "lost its variances"),
        ((counts / counts.sum(), edges), "normalised"),
        ((counts - 3, edges), "negative"),
        ((0 * counts, edges), "empty"),
        ({"a": spectrum}, "not one spectrum"),
    ]:
        with pytest.raises(DataError, match=reason):
            fit(histogram)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"model": "M7"}, "no model"),
        ({"fixed": {"crosstalk": 1.5}}, "crosstalk"),
        ({"fixed": {"gian": 1}}, "gian"),
        ({"model": "M1", "fixed": {"mean_dark": 0.1}}, "mean_dark"),
        ({"range": (9000, 9100)}, "no events"),
        ({"gate": (1, 2, 3)}, "Gate"),
        ({"constraints": {"gain": (60, 0)}}, "sigma"),
    ],
)
def test_refuses_impossible_options(spectrum, options, reason):
    with pytest.raises(ParameterError, match=reason):
        fit(spectrum, **options)


def test_pickles_displays_and_plots(result, tmp_path):
    assert result.pdf.is_extended
    again = pickle.loads(pickle.dumps(result))
    assert (again.values, again.values.options) == (result.values, result.options)
    assert "<th>gain</th>" in again._repr_html_()
    spectrum_axes, pull_axes = again.plot(tmp_path / "fit.png").axes
    assert sum(line.get_linestyle() == "--" for line in spectrum_axes.lines) > 5
    assert np.nanstd(pull_axes.lines[-1].get_ydata()) == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(again.plot_correlation(tmp_path / "c.pdf").axes[0].images[0].get_array().diagonal(), 1)


def test_part_of_the_reliability_study():
    rows = [reliability.either_half(seed) for seed in range(30)]
    assert [row["seed"] for row in rows if row["wrong"] or (row["peaks"] >= 3 and not row["valid"])] == []
    rows = [reliability.trial(seed) for seed in [*range(1, 30, 2), *range(30, 60)]] + rows[::2]
    assert np.std([pull for row in rows for pull in row["pulls"].values()]) == pytest.approx(1, abs=0.25)


def test_blurred_peaks_get_no_effect_for_free():
    spectrum = simulated(PLAIN | {"pedestal_sigma": 14.0, "mean_pe": 0.2}, 30_000)
    assert fit(spectrum).model == "M1"
    assert list(fit(spectrum, model="paper").bic) == ["M1", "M2", "M3", "M4"]


def test_tails_on_a_faint_pedestal_give_no_confident_wrong_number():
    row = reliability.trial(61688)
    assert (row["wrong"], row["off"]) == (False, [])


def test_a_spike_taken_for_the_pedestal_gives_no_confident_wrong_gain():
    assert not reliability.trial(1737)["wrong"]


TRAPS = {
    2424: "tails with a second minimum",
    2271: "tails with a minimum at a bound",
    2961: "a bright spectrum that is cut off",
    2684: "a very bright spectrum that is cut off",
    2557: "afterpulses that pose as peaks in a self-triggered spectrum",
    2851: "dark pulses that are too faint for BIC",
    3531: "dark pulses that hide in bright light",
    20060: "a spike on the pedestal's flank, in fine bins",
    21326: "dark pulses that pull the comb away",
}


@pytest.mark.parametrize("seed", TRAPS, ids=TRAPS.get)
def test_errors_cover_the_truth(seed):
    histogram, truth, _ = reliability.make_spectrum(seed)
    assert_recovers(fit(histogram, gate=reliability.GATE), truth, {"gain", "mean_pe", "crosstalk"} & set(truth))


def test_a_slight_bend_is_fitted_and_flagged():
    bright = PLAIN | {"mean_pe": 8.0, "crosstalk": 0.03, "nonlinearity": 0.0009, "nonlinearity_pivot": 8.0}
    found = fit(simulated(bright, 100_000, bin_width=0.25))
    assert (found.model, found.flags) == ("M1+nonlinear", ["uneven_spacing"])
    assert found.values["nonlinearity"] == pytest.approx(0.0009, abs=4 * found.errors["nonlinearity"])
    assert found.values["gain"] == pytest.approx(60, rel=0.01)


def test_a_pedestal_that_lacks_events_casts_doubt_on_the_light():
    events = simulate.events(20_000, PLAIN | {"mean_pe": 4.0}, seed=1)
    kept = (events.avalanches > 0) | (np.arange(20_000) % 5 < 3)
    assert "mean_pe" in fit(events.charge[kept], model="M1", range=(0, 2000)).doubts


def test_a_wide_pedestal_is_one_peak():
    for seed in range(5):
        assert "pedestal_only" in fit(np.random.default_rng(seed).normal(200, 20, 100_000).round()).flags


@pytest.mark.parametrize("model", ["M4", "auto"])
@pytest.mark.parametrize("ranges", [[(170, 290), (350, 800)], [(170, 280), (295, 800)], [(420, 800), (170, 300)]])
def test_several_ranges(spectrum, ranges, model):
    spoiled = spectrum.copy()
    gap = (sorted(ranges)[0][1] + sorted(ranges)[1][0]) / 2
    spoiled.fill(np.random.default_rng(0).normal(gap, 1, 5000))
    found = fit(spoiled, gate=GATE, model=model, range=ranges)
    inside = [any(low <= x <= high for low, high in ranges) for x in spectrum.axes[0].centers]
    assert (found.valid, found.doubts, found.events) == (True, {}, spectrum.values()[inside].sum())
    for name in ("gain", "pedestal", "mean_pe", "crosstalk"):
        assert found.values[name] == pytest.approx(TYPICAL[name], abs=4 * found.errors[name])
