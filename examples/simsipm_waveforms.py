"""Fit waveforms from SimSiPM (pip install sipm), a simulator that shares nothing with this package."""

import numpy as np
import SiPM

import zfit_sipm
from zfit_sipm.files import write_tree

LIGHT, CROSSTALK, EVENTS = 1.8, 0.15, 40_000

properties = SiPM.SiPMProperties()
for name, value in {
    "SignalLength": 300,
    "Sampling": 2,
    "FallTimeFast": 20,
    "Xt": CROSSTALK,
    "Ap": 0.03,
    "Dcr": 200e3,
    "Snr": 26,
    "Size": 3,
}.items():
    properties.setProperty(name, value)
sensor = SiPM.SiPMSensor(properties)  # it cannot be seeded from Python: rng() returns a copy

waveforms = []
for photons in np.random.default_rng(1).poisson(LIGHT, EVENTS):
    sensor.resetState()
    sensor.addPhotons([100.0] * photons)
    sensor.runEvent()
    waveforms.append(np.array(sensor.signal().waveform(), np.float32))
write_tree("simsipm.root", "tree", {"waveform": np.array(waveforms)})

spectrum = zfit_sipm.read_spectra("simsipm.root", window=(48, 98))["waveform"]
result = zfit_sipm.fit(spectrum, gate=zfit_sipm.Gate(length=100, pre=96, tau=20))
print(result)
print(f"Simulated: mean_pe {LIGHT}, crosstalk {CROSSTALK}")
