# %% [markdown]
# # Anatomy of the spectrum
#
# We start from an ideal SiPM, and turn one parameter at a time. Grey is the ideal spectrum.

# %%
import matplotlib.pyplot as plt
import numpy as np

from zfit_sipm.model import Spectrum

# ← your result.values here
ideal = {"pedestal": 0, "pedestal_sigma": 6, "gain": 100, "mean_pe": 1.2}
gain = ideal["gain"]
charge = np.linspace(-0.4, 6.5, 1200) * gain + ideal["pedestal"]
changes = {
    "mean_pe": (3, "more light moves events to higher peaks"),
    "pedestal_sigma": (0.16 * gain, "noise widens all peaks alike"),
    "gain_sigma": (0.1 * gain, "gain spread widens the later peaks more"),
    "crosstalk": (0.3, "cross-talk feeds the tail, but not the pedestal"),
    "afterpulse": (0.15, "afterpulses fill the valleys from the second on"),
    "mean_dark": (0.3, "dark pulses fill the first valley too"),
}
figure, panels = plt.subplots(
    3, 2, figsize=(10, 8), sharex=True, sharey=True, layout="constrained"
)
for axes, (name, (value, lesson)) in zip(panels.flat, changes.items(), strict=True):
    axes.semilogy(charge, Spectrum(ideal).density(charge), color="0.7")
    axes.semilogy(
        charge,
        Spectrum({"afterpulse_shape": 3} | ideal | {name: value}).density(charge),
    )
    axes.set(title=f"{name} = {value:.3g}:\n{lesson}", ylim=(1e-4 / gain, 5 / gain))
labels = figure.supxlabel("Charge"), figure.supylabel("Probability density")

# %% [markdown]
# Each effect has its own signature, which is why one spectrum can measure them all. The valleys carry the
# afterpulses and the dark pulses, so those can only be told apart while the peaks are well separated.
#
# ## Exercise
# Show that the pedestal holds a share exp(-λ) of the events, whatever the cross-talk.
#
# ### Solution

# %%
for crosstalk in (0, 0.4):
    share = Spectrum(ideal | {"crosstalk": crosstalk}).cdf(ideal["pedestal"] + gain / 2)
    print(f"{float(share):.5f}, against {np.exp(-ideal['mean_pe']):.5f}")
