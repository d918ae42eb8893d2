"""One spectrum: the quick fit, zfit's losses, and the paper's direct sum.

ZFIT_SIPM_DATA=FOLDER python -m benchmarks.speed
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import tensorflow as tf
import zfit
from scipy import signal, stats

import zfit_sipm
from zfit_sipm import Gate, model, simulate

from .timing import in_yardsticks, last_night, peak_gigabytes, seconds, show, yardstick

GATE = Gate(104, 100, 21.953)
#: About the values at 60 V.
ROUGHLY = {"pedestal": 0.0, "pedestal_sigma": 9.0, "gain": 220.0, "gain_sigma": 6.0, "mean_pe": 1.3, "crosstalk": 0.05}
ROUGHLY |= {"afterpulse": 0.07, "afterpulse_shape": 3.0, "mean_dark": 0.1}


def floating():
    return {name: zfit.Parameter(name, value) for name, value in ROUGHLY.items()}


def loss_by_hand(spectrum):
    """With parameters from the quick fit, and their start values."""
    data, params = zfit_sipm.pdf.binned_data(spectrum), zfit_sipm.fit(spectrum, gate=GATE, model="M4").parameters()
    loss = zfit.loss.ExtendedBinnedNLL(zfit_sipm.pdf.SiPMCharge(**params, gate=GATE, obs=data.space), data)
    return loss, [float(param.value()) for param in loss.get_params()]


def fit_by_hand(loss, start, mode):
    zfit.param.set_values(list(loss.get_params()), start)
    result = zfit.minimize.Minuit(gradient="zfit", mode=mode).minimize(loss)
    assert result.valid
    return result


def conditional_loss(size):
    """The light is flat from 0 to 5 photoelectrons, and all nine parameters float."""
    params = floating() | {"light_scale": zfit.Parameter("light_scale", 1.0)}
    del params["mean_pe"]
    obs = zfit.Space("charge", -100, 3000) * zfit.Space("light", 0, 5)
    conditional = zfit_sipm.pdf.SiPMConditional(**params, gate=GATE, obs=obs)
    return zfit.loss.UnbinnedNLL(conditional, conditional.sample(size))


def direct_sum(p, size):
    """The paper's triple sum on a grid of one ADC count, cut where a term's weight falls below 1e-9."""
    x, alpha = np.arange(size + 1) - 0.5, (p["gain"] / p["gain_sigma"]) ** 2
    prompt = np.diff(stats.gamma.cdf(x, alpha, scale=p["gain"] / alpha))
    late = np.diff(stats.beta.cdf(x, 2, p["afterpulse_shape"], scale=p["gain"]))
    fraction = np.clip(x / p["gain"], 1e-12, 1 - np.exp(-GATE.length / GATE.tau))
    dark = (
        np.diff(np.log(np.maximum(fraction, fraction[-1] * np.exp(-GATE.pre / GATE.tau)) / (1 - fraction)))
        * GATE.tau
        / GATE.window
    )

    def powers(single, count):
        found = [np.eye(1, size)[0]]
        for _ in range(count):
            found.append(signal.fftconvolve(found[-1], single)[:size])
        return np.array(found)

    n = np.arange(1, size // int(p["gain"]) + 1)
    rate = p["mean_pe"] + p["crosstalk"] * n
    weights = (stats.poisson.pmf(n, rate) * p["mean_pe"] / rate)[:, None] * stats.nbinom.pmf(
        np.arange(60), n[:, None], 1 - p["afterpulse"]
    )
    most = np.flatnonzero(weights.max(axis=0) > 1e-9)[-1]
    light = signal.fftconvolve(powers(prompt, len(n))[1:], weights[:, : most + 1] @ powers(late, most), axes=1)[
        :, :size
    ].sum(axis=0)
    light[0] += np.exp(-p["mean_pe"])
    total = signal.fftconvolve(light, stats.poisson.pmf(np.arange(7), p["mean_dark"]) @ powers(dark, 6))[:size]
    return signal.fftconvolve(total, np.diff(stats.norm.cdf(np.arange(-60.5, 61), 0, p["pedestal_sigma"])), mode="same")


def against_direct_sum(light):
    values = ROUGHLY | {"mean_pe": light}
    size = int(values["gain"] * (1.1 * light + 6 * light**0.5 + 3))
    edges, vector = np.arange(size + 1) - 0.5, tf.constant(list(values.values()), tf.float64)
    ours = tf.function(
        lambda v: model.Spectrum(dict(zip(values, tf.unstack(v), strict=True)), gate=GATE).bin_probabilities(edges),
        autograph=False,
    )
    np.testing.assert_allclose(ours(vector)[:-100], direct_sum(values, size)[:-100], atol=2e-5)
    fast, slow = seconds(lambda: ours(vector).numpy(), 21), seconds(lambda: direct_sum(values, size))
    show(f"one evaluation at λ = {light:g} ({1e3 * fast:.1f} ms), against the direct sum", slow / fast, "× faster")


def main():
    path = Path(os.environ["ZFIT_SIPM_DATA"]) / "pcb6/spectra.root"
    spectrum, unit = zfit_sipm.read_spectra(path)["bias_60.0V"], yardstick()
    for name, target in [("M4", 0.4), ("paper", 0.8), ("auto", 2)]:
        work = partial(zfit_sipm.fit, spectrum, gate=GATE, model=name)
        show(f"fit, {name}, PCB6 at 60 V", in_yardsticks(work, 15), "yardsticks", target)
    work = partial(zfit_sipm.fit, spectrum, gate=GATE, model="M4", like=last_night(spectrum, gate=GATE, model="M4"))
    show("fit, M4, with like= from a gain that was 1 % lower", in_yardsticks(work, 15), "yardsticks", 0.15)
    loss, start = loss_by_hand(spectrum)
    show("binned zfit loss with its gradient", seconds(loss.value_gradient, 31) / unit, "yardsticks", 0.3)
    for mode in (0, 1):
        time, calls = seconds(partial(fit_by_hand, loss, start, mode), 3), fit_by_hand(loss, start, mode).info["n_eval"]
        show(f"the M4 fit by hand, with Minuit's mode {mode}: {calls} calls", time / unit, "yardsticks", 12)
    show("peak memory so far", peak_gigabytes(), "GB", 1.5)
    for size in (250_000, 1_000_000, 4_000_000):
        obs = zfit.Space("charge", -100, 3000)
        loss = zfit.loss.ExtendedUnbinnedNLL(
            zfit_sipm.pdf.SiPMCharge(**floating(), gate=GATE, obs=obs, extended=zfit.Parameter("yield", size)),
            simulate.charges(size, ROUGHLY, seed=0, gate=GATE),
        )
        show(
            f"unbinned loss with its gradient, {size:,} events",
            seconds(loss.value_gradient) / unit,
            "yardsticks",
            "4 a million",
        )
    for size in (100_000, 400_000):
        time = seconds(conditional_loss(size).value_gradient)
        show(f"conditional loss with its gradient, {size:,} events", time / unit, "yardsticks", "4 for 100,000")
    for light in (1.0, 10.0, 50.0):
        against_direct_sum(light)


if __name__ == "__main__":
    main()
