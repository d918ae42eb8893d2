# %% [markdown]
# # A bias scan, and a whole detector
#
# The gain grows in proportion to the voltage above breakdown. `bias_scan` reads the voltages from the
# files' names, and carries the line down to zero gain.

# %%
import zfit_sipm
from zfit_sipm import DEFAULT_GATE, simulate

for over in (2, 3, 4, 5):
    values = simulate.TYPICAL | {
        "gain": 20 * over,
        "crosstalk": 0.03 * over,
        "afterpulse": 0.02 * over,
    }
    simulate.write_daq_file(f"simulated_{51.5 + over}V.root", 50_000, values, seed=over)

files, gate = "simulated_*V.root", DEFAULT_GATE  # ← your files and your gate here
scan = zfit_sipm.bias_scan(files, gate=gate, model="M4")
figure = scan.plot()

# %% [markdown]
# `calibrate` fits every channel, on all cores once there are many. With `output` it can be interrupted and
# resumed, and the file gives the results back without a refit.

# %%
truth = simulate.write_daq_file(
    "simulated_detector.root", 20_000, channels=32, gain_scatter=0.1, seed=1
)
path = "simulated_detector.root"  # ← your file here
calibration = zfit_sipm.calibrate(
    path, gate=gate, model="M4", output="calibration.json"
)
zfit_sipm.report.write_report(calibration, "report.html")  # open it in a browser
figure = zfit_sipm.plot.plot_maps(calibration)

# %% [markdown]
# ## Exercise
# Load the calibration file. By how many volts must the weakest channel's bias rise to reach the median gain,
# if its slope is that of the scan?
#
# ### Solution

# %%
import numpy as np

gain = zfit_sipm.Calibration.load("calibration.json").column("gain")
slope = np.nanmean([line.slope for line in scan.breakdown.values()])
volts = (np.nanmedian(gain) - np.nanmin(gain)) / slope
print(f"Channel {np.nanargmin(gain)} needs {volts:.2f} V more")
