"""Calibrating simulated channels on two cores, and their report.

python -m benchmarks.detector [MODEL [CHANNELS ...]]
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import hist
import numpy as np
import psutil

import zfit_sipm
from zfit_sipm import DEFAULT_GATE, simulate

from .timing import show, yardstick

EVENTS = 100_000
TARGETS = {"paper": 0.2, "auto": 0.6}


def make_spectra(count):
    """Each channel draws from one large simulation, scaled to its gain. One in a hundred is dead, one noisy."""
    rng, truth, spectra = np.random.default_rng(0), simulate.TYPICAL, {}
    signal = simulate.charges(20_000_000, truth | {"pedestal": 0.0, "pedestal_sigma": 0.31}, seed=rng)
    weights, edges = np.histogram(signal, 12_000, (-3, 1197))
    gains, axis = truth["gain"] * rng.lognormal(0, 0.2, count), hist.axis.Regular(600, 150, 900)
    for channel, gain in enumerate(gains):
        dead, noisy = channel % 100 == 17, channel % 100 == 61
        places = truth["pedestal"] + (edges[1:] + edges[:-1]) / 2 * (0 if dead else gain / truth["gain"])
        charges = np.repeat(places, rng.multinomial(EVENTS, weights / weights.sum()))
        spectra[f"ch{channel}"] = hist.Hist(axis).fill(
            charges + rng.normal(0, 45 if noisy else truth["pedestal_sigma"], EVENTS)
        )
    return spectra, gains


def watch_workers(peaks):
    while True:
        try:
            peaks.append(
                (
                    psutil.Process().memory_info().rss,
                    max((child.memory_info().rss for child in psutil.Process().children()), default=0),
                )
            )
        except psutil.NoSuchProcess:
            continue
        time.sleep(1)


def main(model, counts):
    peaks, runs = [], []
    threading.Thread(target=watch_workers, args=(peaks,), daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        for count in counts:
            spectra, gains = make_spectra(count)
            before = yardstick()
            peaks.clear()
            start = time.perf_counter()
            runs.append(
                zfit_sipm.calibrate(spectra, gate=DEFAULT_GATE, model=model, jobs=2, output=Path(folder) / "c.json")
            )
            elapsed, miss = time.perf_counter() - start, abs(runs[-1].column("gain") / gains - 1)
            unit = (before + yardstick()) / 2
            show(
                f"{count:,} channels in {elapsed:.0f} s",
                elapsed / count / unit,
                "yardsticks a channel",
                TARGETS.get(model),
            )
            for name, peak in zip(("the caller", "a worker"), np.max(peaks, axis=0), strict=True):
                show(f"  peak memory of {name}", peak / 1e6, "MB", 200 * (name == "a worker"))
            print(f"  {np.isfinite(miss).sum():,} valid, of which {(miss > 0.01).sum()} are off by more than 1 %")
            show("  calibration file", (Path(folder) / "c.json").stat().st_size / 1e6, "MB")
        report = Path(tempfile.gettempdir()) / "zfit_sipm_report.html"
        zfit_sipm.report.write_report(runs[-1], report)
        show(f"  report, left at {report}", report.stat().st_size / 1e6, "MB", 30)


if __name__ == "__main__":
    main(next(iter(sys.argv[1:]), "paper"), [int(count) for count in sys.argv[2:]] or [1000])
