# %% [markdown]
# # Your own zfit analysis
#
# `SiPMCharge` is an ordinary zfit PDF. Here one SiPM is measured at two light levels, and both spectra
# share its gain and its cross-talk.

# %%
import matplotlib.pyplot as plt
import zfit

import zfit_sipm
from zfit_sipm import simulate

truth = {
    "pedestal": 200,
    "pedestal_sigma": 5,
    "gain": 60,
    "gain_sigma": 3,
    "crosstalk": 0.12,
}
# ← your histograms here, from zfit_sipm.read_spectra, and your start values below
spectra = {
    label: simulate.spectrum(30_000, truth | {"mean_pe": light}, seed=1)
    for label, light in [("dim", 0.5), ("bright", 3)]
}

gain = zfit.Parameter("gain", 59.5, 40, 80, stepsize=0.02)
crosstalk = zfit.Parameter("crosstalk", 0.1, 0, 0.8, stepsize=0.005)
noise = zfit.Parameter("noise", 5, 1, 20, stepsize=0.05)
models, datasets = [], []
for label, spectrum in spectra.items():
    data = zfit_sipm.pdf.binned_data(spectrum)
    pdf = zfit_sipm.pdf.SiPMCharge(
        pedestal=200,
        pedestal_sigma=noise,
        gain=gain,
        gain_sigma=3,
        mean_pe=zfit.Parameter(f"light_{label}", 1, 0, 10, stepsize=0.01),
        crosstalk=crosstalk,
        obs=data.space.with_binning(None),
        extended=zfit.Parameter(f"events_{label}", spectrum.sum(), stepsize=100),
    )
    models.append(pdf.to_binned(data.space))
    datasets.append(data)

# %% [markdown]
# A pedestal run has measured the noise, which enters as a constraint. `errors` gives profile errors.

# %%
constraint = zfit.constraint.GaussianConstraint(noise, 5.0, sigma=0.05)
loss = zfit.loss.ExtendedBinnedNLL(models, datasets, constraints=constraint)
result = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
profile = result.errors([crosstalk])[0][crosstalk]
interval = f"{profile['lower']:+.4f} {profile['upper']:+.4f}"
print(f"crosstalk = {float(crosstalk.value()):.4f} {interval}")

for (label, spectrum), model in zip(spectra.items(), models, strict=True):
    charge = spectrum.axes[0].centers
    plt.semilogy(charge, spectrum.values(), ".", markersize=2, label=label)
    plt.semilogy(charge, model.counts(), color="black", lw=0.7)
plt.gca().set(xlabel="Charge", ylabel="Events", ylim=(0.5, None))
legend = plt.legend()

# %% [markdown]
# ## Exercise
# Get the same cross-talk from `zfit_sipm.fit_joint`, which needs no start values.
#
# ### Solution

# %%
joint = zfit_sipm.fit_joint(
    spectra,
    model="M1",
    shared=["gain", "crosstalk", "pedestal_sigma"],
    fixed={"pedestal": 200, "gain_sigma": 3},
    constraints={"pedestal_sigma": (5.0, 0.05)},
)
print(f"{joint.values['crosstalk']:.4f} ± {joint.errors['crosstalk']:.4f}")
