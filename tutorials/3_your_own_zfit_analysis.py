# %% [markdown]
# # Your own zfit analysis
#
# `SiPMCharge` is an ordinary zfit PDF. First we fit three voltages at once, with a gain that is composed from a
# breakdown voltage and a slope. Then we fit light that differs from event to event.

# %%
import matplotlib.pyplot as plt
import numpy as np
import zfit

import zfit_sipm
from zfit_sipm import pdf, simulate

truth = {"pedestal": 200, "pedestal_sigma": 5, "gain_sigma": 3, "crosstalk": 0.12}
# ← your histograms here, from zfit_sipm.read_spectra
spectra = {
    bias: simulate.spectrum(
        30_000, truth | {"gain": 20 * (bias - 51.5), "mean_pe": 1.5}, seed=bias
    )
    for bias in (54, 55, 56)
}

# %% [markdown]
# ## A fit across voltages
# A quick fit of each spectrum gives parameters with good starts, limits and step sizes. We replace those that the
# voltages have in common.

# %%
own = {
    bias: zfit_sipm.fit(spectrum, model="M1").parameters(f"{bias}V")
    for bias, spectrum in spectra.items()
}
gains = [float(params["gain"].value()) for params in own.values()]
rise, level = np.polyfit(list(spectra), gains, 1)
slope = zfit.Parameter("slope", rise, 10, 30, stepsize=0.02)
breakdown = zfit.Parameter("breakdown", -level / rise, 50, 53, stepsize=0.005)
common = {name: own[55][name] for name in ("pedestal", "pedestal_sigma", "gain_sigma")}

models, datasets = [], []
for bias, spectrum in spectra.items():
    gain = zfit.ComposedParameter(
        f"gain_{bias}V",
        lambda p, bias=bias: p[0] * (bias - p[1]),
        params=[slope, breakdown],
        unpack_params=False,
    )
    datasets.append(pdf.binned_data(spectrum))
    models.append(
        pdf.SiPMCharge(**own[bias] | common | {"gain": gain}, obs=datasets[-1].space)
    )

# %% [markdown]
# A pedestal run has measured the noise, which enters as a constraint. `errors` gives profile errors.

# %%
constraint = zfit.constraint.GaussianConstraint(
    common["pedestal_sigma"], 5.0, sigma=0.05
)
minuit = zfit.minimize.Minuit(gradient="zfit", mode=0)
result = minuit.minimize(
    zfit.loss.ExtendedBinnedNLL(models, datasets, constraints=constraint)
)
profile = result.errors([breakdown])[0][breakdown]
print(
    f"breakdown = {float(breakdown.value()):.4f} {profile['lower']:+.4f} {profile['upper']:+.4f} V; the truth is 51.5"
)

for (bias, spectrum), model in zip(spectra.items(), models, strict=True):
    charge = spectrum.axes[0].centers
    plt.semilogy(charge, spectrum.values(), ".", markersize=2, label=f"{bias} V")
    plt.semilogy(charge, model.counts(), color="black", lw=0.7)
plt.gca().set(xlabel="Charge", ylabel="Events", ylim=(0.5, None))
legend = plt.legend()

# %% [markdown]
# ## Light that differs from event to event
# A monitor diode reads from 10 to 100, and the SiPM sees 0.03 photoelectrons for each of its units. One spectrum of
# all events would mix the light's spread with the cross-talk. `SiPMConditional` gives each event its own light.

# %%
monitor = np.repeat(np.linspace(10, 100, 20), 1000)
sensor = truth | {"gain": 60}
charges = np.concatenate(
    [
        simulate.charges(1000, sensor | {"mean_pe": 0.03 * level}, seed=int(level))
        for level in monitor[::1000]
    ]
)
obs = zfit.Space("charge", 170, 900) * zfit.Space("monitor", 0, 110)
data = zfit.Data(np.column_stack([charges, monitor]), obs=obs)

steady = zfit_sipm.fit(charges, model="M1", trigger="external")
params = {name: param for name, param in steady.parameters().items() if name in sensor}
scale = zfit.Parameter(
    "scale", steady.values["mean_pe"] / monitor.mean(), 0.001, 0.1, stepsize=0.0003
)
conditional = pdf.SiPMConditional(**params, light_scale=scale, obs=obs)
errors = minuit.minimize(zfit.loss.UnbinnedNLL(conditional, data)).hesse()
print(f"taken for steady light, crosstalk = {steady.values['crosstalk']:.3f}")
for param in (params["crosstalk"], scale):
    print(f"{param.name} = {float(param.value()):.4f} ± {errors[param]['error']:.4f}")

# %% [markdown]
# ## Exercise
# Get the breakdown voltage from `zfit_sipm.bias_scan`, which needs no model of your own.
#
# ### Solution

# %%
line = zfit_sipm.bias_scan(
    {f"{bias}V": spectrum for bias, spectrum in spectra.items()}
).breakdown["spectrum"]
print(f"{line.value:.4f} ± {line.error:.4f} V")
