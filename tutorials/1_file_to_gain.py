# %% [markdown]
# # From a DAQ file to a gain
#
# A SiPM under faint, pulsed light gives a charge spectrum with a peak for each number of avalanches.
# The distance between the peaks is the gain. We first write a file such as a DAQ would.

# %%
import zfit_sipm
from zfit_sipm import Gate, simulate

gate = Gate(length=100, pre=100, tau=20)  # your gate, and the decay time of your pulses, in ns
simulate.write_daq_file("run.root", 50_000, channels=2, gain_scatter=0.1, seed=1, gate=gate, dark_clusters=True)

path = "run.root"  # ← your file here
zfit_sipm.io.inspect_file(path).objects

# %% [markdown]
# `read_spectra` finds the branch with the charge and gives a `hist.Hist` for each channel. If there is a
# choice, it stops and lists the values for `key=` or `branch=`.

# %%
spectra = zfit_sipm.read_spectra(path)
spectrum = next(iter(spectra.values()))
result = zfit_sipm.fit(spectrum, gate=gate)
result

# %% [markdown]
# The first line matters most: use the gain only if the result is **valid**. In the figure the dashed lines
# are events of 0, 1, 2, … avalanches, and the pulls should scatter inside the grey band.

# %%
figure = result.plot()

# %% [markdown]
# ## Exercise
# By how much do the gains of the two channels differ, and is that significant?
#
# ### Solution

# %%
first, second = (zfit_sipm.fit(one, gate=gate) for one in spectra.values())
difference = second.values["gain"] - first.values["gain"]
error = (first.errors["gain"] ** 2 + second.errors["gain"] ** 2) ** 0.5
print(f"{difference:.2f} ± {error:.2f} ADC counts")
