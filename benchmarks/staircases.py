"""How does ``fit_staircase`` fare on rates that are counted from the pulse heights of simulated microcells?

python -m benchmarks.staircases [RUNS [FIRST_SEED]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

import zfit_sipm
from zfit_sipm.runtime import use_one_core

from .microcells import AFTERPULSE, CROSSTALK, FLASH, avalanches, log_uniform, random_bench
from .reliability import share

PULSES, DEAD_TIME = 200_000, 20.0  # the second in ns
NOISE_RATE = 3e7  # Hz, at the baseline
NAMES = ("gain", "pedestal", "dark_count_rate", "crosstalk_probability")


def pulse_heights(sensor, readout, rng):
    """Of one long dark record, in avalanches: the signal's top in each dead time of the discriminator."""
    end = PULSES / sensor.dark_rate
    fired = avalanches(sensor, 0.0, 1, end, rng)
    primaries = np.flatnonzero(fired.parent < 0)
    chance = np.isin(primaries, fired.parent[fired.cause == CROSSTALK]).mean()
    afterpulses = np.mean(fired.cause == AFTERPULSE)
    order = np.argsort(fired.time)
    times, sizes = fired.time[order], (fired.size * rng.normal(1, sensor.scatter, sensor.side**2)[fired.cell])[order]
    tops = sizes.copy()
    for back in range(1, 30):
        since = np.maximum(times[back:] - times[:-back] - readout.rise, 0)  # a pulse stays at its top for a rise time
        tops[back:] += sizes[:-back] * np.exp(-since / readout.decay)
    heights = np.maximum.reduceat(tops, np.flatnonzero(np.diff(times, prepend=-np.inf) > DEAD_TIME))
    return heights, 1e-9 * (end + FLASH), float(chance), float(afterpulses)


def make_staircase(seed):
    rng = np.random.default_rng([seed, 3])
    sensor, readout = random_bench(rng)
    sensor, noise = (
        replace(sensor, dark_rate=log_uniform(rng, 1e-5, 3e-3)),
        np.hypot(readout.white_noise, readout.slow_noise),
    )
    heights, seconds, chance, afterpulses = pulse_heights(sensor, readout, rng)
    heights = np.sort(heights + rng.normal(0, noise, len(heights)))
    levels = np.arange(rng.uniform(-0.4, 0.1), rng.uniform(3.3, 6), 1 / log_uniform(rng, 5, 30))
    rates = (len(heights) - np.searchsorted(heights, levels)) / seconds * (levels > 0)
    rates += NOISE_RATE * np.exp(-0.5 * (levels / noise) ** 2)
    counting = log_uniform(rng, 1e4, 1e5) / (1e9 * sensor.dark_rate)
    counts, polarity = rng.poisson(counting * rates), rng.choice([1, 1, -1])
    gain, baseline = readout.amplitude, rng.uniform(-50, 300)
    truth = dict(zip(NAMES, (gain, baseline, 1e9 * sensor.dark_rate, chance), strict=True))
    errors = np.sqrt(counts) / counting if rng.random() < 0.5 else None
    causes = {"pile-up": sensor.dark_rate * (DEAD_TIME + readout.decay), "afterpulses": afterpulses}
    return (baseline + polarity * gain * levels, counts / counting, errors), truth, causes


def trial(seed):
    points, truth, causes = make_staircase(seed)
    result = zfit_sipm.fit_staircase(*points)
    values, errors = result.values | result.derived, result.errors | result.derived_errors
    misses = {name: values[name] - truth[name] for name in NAMES if result.valid and name not in result.doubts}
    is_wrong = "gain" in misses and abs(misses["gain"]) > max(0.02 * truth["gain"], 3 * errors["gain"])
    is_misnumbered = abs(misses.get("pedestal", 0)) > truth["gain"] / 2
    return {"seed": seed, "misses": misses, "truth": truth, "wrong": is_wrong, "misnumbered": is_misnumbered, **causes}


def show_bias(title, rows):
    rates = [100 * row["misses"][NAMES[2]] / row["truth"][NAMES[2]] for row in rows]
    chances = [row["misses"][NAMES[3]] for row in rows]
    print(f"{title} ({len(rows)}): the rate's bias in %", np.quantile(rates, [0.16, 0.5, 0.84]).round(1), end="; ")
    print("the cross-talk's", np.quantile(chances, [0.16, 0.5, 0.84]).round(3))


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(300, 0)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        rows = list(pool.map(trial, range(first, first + count)))
    share("valid", rows, lambda row: "gain" in row["misses"], "all", False)
    share("the gain is off by 2 % and three errors", rows, lambda row: row["wrong"], "none")
    share("misnumbered without a doubt", rows, lambda row: row["misnumbered"], "none")
    share("with a rate and cross-talk", rows, lambda row: NAMES[2] in row["misses"], "all", False)
    rows = [row for row in rows if NAMES[2] in row["misses"]]
    show_bias("little of either", [row for row in rows if row["pile-up"] < 0.01 and row["afterpulses"] < 0.03])
    show_bias("over 5 % afterpulses", [row for row in rows if row["pile-up"] < 0.01 and row["afterpulses"] > 0.05])
    show_bias("over 3 % pile-up", [row for row in rows if row["pile-up"] > 0.03 and row["afterpulses"] < 0.03])
