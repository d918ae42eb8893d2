"""The command on one spectrum from a cold start: its time against that of its readers' import, and its memory.

ZFIT_SIPM_DATA=FOLDER python -m benchmarks.cold_start
"""

import os
import subprocess
import sys
from pathlib import Path

from .timing import seconds, show

WITH_PEAK = (
    "import atexit, benchmarks.timing as t, zfit_sipm.cli as c; "
    "atexit.register(lambda: print(t.peak_gigabytes())); c.main()"
)


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


if __name__ == "__main__":
    path = Path(os.environ["ZFIT_SIPM_DATA"]) / "pcb6/spectra.root"
    fit = ["fit", path, "--key", "bias_60.0V", "--gate", "104", "100", "21.953"]
    command, imports = (
        seconds(lambda: python("-m", "zfit_sipm", *fit)),
        seconds(lambda: python("-c", "import uproot, hist")),
    )
    show(f"the command from a cold start ({command:.2f} s)", command / imports, "× import uproot, hist", 4)
    show("its peak memory", 1e3 * float(python("-c", WITH_PEAK, *fit).split()[-1]), "MB", 200)
