# %% [markdown]
# # sWeights: the timing of single photoelectrons
#
# The first of several photoelectrons comes earlier than a single one, so a SiPM's time resolution must be
# measured with single ones. When the peaks overlap, a cut on the charge lets the neighbours in.
# sWeights subtract them.

# %%
import hist
import matplotlib.pyplot as plt
import numpy as np

import zfit_sipm
from zfit_sipm import simulate, sweights

values = {
    "pedestal": 0,
    "pedestal_sigma": 16,
    "gain": 60,
    "gain_sigma": 4,
    "mean_pe": 1.5,
    "crosstalk": 0.05,
}
events = simulate.events(200_000, values, seed=1)
rng = np.random.default_rng(1)
delay = rng.exponential(4 / np.maximum(events.photoelectrons, 1))
first_photon = rng.normal(3 + delay, 0.3)
noise_trigger = rng.uniform(0, 20, 200_000)

charge = events.charge  # ← your charges here
time = np.where(events.avalanches > 0, first_photon, noise_trigger)  # ← your times

result = zfit_sipm.fit(charge, model="M1")
weights = result.sweights(charge, peaks=3)  # columns: 0, 1, 2 and more avalanches

order = np.argsort(charge)[::200]
plt.plot(charge[order], weights[order], label=["0", "1", "2", "3 or more"])
plt.gca().set(xlabel="Charge", ylabel="sWeight")
legend = plt.legend(title="Avalanches")

# %% [markdown]
# The weights turn negative under the neighbouring peaks: that is the subtraction. It works if, within one
# peak, the time does not depend on the charge.

# %%
axis = hist.axis.Regular(40, 0, 20, label="Time [ns]")
truth = time[events.avalanches == 1]  # only a simulation knows this
in_gains = (charge - result.values["pedestal"]) / result.values["gain"]
in_cut = (in_gains > 0.5) & (in_gains < 1.5)
hist.Hist(axis).fill(truth).plot(yerr=False, color="0.5", label="Truth")
hist.Hist(axis).fill(time[in_cut]).plot(yerr=False, label="Cut on the charge")
weighted = sweights.weighted_hists(weights, time, axis)[1]
weighted.plot(histtype="errorbar", color="black", label="sWeights")
plt.gca().set(yscale="log", ylim=(10, None), ylabel="Events")
legend = plt.legend()

# %% [markdown]
# The cut lets pedestal events in, whose random times fill the first 2 ns and the tail. The weights follow the truth.
#
# ## Exercise
# Next to no light arrives in the first 2 ns. How many single avalanches do the cut and the weights find there? Then save the
# weights as a friend tree.
#
# ### Solution

# %%
early = weights[time < 2, 1]
print(f"With the cut: {np.sum(time[in_cut] < 2)}")
print(f"With the weights: {early.sum():.0f} ± {np.sqrt(early @ early):.0f}")
sweights.write_friend("weights.root", weights)
