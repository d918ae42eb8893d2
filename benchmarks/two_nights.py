"""Does a fit with ``like=`` give what a fit alone gives? Each spectrum's events are split into two nights.

python -m benchmarks.two_nights [SPECTRA [FIRST_SEED]]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import zfit_sipm
from zfit_sipm.io.memory import as_hist
from zfit_sipm.runtime import use_one_core

from .field_spectra import make_field_spectrum
from .model_spectra import GATE, make_spectrum
from .reliability import share

COMPARED = ("gain", "pedestal", "pedestal_sigma", "gain_sigma", "mean_pe", "crosstalk", "afterpulse", "mean_dark")
#: The factor on the gain, and the pedestal's move in gains.
CHANGES = {"the gain rose by 1 %": (1.01, 0), "the gain fell by a third": (2 / 3, 0)}
CHANGES |= {"the pedestal rose by a gain": (1, 1), "the pedestal fell by a gain": (1, -1)}


def timed(*spectrum, **options):
    start = time.perf_counter()
    return zfit_sipm.fit(*spectrum, gate=GATE, **options), time.perf_counter() - start


def trial(seed):
    data, truth, row = (make_field_spectrum if seed % 2 else make_spectrum)(seed)
    (counts, edges), options = as_hist(data).to_numpy(), row.get("options", {})
    first = np.random.default_rng(seed).binomial(counts.astype(int), 0.5)
    earlier, _ = timed((first, edges), **options)
    pedestal, gain = (truth or earlier.values)["pedestal"], (truth or earlier.values)["gain"]
    rows = []
    for change in ["the gain rose by 1 %", list(CHANGES)[1 + seed % 3]]:
        factor, move = CHANGES[change]
        tonight = counts - first, pedestal + factor * (edges - pedestal) + move * gain
        (alone, slow), (helped, quick) = timed(tonight, **options), timed(tonight, like=earlier, **options)
        names = [name for name in COMPARED if alone.errors.get(name) and name not in alone.doubts]
        shifts = [abs(helped.values.get(name, 0) - alone.values[name]) / alone.errors[name] for name in names]
        lost = {name for name in COMPARED if name in alone.doubts and name in helped.values} - set(helped.doubts)
        rows.append({"seed": seed, "change": change, "shift": max(shifts, default=0), "lost": lost})
        rows[-1] |= {"is_short": helped.table != alone.table, "times": (slow, quick)}
    return rows


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(400, 0)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        trials = [row for rows in pool.map(trial, range(first, first + count), chunksize=5) for row in rows]
    for change in CHANGES:
        rows = [row for row in trials if row["change"] == change]
        short = [row for row in rows if row["is_short"]]
        print(f"{change}: {len(short)} of {len(rows)} need no search")
        if short:
            print(f"  they are {np.median([np.divide(*row['times']) for row in short]):.1f} times quicker")
            share("  a number moves by over a tenth of its error", short, lambda row: row["shift"] > 0.1, "none")
            print(f"  the largest move is {max(row['shift'] for row in short):.2f} errors")
            share("  a doubt is lost", short, lambda row: bool(row["lost"]), "none")
