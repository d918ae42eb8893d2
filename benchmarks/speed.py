"""One spectrum: the quick fit, zfit's losses, and the paper's direct sum.

ZFIT_SIPM_DATA=FOLDER python -m benchmarks.speed
"""

import os
from pathlib import Path

import numpy as np
import tensorflow as tf
import zfit
from scipy import signal, stats

import zfit_sipm
from zfit_sipm import Gate, model, simulate

from .timing import peak_gigabytes, seconds, show, yardstick

GATE = Gate(104, 100, 21.953)
#: Start value, limits and step: what an analyst would read off the 60 V spectrum.
BY_EYE = {
    "pedestal": (0, -20, 20, 0.05),
    "pedestal_sigma": (9, 4, 20, 0.05),
    "gain": (220, 150, 300, 0.05),
    "gain_sigma": (6, 1, 20, 0.05),
    "mean_pe": (1.3, 0.1, 5, 0.005),
    "crosstalk": (0.05, 0, 0.5, 0.002),
    "afterpulse": (0.07, 0, 0.5, 0.002),
    "afterpulse_shape": (3, 0.2, 30, 0.05),
    "mean_dark": (0.1, 0, 2, 0.002),
}
ROUGHLY = {name: float(row[0]) for name, row in BY_EYE.items()}


def pdf_by_hand(obs, events):
    params = {name: zfit.Parameter(name, *row[:3], stepsize=row[3]) for name, row in BY_EYE.items()}
    extended = zfit.Parameter("yield", events, 0, 2 * events, stepsize=events**0.5)
    return zfit_sipm.pdf.SiPMCharge(**params, gate=GATE, obs=obs, extended=extended)


def loss_by_hand(spectrum):
    data = zfit.data.BinnedData.from_hist(spectrum)
    return zfit.loss.ExtendedBinnedNLL(
        pdf_by_hand(data.space.with_binning(None), spectrum.sum()).to_binned(data.space), data
    )


def fit_by_hand(loss):
    for param in loss.get_params(is_yield=False):
        param.set_value(ROUGHLY[param.name])
    return zfit.minimize.Minuit(gradient="zfit").minimize(loss)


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
    for name, target in [("M4", 1.5), ("paper", 4), ("auto", 12)]:
        show(
            f"fit, {name}, PCB6 at 60 V",
            seconds(lambda name=name: zfit_sipm.fit(spectrum, gate=GATE, model=name)) / unit,
            "yardsticks",
            target,
        )
    loss = loss_by_hand(spectrum)
    show("binned zfit loss with its gradient", seconds(loss.value_gradient, 31) / unit, "yardsticks", 0.3)
    show("the M4 fit by hand, with Minuit", seconds(lambda: fit_by_hand(loss), 3) / unit, "yardsticks", 25)
    show("peak memory so far", peak_gigabytes(), "GB", 1.5)
    for size in (250_000, 1_000_000, 4_000_000):
        obs = zfit.Space("charge", -100, 3000)
        loss = zfit.loss.ExtendedUnbinnedNLL(pdf_by_hand(obs, size), simulate.charges(size, ROUGHLY, seed=0, gate=GATE))
        show(
            f"unbinned loss with its gradient, {size:,} events",
            seconds(loss.value_gradient) / unit,
            "yardsticks",
            "4 a million",
        )
    for light in (1.0, 10.0, 50.0):
        against_direct_sum(light)


if __name__ == "__main__":
    main()
