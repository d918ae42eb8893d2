"""How does ``kind="pulses"`` fare on the records of simulated microcells, from 1 Hz to 20 MHz?

python -m benchmarks.dark_records [RUNS [FIRST_SEED]]
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import zfit_sipm
from zfit_sipm.runtime import use_one_core

from .microcells import SAMPLE, dark_records, log_uniform, random_bench
from .reliability import share

#: A number is wrong if it is off by five errors and by this share, which for a chance is one of 0.1 at least.
#: An upper limit is wrong if it is this share below the truth.
TOLERANCES = {
    "gain": 0.03,
    "dark_count_rate": 0.1,
    "crosstalk_probability": 0.1,
    "afterpulse_probability": 0.25,
    "recovery_time": 0.1,
    "delayed_crosstalk": 0.1,
}
FREE_RUNNING = 5e4  # Hz; slower sensors trigger their own records
RANGES = (1, FREE_RUNNING, 2e6, 2e7)
SAMPLES = 2_000_000


def make_records(seed):
    rng = np.random.default_rng([seed, 2])
    (sensor, readout), rate = random_bench(rng), log_uniform(rng, *RANGES[seed % 3 :][:2])
    readout = replace(readout, gate=2000.0 if rate < FREE_RUNNING else 20_000.0)
    sensor = replace(sensor, dark_rate=1e-9 * rate)
    records = min(SAMPLES // readout.samples, round(3e4 / (sensor.dark_rate * readout.gate)))
    traces, truth = dark_records(sensor, readout, rate < FREE_RUNNING, records, rng)
    return (2000 + rng.choice([-1, 1]) * traces).astype(np.int16), truth


def fitted(traces):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "records.npy", traces)
        return zfit_sipm.calibrate(path, kind="pulses", sample_time=SAMPLE, jobs=1, progress=False)[0]


def trial(seed):
    traces, truth = make_records(seed)
    result = fitted(traces)
    values, errors = result.values | result.derived, result.errors | result.derived_errors
    vouched = [name for name in TOLERANCES if result.valid and name not in result.doubts]
    measured = [name for name in vouched if name in values and name not in result.limits]

    def is_wrong(name):
        slack = TOLERANCES[name] * max(truth[name], 0.1)
        if name in result.limits:
            return result.limits[name] < truth[name] - slack
        return name in values and abs(values[name] - truth[name]) > max(5 * errors[name], slack)

    return {"seed": seed, "kinds": [], "measured": measured, "wrong": list(filter(is_wrong, vouched))}


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(300, 0)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        rows = list(pool.map(trial, range(first, first + count)))
    share("an undoubted number is wrong", rows, lambda row: bool(row["wrong"]), "under 2 %")
    print(f"{'measured, from':26}", *(f"{low:>8.0e}" for low in RANGES[:-1]), "Hz; wrong")
    for name in TOLERANCES:
        shares = [np.mean([name in row["measured"] for row in rows if row["seed"] % 3 == part]) for part in range(3)]
        wrong = [row["seed"] for row in rows if name in row["wrong"]]
        print(f"  {name:24}", *(f"{100 * one:6.0f} %" for one in shares), wrong)
