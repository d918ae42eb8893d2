"""Random spectra that the physical model describes, a third of them with a blemish."""

import hist
import numpy as np
from scipy.signal import find_peaks

from zfit_sipm import Gate, simulate
from zfit_sipm.model.spectrum import Distribution
from zfit_sipm.parameters import Options

GATE = Gate(120, 100, 25)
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


def visible_peaks(expected, bins_per_gain):
    """The maxima that stand 5 σ above the valley beside them, counting the events in a quarter of a gain."""
    summed = np.convolve(expected, np.ones(max(round(bins_per_gain / 4), 1)), mode="same")
    return len(find_peaks(np.pad(2 * np.sqrt(summed), 1), prominence=5 * np.sqrt(2))[0])


def make_spectrum(seed):
    rng = np.random.default_rng(seed)
    values, options, oddity, size, width = draw_truth(rng)
    gain, sign = values["gain"], options["polarity"]
    sample = sign * simulate.charges(min(size, MOST_SIMULATED), values, seed=rng, **options)
    origin = sign * values["pedestal"]
    low = origin - rng.uniform(2, 3) * gain
    edges = low + width * np.arange(int((sample.max() + 2 * gain - low) / width) + 2)
    chance = Distribution(values, Options(**options)).bin_probabilities((sign * edges)[::sign])[::sign]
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
    return (
        histogram,
        values,
        {
            "seed": seed,
            "polarity": sign,
            "kinds": [oddity] * (oddity != "none"),
            "events": size,
            "bins": gain / width,
            "peaks": visible_peaks(expected, gain / width),
        },
    )
