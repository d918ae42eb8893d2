"""Fit an LED run together with its dark run, which pins down the dark pulses."""

import zfit_sipm
from zfit_sipm import simulate

gate = zfit_sipm.Gate(length=100, pre=100, tau=20)
runs = {  # or zfit_sipm.read_spectra(file)[channel] for each
    "led": simulate.spectrum(50_000, simulate.TYPICAL, seed=1, gate=gate),
    "dark": simulate.spectrum(50_000, simulate.TYPICAL | {"mean_pe": 0}, seed=2, gate=gate),
}
print(zfit_sipm.fit_joint(runs, gate=gate, model="M4", fixed={"mean_pe[dark]": 0}))
