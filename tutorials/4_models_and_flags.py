# %% [markdown]
# # Choosing a model, and reading the flags
#
# This SiPM is warm: it has two dark pulses in every gate. We first try `M2`, which has cross-talk and
# afterpulses, but no dark pulses. `M1` has only cross-talk, `M3` adds dark pulses to that, and `M4` has all three.

# %%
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
clean = simulate.TYPICAL | {"afterpulse": 0}
zfit_sipm.fit(simulate.spectrum(50_000, clean, seed=1)).limits
