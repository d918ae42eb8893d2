"""The tables and figures of arXiv:2605.27340, from its PCB6 spectra.

python examples/reproduce_paper.py FOLDER

FOLDER holds spectra.root and published.csv. The figures go to the working directory.
"""

import csv
import sys
from pathlib import Path

import zfit_sipm
from zfit_sipm.results.display import with_error

GATE = zfit_sipm.Gate(length=104, pre=100, tau=21.953)
SHOWN = ("gain", "crosstalk", "afterpulse", "mean_dark")

folder = Path(sys.argv[1])
spectra = zfit_sipm.read_spectra(folder / "spectra.root")
with (folder / "published.csv").open() as file:
    published = list(csv.DictReader(file))

results = {}
print(
    "| Bias [V] | Model, ours / paper | "
    + " | ".join(f"`{name}`, ours / paper" for name in SHOWN)
    + " | Largest shift [σ] |"
)
print("|---" * (len(SHOWN) + 3) + "|")
for row in published:
    key, limits = f"bias_{row['bias']}V", (float(row["range_low"]), float(row["range_high"]))
    result = results[row["bias"]] = zfit_sipm.fit(spectra[key], gate=GATE, model="paper", range=limits, underflow=True)
    result.channel = key
    shift = max(abs(value - float(row[name])) / float(row[f"{name}_error"]) for name, value in result.values.items())
    pairs = [
        f"{result.values[name]:.5g} / {with_error(float(row[name]), float(row[f'{name}_error']))}" if row[name] else ""
        for name in SHOWN
    ]
    print(f"| {row['bias']} | {result.model} / {row['model']} | {' | '.join(pairs)} | {shift:.2f} |")

print("\n| Bias [V] | M1 | M2 | M3 | M4 |\n" + "|---" * 5 + "|")
for bias, result in list(results.items())[:5]:
    print(f"| {bias} | " + " | ".join(f"{bic:.1f}" for bic in result.bic.values()) + " |")

for bias in ("53.0", "54.0", "60.0"):
    results[bias].plot(f"fit_{bias}V.png")
results["60.0"].plot_correlation("correlation_60.0V.png")
zfit_sipm.fit(
    spectra["bias_53.0V"], gate=GATE, model="M2", range=results["53.0"].range, underflow=True
).plot_correlation("correlation_53.0V.png")
zfit_sipm.bias_scan(zfit_sipm.Calibration(list(results.values()))).plot("scan.png")
