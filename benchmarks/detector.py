"""The command on simulated channels, on two cores: alone, and with the night before as its reference.

python -m benchmarks.detector [MODEL [CHANNELS]]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import hist
import numpy as np
import psutil
import uproot

import zfit_sipm
from zfit_sipm import DEFAULT_GATE, simulate

from .timing import show, yardstick

EVENTS = 100_000


def make_spectra(count, drift=1.0):
    """Each channel draws from one large simulation, scaled to its gain. One in a hundred is dead, one noisy."""
    rng, truth, spectra = np.random.default_rng(0), simulate.TYPICAL, {}
    gains, axis = drift * truth["gain"] * rng.lognormal(0, 0.2, count), hist.axis.Regular(600, 150, 900)
    signal = simulate.charges(20_000_000, truth | {"pedestal": 0.0, "pedestal_sigma": 0.31}, seed=rng)
    (weights, edges), rng = np.histogram(signal, 12_000, (-3, 1197)), np.random.default_rng(round(1000 * drift))
    for channel, gain in enumerate(gains):
        dead, noisy = channel % 100 == 17, channel % 100 == 61
        places = truth["pedestal"] + (edges[1:] + edges[:-1]) / 2 * (0 if dead else gain / truth["gain"])
        charges = np.repeat(places, rng.multinomial(EVENTS, weights / weights.sum()))
        spectra[f"ch{channel}"] = hist.Hist(axis).fill(
            charges + rng.normal(0, 45 if noisy else truth["pedestal_sigma"], EVENTS)
        )
    return spectra, gains


def timed_command(*words):
    """The seconds, and the peak memory of the caller and of a worker."""
    start, peaks = time.perf_counter(), np.zeros(2)
    process = psutil.Popen([sys.executable, "-m", "zfit_sipm", *map(str, words)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            worker = max((child.memory_info().rss for child in process.children()), default=0)
            peaks = np.maximum(peaks, [process.memory_info().rss, worker])
        time.sleep(0.25)
    return time.perf_counter() - start, peaks


def night(path, count, drift, target, *options):
    spectra, gains = make_spectra(count, drift)
    with uproot.recreate(path.with_suffix(".root")) as file:
        file.update(spectra)
    before, gate = yardstick(), vars(DEFAULT_GATE).values()
    elapsed, peaks = timed_command("fit", path.with_suffix(".root"), "--gate", *gate, "--output", path, *options)
    unit = (before + yardstick()) / 2
    show(f"{path.stem}: {count:,} channels in {elapsed:.0f} s", elapsed / count / unit, "yardsticks a channel", target)
    show("  peak memory of the caller", peaks[0] / 1e6, "MB")
    show("  peak memory of a worker", peaks[1] / 1e6, "MB", 200)
    calibration = zfit_sipm.Calibration.load(path, on_disk=True)
    miss = abs(calibration.column("gain") / gains - 1)
    print(f"  {np.isfinite(miss).sum():,} valid, of which {(miss > 0.01).sum()} are off by more than 1 %")
    show("  calibration file", path.stat().st_size / 1e6, "MB")
    return calibration


def main(model="auto", count=2000):
    with tempfile.TemporaryDirectory() as folder:
        first, options = Path(folder) / "alone.json", ("--jobs", 2, "--model", model)
        calibration = night(first, int(count), 1.0, 0.6, *options)
        night(first.with_stem("with_reference"), int(count), 1.01, 0.2, *options, "--reference", first)
        zfit_sipm.report.write_report(calibration, report := first.with_suffix(".html"))
        show("report", report.stat().st_size / 1e6, "MB", 30)


if __name__ == "__main__":
    main(*sys.argv[1:])
