"""How does a hands-off fit fare on spectra that its own model did not make?

python -m benchmarks.strangers [SPECTRA [FIRST_SEED]]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import zfit_sipm
from zfit_sipm.runtime import use_one_core

from .impostors import KINDS, make_impostor
from .microcells import make_spectrum
from .reliability import share
from .timing import dense_sum, seconds

#: A number is wrong if it is off by five errors and by this share: of the gain for the pedestal, and of 0.1 at least
#: for a chance. The model's afterpulses have another law of sizes than a cell's, so their number is a rough one.
TOLERANCES = {"gain": 0.02, "pedestal": 0.05, "mean_pe": 0.05, "crosstalk_probability": 0.05, "afterpulse": 0.25}


def _scale(name, truth):
    return truth["gain"] if name == "pedestal" else max(truth[name], 0.1)


def trial(seed, make):
    data, truth, row = make(seed)
    histogram = zfit_sipm.read_spectra(data)["spectrum"]
    start = time.perf_counter()
    result = zfit_sipm.fit(histogram, **row["options"])
    row |= {"yardsticks": (time.perf_counter() - start) / seconds(dense_sum, 2), "valid": result.valid}
    values, errors = result.values | result.derived, result.errors | result.derived_errors
    vouched = [name for name in TOLERANCES if truth and result.valid and name in values and name not in result.doubts]
    row["measured"] = vouched
    row["wrong"] = [
        name
        for name in vouched
        if abs(values[name] - truth[name]) > max(5 * errors[name], TOLERANCES[name] * _scale(name, truth))
    ]
    return row


def summarise(sensors, impostors):
    share("microcells: an undoubted number is wrong", sensors, lambda row: bool(row["wrong"]), "under 1 %")
    for name in TOLERANCES:
        measured, wrong = (sum(name in row[key] for row in sensors) for key in ("measured", "wrong"))
        print(f"  {name:22} measured in {100 * measured / len(sensors):.0f} %, wrong in {wrong}")
    print(f"  the slowest fit took {max(row['yardsticks'] for row in sensors):.0f} yardsticks")
    share("impostors: valid", impostors, lambda row: row["valid"], "none")
    for kind in KINDS:
        times = [row["yardsticks"] for row in impostors if row["kinds"] == [kind.__name__]]
        print(f"  {kind.__name__:22} yardsticks: median {np.median(times):.1f}, most {max(times):.0f}")


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(500, 0)[len(sys.argv) - 1 :])
    seeds = range(first, first + count)
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        found = [list(pool.map(trial, seeds, [make] * count, chunksize=5)) for make in (make_spectrum, make_impostor)]
    summarise(*found)
