"""The hit channels' likelihood, each channel with its own light and calibration.

python -m benchmarks.reconstruction
"""

import time

import numpy as np
import tensorflow as tf

from zfit_sipm import model, reco, simulate

from .timing import peak_gigabytes, seconds, show, yardstick

PERIOD, MODES = 40.0, 600  # in gains: enough for 1e-6 at this light and resolution


def direct_sum(calibration, charge):
    """The paper's Fourier sum with its derivative. All that does not depend on λ is computed beforehand."""
    p = {name: values[:, None] for name, values in calibration.items()}
    u = 2 * np.pi / PERIOD * np.arange(1, MODES + 1)
    late = np.array([model.hyp1f1(b, u) for b in np.unique(p["afterpulse_shape"])])[
        np.unique(calibration["afterpulse_shape"], return_inverse=True)[1]
    ]
    avalanche = model.response_cf(u, 1.0, p["gain_sigma"] / p["gain"]) * model.afterpulse_cf(late, p["afterpulse"])
    cluster = model.tree_pgf(avalanche, p["crosstalk"]).numpy()
    fixed = model.pedestal_cf(u / p["gain"], p["pedestal"] - charge[:, None], p["pedestal_sigma"]).numpy()
    fixed *= cluster * model.dark_cf(u, 1.0, 1.0).numpy() ** p["mean_dark"]

    def evaluate(light):
        modes = fixed * np.exp(light[:, None] * (cluster - 1))
        total = 1 + 2 * modes.real.sum(axis=1)
        return np.log(total / PERIOD / calibration["gain"]).sum(), 2 * (modes * (cluster - 1)).real.sum(axis=1) / total

    return evaluate


def measure(count, unit):
    rng = np.random.default_rng(0)
    calibration = {
        name: value * rng.lognormal(0, 0.1, count) for name, value in simulate.TYPICAL.items() if name != "mean_pe"
    }
    calibration["afterpulse_shape"] = calibration["afterpulse_shape"].round(1)
    light, channel = rng.uniform(0.1, 3, count), np.arange(count)
    reduced = simulate.events(count, simulate.TYPICAL, seed=rng, photoelectrons=1 + rng.poisson(light)).charge
    charge = calibration["pedestal"] + calibration["gain"] * (reduced - 200) / 60
    start = time.perf_counter()
    response = reco.ChargeResponse(calibration)
    show(f"{count:,} channels: building the response, once", time.perf_counter() - start, "s")
    show(
        "  preparing an event",
        seconds(lambda: response.series(channel, charge, 1, 1)) / unit,
        "yardsticks",
        "4 for 10,000",
    )

    @tf.function
    def evaluate(series, light):
        total = tf.reduce_sum(series.log_sum(light))
        return total, tf.gradients(total, light)[0]

    arguments = tf.nest.map_structure(tf.constant, (response.series(channel, charge, 1, 1), light))
    fast = seconds(lambda: evaluate(*arguments)[1].numpy(), 51)
    show("  one value with its gradient", fast / unit, "yardsticks", "0.1 for 10,000")
    show("  peak memory", peak_gigabytes(), "GB", 1.5)
    return lambda: compare(direct_sum(calibration, charge), light, evaluate(*arguments)[0], fast)


def compare(direct, light, value, fast):
    np.testing.assert_allclose(direct(light)[0], value, rtol=1e-5)
    show("10,000 channels: against the direct Fourier sum", seconds(lambda: direct(light), 3) / fast, "× faster", 20)


if __name__ == "__main__":
    unit = yardstick()
    measure(2500, unit)
    measure(10_000, unit)()
