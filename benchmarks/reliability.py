"""How often is a hands-off fit right, and how often wrong without saying so?

python -m benchmarks.reliability [SPECTRA [FIRST_SEED]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import hist
import numpy as np
from scipy.signal import find_peaks

import zfit_sipm
from zfit_sipm import Gate, simulate
from zfit_sipm.runtime import use_one_core

GATE = Gate(120, 100, 25)
PULLED = ("gain", "mean_pe", "crosstalk", "afterpulse", "mean_dark")
ODDITIES = {"none": 0.64, "self_triggered": 0.08, "saturated": 0.08, "spike": 0.06, "satellite": 0.06, "tails": 0.08}
MOST_SIMULATED = 200_000  # larger samples are drawn from the model, which the tests hold to the simulator


def draw_truth(rng):
    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    gain = log_uniform(1e-12, 1e6)
    values = {
        "pedestal": gain * rng.uniform(-30, 30),
        "pedestal_sigma": gain / log_uniform(3, 40),
        "gain": gain,
        "gain_sigma": gain * rng.uniform(0.02, 0.1),
        "mean_pe": log_uniform(0.05, 20),
        "crosstalk": rng.uniform(0.01, 0.35),
    }
    if rng.random() < 0.7:
        values |= {"afterpulse": rng.uniform(0.02, 0.2), "afterpulse_shape": log_uniform(1.5, 6)}
    if rng.random() < 0.7:
        values["mean_dark"] = log_uniform(0.02, 2)
    oddity = rng.choice(list(ODDITIES), p=list(ODDITIES.values()))
    options = {"gate": GATE, "dark_clusters": True, "polarity": int(rng.choice([1, -1]))}
    if oddity == "self_triggered":
        del values["mean_pe"]
        values["pedestal"] = gain * rng.uniform(-0.1, 0.1)
        options["self_triggered"] = True
    if oddity == "tails":
        values |= {
            "tail_fraction": rng.uniform(0.02, 0.15),
            "tail_sigma": values["pedestal_sigma"] * rng.uniform(1.5, 2.5),
        }
    return values, options, str(oddity), int(log_uniform(2e3, 1e8)), gain / log_uniform(5, 500)


def has_visible_peaks(expected, bins_per_gain):
    """Two maxima that stand 5 σ above the valley beside them, counting the events in a quarter of a gain."""
    summed = np.convolve(expected, np.ones(max(round(bins_per_gain / 4), 1)), mode="same")
    return len(find_peaks(np.pad(2 * np.sqrt(summed), 1), prominence=5 * np.sqrt(2))[0]) >= 2


def make_spectrum(seed):
    rng = np.random.default_rng(seed)
    values, options, oddity, size, width = draw_truth(rng)
    gain, sign = values["gain"], options["polarity"]
    sample = sign * simulate.charges(min(size, MOST_SIMULATED), values, seed=rng, **options)
    origin = sign * values["pedestal"]
    low = origin - rng.uniform(2, 3) * gain
    edges = low + width * np.arange(int((sample.max() + 2 * gain - low) / width) + 2)
    chance = zfit_sipm.model.Spectrum(values, **options).bin_probabilities((sign * edges)[::sign]).numpy()[::sign]
    expected = size * chance
    counts = np.histogram(sample, edges)[0] if size <= MOST_SIMULATED else rng.poisson(expected)
    centres = (edges[1:] + edges[:-1]) / 2
    if oddity == "self_triggered":
        below = centres < origin + rng.uniform(0.5, 0.9) * gain
        counts[below], expected[below] = 0, 0
    elif oddity == "saturated":
        top = np.searchsorted(edges, max(np.quantile(sample, rng.uniform(0.9, 0.995)), origin + 2.6 * gain))
        top = min(top, len(counts) - 1)
        counts[top], counts[top + 1 :], expected[top:] = counts[top:].sum(), 0, 0
    elif oddity == "spike":
        index = rng.integers(0, np.searchsorted(centres, origin - gain / 3))
        counts[index] += int(size * rng.uniform(0.002, 0.05))
        values["pedestal"] -= sign * centres[index]
        edges = edges - centres[index]
    elif oddity == "satellite":
        place = origin - rng.uniform(4, 6) * values["pedestal_sigma"] - rng.uniform(0, 0.4) * gain
        shape = np.exp(-0.5 * ((centres - place) / max(values["pedestal_sigma"], width / 2)) ** 2)
        counts += rng.poisson(shape / shape.sum() * size * np.exp(-values["mean_pe"]) * rng.uniform(0.005, 0.05))
    histogram = hist.Hist(hist.axis.Regular(len(counts), *(sign * edges[[0, -1]])[::sign]), data=counts[::sign])
    easy = gain >= 4 * values["pedestal_sigma"] and size >= 1e4 and has_visible_peaks(expected, gain / width)
    return (histogram, values, {"seed": seed, "oddity": oddity, "events": size, "bins": gain / width, "easy": easy})


def trial(seed):
    histogram, truth, row = make_spectrum(seed)
    result = zfit_sipm.fit(histogram, gate=GATE)
    miss = abs(result.values["gain"] / truth["gain"] - 1)
    pulls = {
        name: (result.values[name] - truth[name]) / result.errors[name]
        for name in PULLED
        if name in truth and name in result.values
    }
    trusted = result.valid and not {"uncertain_numbering", "poor_fit"} & set(result.flags)
    # Identifiable: the true model was chosen, and each effect is well measured.
    identifiable = set(result.values) - {"tail_offset"} == set(truth) and all(
        truth[name] > 4 * result.errors[name] for name in pulls
    )
    return row | {
        "right": result.valid and (miss < 0.01 or abs(pulls["gain"]) < 4),
        "wrong": result.valid and miss > 0.05 and abs(pulls["gain"]) > 5,
        "valid": result.valid,
        "pulls": pulls if trusted and identifiable else {},
        "pulls_of_any_model": pulls if trusted else {},
    }


def summarise(rows):
    easy = [row for row in rows if row["easy"]]
    print(f"{len(rows)} spectra, {sum(row['valid'] for row in rows)} valid")
    print(f"valid and right: {sum(row['right'] for row in easy)} of {len(easy)} with visible peaks (target 99 %)")
    print(f"valid and wrong: {sum(row['wrong'] for row in rows)} of {len(rows)} (target at most 0.2 %)")
    print("seeds missed:", *(row["seed"] for row in easy if not row["right"]))
    print("seeds wrong:", *(row["seed"] for row in rows if row["wrong"]))
    for kind in ("pulls", "pulls_of_any_model"):
        print(f"{kind}:")
        for name in PULLED:
            pulls = np.array([row[kind][name] for row in rows if name in row[kind]])
            print(f"  {name:10} mean {pulls.mean():+.2f}, width {pulls.std():.2f}, from {len(pulls)} fits")


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=use_one_core) as pool:
        summarise(list(pool.map(trial, range(first, first + count), chunksize=5)))
