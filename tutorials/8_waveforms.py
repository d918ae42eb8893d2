# %% [markdown]
# # From waveforms to a gain
#
# A digitiser records a trace for each flash of the LED. We make some: negative pulses on a baseline that wanders from
# event to event, with 2 ns between samples.

# %%
import numpy as np
from scipy.signal import lfilter

import zfit_sipm
from zfit_sipm import simulate

rng = np.random.default_rng(1)
sensor = {
    "pedestal": 0,
    "pedestal_sigma": 0.01,
    "gain": 1,
    "gain_sigma": 0.04,
    "crosstalk": 0.15,
}


def digitised(avalanches):
    """Each avalanche gives a pulse that rises in 3 ns and decays in 20 ns."""
    pulses = lfilter([20], np.poly(np.exp([-2 / 3, -2 / 20])), avalanches)
    wander = rng.normal(0, 10, (len(pulses), 1))
    return np.rint(8000 + wander - pulses + rng.normal(0, 2, pulses.shape)).astype(
        np.int16
    )


def dark_pulses(shape):
    """At 1 MHz."""
    avalanches = np.zeros(shape)
    fired = rng.random(shape) < 1e6 * 2e-9
    avalanches[fired] = simulate.charges(
        fired.sum(), sensor, seed=rng, self_triggered=True
    )
    return avalanches


avalanches = dark_pulses((30_000, 200))
avalanches[:, 80] += simulate.charges(30_000, sensor | {"mean_pe": 1.5}, seed=rng)
np.save("led.npy", digitised(avalanches))

# %% [markdown]
# The reader sees that these are traces, and chooses the samples to sum and those of the baseline. With the time between
# samples it also knows the gate, so there is a dark-count rate.

# %%
path = "led.npy"  # ← your file here
result = zfit_sipm.calibrate(path, sample_time=2)[0]
figure = zfit_sipm.plot.plot_traces({result.channel: result.traces})
result

# %% [markdown]
# The notes at the end say what was summed. The gain is the charge of one avalanche *in that window*, in ADC counts times samples.

# %%
figure = result.plot()

# %% [markdown]
# ## Without light
#
# Long records need no LED at all. `kind="pulses"` finds every pulse in them. The charges give the gain and the
# cross-talk, and the times give the dark-count rate.

# %%
np.save("dark.npy", digitised(dark_pulses((300, 10_000))))
dark = zfit_sipm.calibrate("dark.npy", kind="pulses", sample_time=2)[0]
figure = zfit_sipm.plot.plot_traces({dark.channel: dark.traces})
dark

# %% [markdown]
# The bands are pulses of one, two and three avalanches. A real sensor also shows afterpulses, on a curve that rises
# to the first band as the cell recovers, and the result then has their probability and both times.
#
# ## Exercise
# Sum samples 80 to 110 with no baseline. What happens to the peaks, and what does the reader advise?
#
# ### Solution

# %%
(by_hand,) = zfit_sipm.read_spectra(path, window=(80, 110)).values()
print("Valid:", zfit_sipm.fit(by_hand).valid, *by_hand.metadata["notes"], sep="\n")
