# %% [markdown]
# # From a DAQ file to a gain
#
# A SiPM under faint, pulsed light gives a charge spectrum with a peak for each number of avalanches.
# The distance between the peaks is the gain. We first write a file such as a DAQ would.

# %%
import zfit_sipm
from zfit_sipm import Gate, simulate

# In ns: the gate, the time before it in which dark pulses count, a pulse's decay time
gate = Gate(length=100, pre=100, tau=20)  # ← your gate here
simulate.write_daq_file(
    "simulated.root",
    50_000,
    channels=2,
    gain_scatter=0.1,
    seed=1,
    gate=gate,
    dark_clusters=True,
)

path = "simulated.root"  # ← your file here
for name, kind, holds in zfit_sipm.io.inspect_file(path).objects:
    print(f"{name:12} {kind:8} {holds}")

# %% [markdown]
# `read_spectra` finds the branch with the charge and gives a `hist.Hist` for each channel. If there is a
# choice, it stops and lists the values for `key=` or `branch=`.

# %%
spectra = zfit_sipm.read_spectra(path)
print("Channels:", *spectra)
channel = next(iter(spectra))  # ← or the name of another
result = zfit_sipm.fit(spectra[channel], gate=gate)
result

# %% [markdown]
# The first line matters most: use the gain only if the result is **valid**. The fit has chosen its own model:
# `M4` has both afterpulses and dark pulses. Anything unusual would be flagged below the table.
#
# | Parameter | Is |
# |---|---|
# | `pedestal`, `pedestal_sigma` | the place and the width of the peak without avalanches |
# | `gain`, `gain_sigma` | the mean charge of one avalanche and its spread, in your file's units |
# | `mean_pe` | the mean number of photoelectrons from your light |
# | `crosstalk` | the mean number of further cells that an avalanche fires at once |
# | `afterpulse`, `afterpulse_shape` | the chance of a later, smaller pulse from the same cell, and how small it is |
# | `mean_dark` | the mean number of dark pulses before and in the gate |
#
# The second table follows from the first. Its `crosstalk_probability` and `dark_count_rate` are what a data sheet
# quotes. If you do not know your gate, leave it out: the gain hardly depends on it, but there is then no rate.
#
# In the figure the dashed lines are events of 0, 1, 2, … avalanches. The pulls are data minus fit, in standard
# deviations, and 19 of 20 should lie inside the grey band.

# %%
figure = result.plot()

# %% [markdown]
# In a terminal, `zfit-sipm fit simulated.root --gate 100 100 20 --plot fit.png` does all this for every channel.
#
# ## Exercise
# By how much does each other channel's gain differ from this one's, and is that significant?
#
# ### Solution

# %%
for name, spectrum in spectra.items():
    if name != channel and (other := zfit_sipm.fit(spectrum, gate=gate)).valid:
        difference = other.values["gain"] - result.values["gain"]
        error = (other.errors["gain"] ** 2 + result.errors["gain"] ** 2) ** 0.5
        print(f"{name}: {difference:+.2f} ± {error:.2f}, {difference / error:+.0f} σ")
