"""Histogramming a tree of 64 channels against uproot plus one fill, and a list of events against numpy.loadtxt.

python -m benchmarks.reading [trees] [text]
"""

import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import hist
import numpy as np
import uproot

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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or ("trees", "text"):
            {"trees": trees, "text": text}[part](Path(folder) / f"run_{part}")
