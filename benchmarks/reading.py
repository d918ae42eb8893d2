"""Reading a tree of 64 channels, a list of events and digitiser traces, each against the plainest way to load it.

python -m benchmarks.reading [trees] [text] [traces] [pulses]
"""

import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import hist
import numpy as np
import uproot
from scipy.signal import lfilter

from zfit_sipm import read_spectra, simulate

from .timing import seconds, show

CHANNELS, BASKET = 64, 20_000
MEMORY = "import sys, zfit_sipm, benchmarks.timing as t; zfit_sipm.read_spectra(sys.argv[1]); print(t.peak_gigabytes())"


def write(path, events, dtype):
    charges = simulate.charges(BASKET * CHANNELS, simulate.TYPICAL, seed=0).reshape(BASKET, CHANNELS)
    with uproot.recreate(path) as file:
        tree = file.mktree("tree", {"qdc": np.dtype((dtype, (CHANNELS,)))})
        for _ in range(events // BASKET):
            tree.extend({"qdc": charges.astype(dtype)})


def baseline(path):
    with uproot.open(path) as file:
        charges = file["tree"]["qdc"].array(library="np")
    hist.Hist(hist.axis.Regular(1000, 0, 1000)).fill(charges.ravel())


def show_memory(name, path, target):
    show(
        f"{name}: peak memory", 1e3 * float(subprocess.check_output([sys.executable, "-c", MEMORY, path])), "MB", target
    )


def trees(path):
    for events, dtype in [(10**6, np.uint16), (10**6, np.float32), (10**7, np.uint16)]:
        write(path, events, dtype)
        name = f"{events:,} events of {dtype.__name__}"
        if events == 10**6:
            ratio = seconds(lambda: read_spectra(path), 3) / seconds(lambda: baseline(path), 3)
            show(f"{name}: time", ratio, "× uproot and one fill", 1.2)
        show_memory(name, path, 1000)


def text(path):
    charges = simulate.charges(10**6, simulate.TYPICAL, seed=0)
    layouts = {"one column": "{1:.0f}\n", "three columns": "{0},{2},{1:.3f}\n"}
    for (layout, line), millions in product(layouts.items(), (1, 10)):
        with path.open("w") as file:
            file.write("charge\n" if layout == "one column" else "event,channel,charge\n")
            for start in range(0, millions * 10**6, 10**6):
                file.writelines(line.format(row, charge, row % 4) for row, charge in enumerate(charges.tolist(), start))
        name = f"{millions * 10**6:,} events as text, {layout}"
        ratio = seconds(lambda: read_spectra(path), 3) / seconds(lambda: np.loadtxt(path, delimiter=",", skiprows=1), 3)
        show(f"{name}: time", ratio, "× numpy.loadtxt", 3)
        show_memory(name, path, 400)


def traces(path):
    rng, steps = np.random.default_rng(0), np.arange(1024)
    layout = np.dtype([("header", "<u4", 6), ("samples", "<u2", 1024)])
    records = np.zeros(10_000, layout)
    records["header"][:, 0] = layout.itemsize
    pulses = 30 * rng.poisson(1.5, (len(records), 1)) * np.exp(-abs(steps - 400) / 20) * (steps >= 400)
    records["samples"] = np.rint(8000 - pulses + rng.normal(0, 2, pulses.shape))
    with path.open("wb") as file:
        for _ in range(round(1e9 / records.nbytes)):
            records.tofile(file)
    plain = seconds(lambda: np.fromfile(path, layout)["samples"].sum(axis=1), 3)
    show("1 GB of WaveDump traces: time", seconds(lambda: read_spectra(path), 3) / plain, "× fromfile and a sum", 3)
    show_memory("1 GB of WaveDump traces", path, 500)


def pulses(path):
    rng, path = np.random.default_rng(0), path.with_suffix(".npy")
    record = lfilter([30], [1, -0.9], rng.poisson(1e-3, (100, 40_000))) + rng.normal(0, 2, (100, 40_000))
    for copies in (5, 20, 80):
        np.save(path, np.tile(record.astype(np.int16), (copies, 1)))
        time = seconds(lambda: read_spectra(path, kind="pulses"), 1)
        show(f"finding pulses in {copies * record.size:,} samples", 1e9 * time / (copies * record.size), "ns a sample")


PARTS = {part.__name__: part for part in (trees, text, traces, pulses)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or PARTS:
            PARTS[part](Path(folder) / f"run_{part}")
