"""Random spectra as laboratories take them: any light, any trigger, and a readout with faults."""

import numpy as np

from zfit_sipm import simulate

from .model_spectra import GATE, visible_peaks

LIGHTS = {
    "steady": 0.4,
    "jitter": 0.14,
    "thermal": 0.06,
    "empty": 0.14,
    "landau": 0.08,
    "two_levels": 0.08,
    "cells": 0.1,
}
LOWER_ENDS = {"whole": 0.42, "threshold": 0.2, "soft_threshold": 0.14, "clipped": 0.12, "suppressed": 0.12}
FAULTS = {
    "sound": 0.66,
    "short_axis": 0.12,
    "lower_baseline": 0.07,
    "broad_noise": 0.05,
    "gain_step": 0.05,
    "telegraph": 0.05,
}


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sensor(rng):
    """In gains, with the pedestal at 0."""
    values = {"pedestal": 0.0, "pedestal_sigma": 1 / _log_uniform(rng, 4, 25), "gain": 1.0}
    values |= {"gain_sigma": rng.uniform(0.02, 0.08), "crosstalk": rng.uniform(0.02, 0.3)}
    if rng.random() < 0.5:
        values |= {"afterpulse": rng.uniform(0.02, 0.15), "afterpulse_shape": _log_uniform(rng, 1.5, 6)}
    if rng.random() < 0.5:
        values["mean_dark"] = _log_uniform(rng, 0.02, 1)
    return values


def _light(rng, kind, size):
    """The parameters, the simulator's options and the fit's."""
    mean, bright = _log_uniform(rng, 0.3, 8), _log_uniform(rng, 2, 15)
    if kind == "landau":
        peak = _log_uniform(rng, 6, 25)
        return {"landau_mpv": peak, "landau_width": peak * rng.uniform(0.06, 0.14)}, {}, {}
    if kind == "two_levels":
        return {}, {"photoelectrons": rng.poisson(rng.choice([mean / 4, 3 + bright], size))}, {}
    if kind == "cells":
        cells = {"cells": int(rng.choice([100, 400, 667]))}
        return {"mean_pe": bright}, cells, cells
    more = {
        "jitter": {"light_spread": rng.uniform(0.05, 0.3)},
        "thermal": {"light_spread": 1.0},
        "empty": {"mean_pe": bright, "empty_fraction": rng.uniform(0.03, 0.6)},
    }
    return {"mean_pe": mean} | more.get(kind, {}), {}, {}


def _with_fault(rng, kind, x, noise):
    size = len(x)
    if kind == "lower_baseline":
        return x - rng.uniform(0.25, 0.5) * (rng.random(size) < rng.uniform(0.02, 0.12))
    if kind == "broad_noise":
        return x + rng.normal(0, rng.uniform(0.3, 0.8), size) * (rng.random(size) < rng.uniform(0.05, 0.5))
    if kind == "gain_step":
        return x * np.where(np.arange(size) < rng.uniform(0.3, 0.7) * size, 1, rng.uniform(0.8, 0.94))
    return rng.normal(rng.random(size) < rng.uniform(0.2, 0.8), noise) if kind == "telegraph" else x


def _with_lower_end(rng, kind, x):
    """The charges, and where the DAQ's zero lies. A DAQ with a threshold has subtracted its baseline."""
    level = rng.choice([0.5, 1.5, rng.uniform(0.3, 1.8)], p=[0.5, 0.2, 0.3])
    if kind in ("threshold", "soft_threshold"):
        width = rng.uniform(0.05, 0.25) * (kind == "soft_threshold")
        return x[x > rng.normal(level, width, len(x))], rng.uniform(-0.05, 0.05)
    if kind == "clipped":
        return np.maximum(x, floor := rng.uniform(-0.05, 0.4)), floor
    return (np.where(x < 0.5, 0.0, x), 0.0) if kind == "suppressed" else (x, rng.uniform(-30, 30))


def make_field_spectrum(seed):
    """Charges or a histogram; the truth, or None where there is no one gain; and a description."""
    rng, kinds = np.random.default_rng(seed), ["steady", "whole", "sound"]
    while kinds == ["steady", "whole", "sound"]:
        kinds = [str(rng.choice(list(table), p=list(table.values()))) for table in (LIGHTS, LOWER_ENDS, FAULTS)]
    size, gain, sign = int(_log_uniform(rng, 1e4, 2e5)), _log_uniform(rng, 1e-9, 1e5), rng.choice([1, -1], p=[0.8, 0.2])
    light, simulated, options = _light(rng, kinds[0], size)
    values = _sensor(rng) | light
    x = simulate.charges(size, values, seed=rng, gate=GATE, dark_clusters=True, **simulated)
    x, zero = _with_lower_end(rng, kinds[1], _with_fault(rng, kinds[2], x, values["pedestal_sigma"]))

    if len(x) < 2000:  # the threshold took nearly all
        data, truth, row = make_field_spectrum(seed + 10**9)
        return data, truth, row | {"seed": seed}
    bins = _log_uniform(rng, 8, 100)
    top = (
        max(np.quantile(x, rng.uniform(0.5, 0.9)), x.min() + 3.5) if kinds[2] == "short_axis" else min(x.max() + 1, 400)
    )
    edges = np.arange(x.min() - rng.uniform(0.2, 2), top, 1 / bins)
    counts = np.histogram(x, edges)[0]
    is_binned = kinds[2] == "short_axis" or (kinds[2] != "gain_step" and rng.random() < 0.5)
    data = (counts[::sign], (sign * gain * (edges - zero))[::sign]) if is_binned else sign * gain * (x - zero)

    has_gain = kinds[2] not in ("gain_step", "telegraph")
    truth = values | {name: gain * values[name] for name in ("gain", "pedestal_sigma", "gain_sigma")}
    truth["pedestal"] = -sign * gain * zero
    row = {
        "seed": seed,
        "kinds": kinds,
        "events": len(x),
        "options": options,
        "peaks": has_gain * visible_peaks(counts, bins),
    }
    return data, truth if has_gain else None, row
