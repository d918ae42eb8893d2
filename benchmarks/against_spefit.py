"""PCB6 at 55 V with M1, against spefit. That needs NumPy 1, so it runs in an environment of its own.

python3 -m venv .venv-spefit && .venv-spefit/bin/pip install spefit "numpy<2"
ZFIT_SIPM_DATA=FOLDER python -m benchmarks.against_spefit .venv-spefit/bin/python
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from .timing import last_night, seconds, show


def theirs():
    from spefit.cost import BinnedNLL
    from spefit.dataset import Dataset
    from spefit.fitter import minimize_with_iminuit
    from spefit.pdf import PDFParameter, SiPMModifiedPoisson

    counts, edges = map(np.array, json.load(sys.stdin))
    starts = {"eped": (0, -20, 20), "eped_sigma": (9, 1, 30), "pe": (90, 50, 130), "pe_sigma": (4, 0.1, 30)}
    starts |= {"opct": (0.02, 0, 1), "lambda_": (0.9, 0, 5)}
    pdf = SiPMModifiedPoisson(
        **{name: PDFParameter(name, initial=row[0], limits=row[1:]) for name, row in starts.items()}
    )
    cost = BinnedNLL(pdf, [Dataset.from_prebinned((edges[1:] + edges[:-1]) / 2, counts)])
    print(seconds(lambda: minimize_with_iminuit(cost)), minimize_with_iminuit(cost)[0]["pe"])


def main(python):
    import zfit_sipm

    spectrum = zfit_sipm.read_spectra(Path(os.environ["ZFIT_SIPM_DATA"]) / "pcb6/spectra.root")["bias_55.0V"]
    bins = json.dumps([part.tolist() for part in spectrum.to_numpy()])
    time, gain = map(float, subprocess.check_output([python, "-m", __spec__.name], input=bins, text=True).split())
    earlier = last_night(spectrum, model="M1")
    ours = seconds(lambda: zfit_sipm.fit(spectrum, model="M1", like=earlier))
    our_gain = zfit_sipm.fit(spectrum, model="M1").values["gain"]
    print(f"spefit: {1e3 * time:.0f} ms, gain {gain:.2f}; ours: {1e3 * ours:.0f} ms, gain {our_gain:.2f}")
    show("with like=, against spefit from given values", time / ours, "× faster", 1.5)
    show("with the search", time / seconds(lambda: zfit_sipm.fit(spectrum, model="M1")), "× faster")


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else theirs()
