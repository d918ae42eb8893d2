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
# The curves are smooth laws against the overvoltage. They say which bias gives a wanted gain, and what noise to
# expect there.

# %%
(setting,) = scan.settings(target_gain=70)
print(
    f"{setting.bias:.3f} ± {setting.error:.3f} V, with crosstalk {setting.expected['crosstalk']:.3f}"
)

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
figure = zfit_sipm.plot.plot_maps(calibration, names=["gain", "crosstalk"], columns=8)

# %% [markdown]
# A week later the hall is warmer, so all gains are 3 % lower, and one channel has lost 2 % more. With the first
# calibration as its `reference`, each fit starts where the last one ended. `compare` tells the two changes apart.

# %%
later = {
    f"qdc[{number}]": simulate.spectrum(
        20_000,
        own | {"gain": own["gain"] * (0.95 if number == 9 else 0.97)},
        seed=number,
    )
    for number, own in enumerate(truth)
}
again = zfit_sipm.calibrate(later, gate=gate, model="M4", reference=calibration)
comparison = zfit_sipm.compare([calibration, again])
print(comparison.changed)
figure = zfit_sipm.plot.plot_comparison(comparison)

# %% [markdown]
# The same in a terminal, with a specification for each channel, and on to your experiment's own software:
#
# ```console
# zfit-sipm scan 'simulated_*V.root' --gate 100 100 20 --target-gain 70 --settings bias.csv
# zfit-sipm fit simulated_detector.root --require 'gain > 50' --output calibration.json --report report.html
# zfit-sipm apply calibration.json simulated_detector.root --output photoelectrons.root
# zfit-sipm export calibration.json --output constants.json
# ```
#
# ## Exercise
# Load the calibration file, turn all channels' charges into photoelectrons, and draw them in one histogram.
#
# ### Solution

# %%
import matplotlib.pyplot as plt
import uproot

charges = uproot.open(path)["tree/qdc"].array(library="np")
photoelectrons = zfit_sipm.Calibration.load("calibration.json").to_pe(charges)
plt.hist(photoelectrons.ravel(), 400, (-1, 7), log=True)
labels = plt.gca().set(xlabel="Photoelectrons", ylabel="Entries")
