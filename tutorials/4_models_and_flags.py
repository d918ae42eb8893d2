# %% [markdown]
# # Choosing a model, and reading flags and doubts
#
# This SiPM is warm: it has two dark pulses in every gate. We first try `M2`, which has cross-talk and
# afterpulses, but no dark pulses. `M1` has only cross-talk, `M3` adds dark pulses to that, and `M4` has all three.

# %%
import numpy as np

import zfit_sipm
from zfit_sipm import simulate

warm = simulate.TYPICAL | {"mean_dark": 2.0}
# ← your histogram here, from zfit_sipm.read_spectra
spectrum = simulate.spectrum(100_000, warm, seed=1, dark_clusters=True)
figure = zfit_sipm.fit(spectrum, model="M2").plot()

# %% [markdown]
# Heed the flag `poor_fit`: this gain is 4 % below the true 60, far more than its error.
# The pulls show what is missing: events between the pedestal and the first peak, which only dark pulses
# give. By default `fit` follows such residuals itself, and keeps the model with the lowest BIC, a
# measure of the misfit with a penalty for each parameter.

# %%
result = zfit_sipm.fit(spectrum)
print({name: round(bic) for name, bic in result.bic.items()})
figure = result.plot()

# %% [markdown]
# `assumed_gate` does not spoil the gain. It says that `mean_dark` cannot be turned into a rate until you
# give the gate. Other flags do spoil it: with too little bias there are no peaks to measure.

# %%
weak = simulate.TYPICAL | {"gain": 8, "gain_sigma": 1, "mean_pe": 4}
zfit_sipm.fit(simulate.spectrum(50_000, weak, seed=1))

# %% [markdown]
# ## Doubts
# A valid gain does not make every number good. This DAQ subtracts its baseline and keeps only events above half
# a photoelectron. The heights of the peaks that are left fit fainter light about as well, with the first one as the
# pedestal. `doubts` names what differs between the two, and the table marks it with `?`.

# %%
clean = {
    "pedestal": 0,
    "pedestal_sigma": 5,
    "gain": 60,
    "gain_sigma": 2,
    "mean_pe": 1.5,
    "crosstalk": 0.1,
}
charges = simulate.charges(40_000, clean, seed=1)
cut = zfit_sipm.fit(charges[charges > 30])
print("mean_pe" in cut.doubts, "gain" in cut.doubts)
cut

# %% [markdown]
# The fit tried each kind of light, with each peak that could be the pedestal. The rows with a star are not ruled out,
# and a number is doubted if they disagree on it.

# %%
cut.show_table()

# %% [markdown]
# Say what you know, and the doubts go. `assumptions` remain: they are what no single spectrum can check.

# %%
told = zfit_sipm.fit(charges[charges > 30], trigger="threshold", fixed={"pedestal": 0})
print(told.doubts, told.values["mean_pe"], *told.assumptions, sep="\n")

# %% [markdown]
# Here the light changed in mid-run, so no model fits. The peaks are still evenly spaced, and the result is their
# comb: a gain with an honest error, and no light or cross-talk.

# %%
brighter = simulate.charges(40_000, clean | {"mean_pe": 9}, seed=2)
figure = zfit_sipm.fit(np.append(charges, brighter)).plot()

# %% [markdown]
# For a poor fit, look at where the pulls are large. At either end, narrow the `range`. If an error is
# large, look for a strong correlation, and fix or constrain one of the pair.

# %%
figure = result.plot_correlation()

# %% [markdown]
# ## Exercise
# Simulate a SiPM without afterpulses. What does the fit say about them?
#
# ### Solution
# It gives an upper limit, not a zero.

# %%
quiet = simulate.TYPICAL | {"afterpulse": 0}
zfit_sipm.fit(simulate.spectrum(50_000, quiet, seed=1)).limits
