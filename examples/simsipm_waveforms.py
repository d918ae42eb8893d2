"""Fit waveforms from SimSiPM (pip install sipm), a simulator that shares nothing with this package."""

import tempfile

import numpy as np
import SiPM

import zfit_sipm

LIT = {"mean_pe": 1.8, "crosstalk": 0.15, "dark_count_rate": 1e6}
DARK = {
    "crosstalk": 0.15,
    "dark_count_rate": 1e6,
    "afterpulse_probability": 0.1,
    "afterpulse_time": 40,
    "recovery_time": 30,
}


def fitted(events, light, nanoseconds, **reading):
    properties = SiPM.SiPMProperties()
    for name, value in {
        "SignalLength": nanoseconds,
        "Sampling": 2,
        "FallTimeFast": 20,
        "Xt": DARK["crosstalk"],
        "Dcr": DARK["dark_count_rate"],
        "Ap": DARK["afterpulse_probability"],
        "TauApFast": DARK["afterpulse_time"],
        "RecoveryTime": DARK["recovery_time"],
        "Snr": 26,
        "Size": 3,
    }.items():
        properties.setProperty(name, value)
    properties.setApSlowFraction(0)
    sensor = SiPM.SiPMSensor(properties)  # it cannot be seeded from Python: rng() returns a copy

    waveforms = []
    for photons in np.random.default_rng(1).poisson(light, events):
        sensor.resetState()
        sensor.addPhotons([100.0] * photons)
        sensor.runEvent()
        waveforms.append(np.array(sensor.signal().waveform(), np.float32))
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/simsipm.npy", waveforms)
        return zfit_sipm.calibrate(path, sample_time=2, **reading)[0]


lit, dark = fitted(40_000, LIT["mean_pe"], 300), fitted(2000, 0, 10_000, kind="pulses")
print(lit, f"Simulated: {LIT}", "", dark, f"Simulated: {DARK}", sep="\n")
