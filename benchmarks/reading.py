"""Histogramming a tree of 64 channels, against uproot alone plus one fill.

python -m benchmarks.reading
"""

import subprocess
import sys
import tempfile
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.root"
        for events, dtype in [(10**6, np.uint16), (10**6, np.float32), (10**7, np.uint16)]:
            write(path, events, dtype)
            name = f"{events:,} events of {dtype.__name__}"
            if events == 10**6:
                ratio = seconds(lambda: read_spectra(path), 3) / seconds(lambda: baseline(path), 3)
                show(f"{name}: time", ratio, "× uproot and one fill", 1.5)
            show(f"{name}: peak memory", float(subprocess.check_output([sys.executable, "-c", MEMORY, path])), "GB", 1)
