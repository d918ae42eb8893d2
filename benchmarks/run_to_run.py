"""On simulated detectors: biases for a target gain, a change in one channel, and gains from a reference.

python -m benchmarks.run_to_run
"""

from itertools import product

import numpy as np

import zfit_sipm
from zfit_sipm import simulate
from zfit_sipm.simulate import TYPICAL

from .timing import show

EVENTS = 20_000


def detector(gains, rng, events=EVENTS, **changes):
    return [
        simulate.spectrum(events, TYPICAL | changes | {"gain": gain}, seed=rng, dark_clusters=True) for gain in gains
    ]


def show_pulls(title, pulls):
    show(f"{title}: mean of {len(pulls)} pulls", np.mean(pulls), "")
    show("  their width", np.std(pulls), "")


def target_gain(rng, channels=100, target=65):
    breakdowns, bends, spectra = rng.normal(51.5, 0.2, channels), rng.uniform(0, 0.3, channels), {}
    for bias in (54, 54.5, 55, 56):
        gains = 20 * (bias - breakdowns) - bends * (bias - breakdowns) ** 2
        spectra |= {f"ch{number}_{bias}V": one for number, one in enumerate(detector(gains, rng))}
    truth = breakdowns + (20 - np.sqrt(400 - 4 * bends * target)) / (2 * bends)
    settings = zfit_sipm.bias_scan(spectra).settings(target_gain=target)
    show_pulls(
        "bias for a target gain", [(one.bias - true) / one.error for one, true in zip(settings, truth, strict=True)]
    )


def fourth_temperature(rng, channels=64, target=65, wanted=18):
    breakdowns, slopes, drifts = rng.normal([[51.5], [20], [0.054]], [[0.2], [1], [0.002]], (3, channels))
    spectra = {}
    for bias, degrees in product((54, 55, 56), (5, 15, 30)):
        gains = slopes * (bias - breakdowns - drifts * (degrees - 25))
        spectra |= {f"ch{number}_{bias}V_{degrees}C": one for number, one in enumerate(detector(gains, rng))}
    truth = breakdowns + drifts * (wanted - 25) + target / slopes
    settings = zfit_sipm.bias_scan(spectra).settings(target_gain=target, temperature=wanted)
    pulls = [(one.bias - true) / one.error for one, true in zip(settings, truth, strict=True)]
    show_pulls("bias at a fourth temperature", pulls)


def one_change(rng, channels=1000):
    gains, change = rng.normal(60, 4, channels), np.where(np.arange(channels) == 417, 1.02, 1)
    runs = [zfit_sipm.calibrate(detector(own, rng), model="M4+clusters") for own in (gains, 0.97 * gains * change)]
    print(f"Of {channels:,} channels, 417 has moved by 2 %. Found:", *zfit_sipm.compare(runs).changed)


def without_peaks(rng, channels=50):
    gains = np.full(channels, TYPICAL["gain"])
    reference = zfit_sipm.calibrate(detector(gains, rng, 100_000))
    for dark in (TYPICAL["mean_dark"], 2.0):
        later = detector(gains, rng, 60_000, pedestal_sigma=TYPICAL["gain"] / 1.8, mean_dark=dark)
        found = zfit_sipm.calibrate(later, reference=reference)
        misses = (found.column("gain") - gains)[valid := np.isfinite(found.column("gain"))]
        errors = found.column("gain", errors=True)[valid]
        show_pulls(f"gain/noise 1.8 with {dark} dark pulses", misses / errors)
        show("  within two errors", 100 * np.mean(np.abs(misses) < 2 * errors), "%")
        show("  median error", 100 * np.median(errors) / TYPICAL["gain"], "%")


if __name__ == "__main__":
    for study in (target_gain, fourth_temperature, one_change, without_peaks):
        study(np.random.default_rng(0))
