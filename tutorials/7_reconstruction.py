# %% [markdown]
# # From calibration to event reconstruction
#
# A calibration says how likely a charge is for a given light. Turned round, it says how much light a
# charge means, allowing for cross-talk, afterpulses and noise.

# %%
import awkward as ak
import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf

import zfit_sipm
from zfit_sipm import reco, simulate

spectrum = simulate.spectrum(100_000, simulate.TYPICAL, seed=1)  # ← yours here
result = zfit_sipm.fit(spectrum, model="M4")
response = reco.ChargeResponse(result)  # or the path of a calibration file

light = np.linspace(0.01, 10, 200)
for gains in (1, 3, 6):
    charge = result.values["pedestal"] + gains * result.values["gain"]
    plt.plot(
        light,
        np.exp(response.log_density(charge, light)),
        label=f"Charge {charge:.0f}: peak {gains}",
    )
plt.gca().set(xlabel="Mean number of photoelectrons", ylabel="Likelihood")
legend = plt.legend()

# %% [markdown]
# Our detector is a row of 50 SiPMs along a scintillating bar. All that we must supply is the rate of
# photoelectrons in a channel, given the flash's brightness and place.

# %%
CHANNELS, DECAY, WINDOW = 50, 5.0, (0.0, 40.0)


def rate(params, channel, time):
    distance = tf.cast(channel, tf.float64) - params["place"]
    return (
        params["brightness"] / (1 + (distance / 8) ** 2) * tf.exp(-time / DECAY) / DECAY
    )


rng = np.random.default_rng(1)
photons = rng.poisson(4 / (1 + ((np.arange(CHANNELS) - 20) / 8) ** 2), (100, CHANNELS))
counts, hit = photons[photons > 0], photons > 0
columns = {
    "channel": np.nonzero(hit)[1],
    "time": np.minimum(rng.exponential(DECAY / counts), WINDOW[1]),  # the first one's
    "charge": simulate.events(
        len(counts), result.values, photoelectrons=counts, seed=rng
    ).charge,
}
# ← your hits here, from reco.read_hits(path)
hits = ak.Array(
    {name: ak.unflatten(column, hit.sum(axis=1)) for name, column in columns.items()}
)


def reconstruct(use):
    likelihood = reco.EventLikelihood(
        response, reco.LightModel(rate), WINDOW, channels=CHANNELS, use=use
    )
    return reco.fit_events(
        likelihood,
        hits,
        {"brightness": 3, "place": 25},
        limits={"brightness": (0.01, None)},
    )


fitted = reconstruct("charge_time")
plt.plot(fitted.place, fitted.brightness, ".", label="Fitted events")
plt.plot(20, 4, "r+", markersize=20, label="Truth")
plt.gca().set(xlabel="Place [channel]", ylabel="Brightness")
legend = plt.legend()

# %% [markdown]
# ## Exercise
# How much resolution is lost if only the times are read out?
#
# ### Solution

# %%
print(f"With the charge: {ak.std(fitted.brightness) / 4:.1%}")
print(f"Without: {ak.std(reconstruct('time').brightness) / 4:.1%}")
