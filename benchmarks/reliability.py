"""How often is a hands-off fit right, and how often wrong without saying so?

python -m benchmarks.reliability [SPECTRA [FIRST_SEED]]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import zfit_sipm
from zfit_sipm.fitting.verdict.assumptions import crosstalk_with_jitter
from zfit_sipm.runtime import use_one_core

from .field_spectra import make_field_spectrum
from .model_spectra import GATE, make_spectrum
from .timing import dense_sum, seconds, show
from .twins import distance_to_twin

SLOW = 1.0  # seconds
PULLED = ("gain", "mean_pe", "crosstalk", "afterpulse", "mean_dark")
JUDGED = ("pedestal", "mean_pe", "crosstalk")


def is_off(result, truth, name):
    """By more than five errors and 5 %: of the gain for the pedestal, and of 0.1 at least for the cross-talk."""
    scale = {"pedestal": truth["gain"], "crosstalk": max(truth[name], 0.1)}.get(name, truth[name])
    return abs(result.values[name] - truth[name]) > max(5 * result.errors[name], 0.05 * scale)


def is_unseen_jitter(result, truth):
    """Whether the result says that it assumes steady light, and its θ is right once the true jitter is allowed for."""
    if "light_spread" not in truth or not any(text.startswith("steady light") for text in result.assumptions):
        return False
    values = result.values
    allowed = crosstalk_with_jitter(values["mean_pe"], values["crosstalk"], truth["light_spread"])
    shift = values["crosstalk"] - allowed
    return abs(allowed - truth["crosstalk"]) < 5 * result.errors["crosstalk"] + 0.3 * shift + 0.005


def trial(seed, make=make_spectrum):
    data, truth, row = make(seed)
    start = time.perf_counter()
    result = zfit_sipm.fit(data, gate=GATE, **row.get("options", {}))
    row |= {"seconds": time.perf_counter() - start, "valid": result.valid, "model": result.model}
    # With all cores busy the yardstick takes longer too.
    row["yardsticks"] = row["seconds"] / seconds(dense_sum, 3) if row["seconds"] > SLOW else 0.0
    row |= {"wrong": result.valid, "off": [], "jitter": False, "doubted": False, "pulls": {}}
    if truth is None or not result.valid:
        return row
    used = [name for name in JUDGED if name in truth and name in result.values and name not in result.doubts]
    row["off"] = [name for name in used if is_off(result, truth, name)]
    row["jitter"] = bool(row["off"]) and "pedestal" not in row["off"] and is_unseen_jitter(result, truth)
    row["doubted"] = any(name in result.doubts or name not in result.values for name in JUDGED)
    row["wrong"] = abs(result.values["gain"] - truth["gain"]) > max(5 * result.errors["gain"], 0.02 * truth["gain"])
    for name in PULLED if make is make_spectrum or result.model == "comb" else ():
        if name in truth and name in result.values and name not in result.doubts:
            row["pulls"][name] = (result.values[name] - truth[name]) / result.errors[name]
    return row


def either_half(seed):
    return trial(seed, make_field_spectrum if seed % 2 else make_spectrum)


def with_twin(seed):
    row = either_half(seed)
    if row["valid"] and not row["kinds"]:
        histogram, truth, _ = make_spectrum(seed)
        row["twin"] = distance_to_twin(histogram.axes[0].edges, truth, row["events"], row["polarity"])
    return row


def share(title, rows, holds, target, list_those=True):
    found = [row for row in rows if holds(row)]
    print(f"{title}: {len(found)} of {len(rows)} = {100 * len(found) / max(len(rows), 1):.1f} % (target {target})")
    print("  seeds:", *(row["seed"] for row in rows if holds(row) == list_those))


def summarise(rows):
    valid, combs = sum(row["valid"] for row in rows), sum(row["model"] == "comb" for row in rows)
    print(f"{len(rows)} spectra, {valid} valid, {combs} by the comb")
    share("valid with a wrong gain", rows, lambda row: row["wrong"], "at most 0.2 %")
    share(
        "an undoubted pedestal, λ or θ is off", rows, lambda row: bool(row["off"]) and not row["jitter"], "at most 1 %"
    )
    share("off only by jitter that the result assumes away", rows, lambda row: row["jitter"], "none")
    share(
        "valid, of those with three visible peaks",
        [row for row in rows if row["peaks"] >= 3],
        lambda row: row["valid"],
        "98 %",
        False,
    )
    ordinary = [row for row in rows if not row["kinds"] and row["valid"]]
    share(
        "no doubt on those three, of the ordinary valid ones", ordinary, lambda row: not row["doubted"], "97 %", False
    )
    apart = [row for row in ordinary if row["twin"] > 3]
    share("  of those with no twin within 3 σ", apart, lambda row: not row["doubted"], "97 %", False)
    for limit in (1, 2, 3):
        near = [row for row in ordinary if row["twin"] <= limit]
        doubted = sum(row["doubted"] for row in near)
        print(
            f"  with a twin within {limit} σ: {len(near)} = {100 * len(near) / len(ordinary):.1f} %; doubted: {doubted}"
        )
    for title, is_comb in (("pulls of the physical model", False), ("pulls of the comb", True)):
        print(f"{title}:")
        for name in PULLED:
            if pulls := [
                row["pulls"][name] for row in rows if name in row["pulls"] and (row["model"] == "comb") == is_comb
            ]:
                print(f"  {name:10} mean {np.mean(pulls):+.2f}, width {np.std(pulls):.2f}, from {len(pulls)} fits")
    slowest = max(rows, key=lambda row: row["yardsticks"])
    show(f"the slowest fit, seed {slowest['seed']}", slowest["yardsticks"], "yardsticks", 80)
    show("the peak memory of a worker", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3, "MB", 500)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        rows = list(pool.map(with_twin, range(first, first + count), chunksize=5))
    summarise(rows)
