"""The whole spectrum as a zfit PDF."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import tensorflow as tf
import zfit
from zfit.core.serialmixin import SerializableMixin

from ..errors import ParameterError
from ..gate import DEFAULT_GATE, Gate
from ..io.memory import as_pedestal_run
from ..model import Spectrum
from ..model.arrays.on_tensorflow import Tensor, real
from ..parameters import DOMAIN, LIGHT, Options, UserCF, check_values
from .binned import BinnedSiPM, limits_of
from .sampling import sample, size_of_sample


def model_values(params: Mapping[str, Any]) -> dict[str, Tensor]:
    """As tensors. One that is composed from a zfit integral has the shape (1,), and becomes a scalar."""
    values = {key: tf.reshape(real(param), []) if key in DOMAIN else real(param) for key, param in params.items()}
    # A parameter without effect must have the gradient 0, where TensorFlow would give None.
    values["pedestal"] += 0 * sum(map(tf.reduce_sum, values.values()))
    return values


def shared_options(options: Options) -> dict[str, Any]:
    """As arguments of any of the PDFs."""
    names = ("gate", "response", "noise", "dark_clusters", "polarity", "cells", "neighbours", "heights", "pedestal_run")
    return {name: getattr(options, name) for name in names}


class SiPMCharge(zfit.pdf.BasePDF, SerializableMixin):
    """The charge spectrum of a SiPM, the inverse Fourier transform of

    cf(ω) = g₀(ω) · exp(λ(T(f_eff(ω)) - 1)) · exp(μ_d(d₁(ω) - 1)).

    Each parameter is a ``zfit.Parameter`` or a number. One that is left out switches its effect off.
    The density never falls below 1e-11 / gain, so its logarithm is finite everywhere.

    Args:
        pedestal: Mean charge without avalanches, m₀.
        pedestal_sigma: Its standard deviation, σ₀.
        gain: Mean charge of one avalanche; positive for either polarity.
        gain_sigma: Its standard deviation.
        mean_pe: Mean number of photoelectrons, λ.
        crosstalk: Mean number of cross-talk avalanches that each avalanche starts, θ.
        afterpulse: Chance of a further afterpulse, ρ.
        afterpulse_shape: b; an afterpulse's charge is gain · Beta(2, b).
        mean_dark: Mean number of dark pulses before and in the gate, μ_d.
        obs: The observable and its range. A binned one gives a binned PDF.
        gate: The readout window, which only dark pulses feel. By default ``DEFAULT_GATE``.
        afterpulse_recovery: a, of the two-parameter afterpulse charge.
        decay_time: The pulse decay time in ns, as a parameter; it replaces ``gate.tau``.
        tail_fraction: Share of a second Gaussian in the pedestal.
        tail_sigma: Its width.
        tail_offset: Its distance from ``pedestal``, towards the signal.
        undershoot: The mean charge, in gains, that earlier pulses subtract under AC coupling or with the baseline.
        undershoot_size: About the most that one of them subtracts, in gains.
        zero_offset: For pulse heights: the distance of the peak without avalanches from ``pedestal``.
        zero_sigma: The width of that peak's Gaussian core.
        nonlinearity: c; the peak spacing shrinks by about 2c of a gain from one peak to the next.
        nonlinearity_pivot: The charge, in gains above the pedestal, at which the spacing is ``gain``.
        light_spread: B, the relative standard deviation of the light's intensity, which follows a Gamma law.
        empty_fraction: The share of the triggers without light; ``mean_pe`` is that of the others.
        landau_mpv: Instead of ``mean_pe``: the most probable intensity of Landau light, in photoelectrons.
        landau_width: Its scale, a quarter of its full width at half the maximum.
        threshold: The charge at which half the events are kept.
        threshold_width: The standard deviation of that error function.
        cells: The number of microcells, if they are few enough to saturate.
        neighbours: The number of cells that an avalanche can fire by cross-talk, if it is finite.
        heights: The shares of 0, 1, 2, … prompt avalanches, as fixed numbers, in place of a law of the light.
        pedestal_run: A spectrum with the light off, in place of the noise and the dark pulses. Its peak is moved to
            ``pedestal`` and stretched to ``pedestal_sigma``; give None for either to keep the run's own.
        dark_clusters: Give dark pulses their own gain spread, cross-talk and afterpulses.
        polarity: +1, or -1 if avalanches lower the charge.
        response: ``"gamma"``, ``"gaussian"``, or ``cf(omega, params)`` of one avalanche's charge.
            ``gain`` and ``gain_sigma`` must still be about its mean and width: they size the grid.
        noise: ``cf(omega, params)`` of the noise around ``pedestal``, of width about ``pedestal_sigma``.
        extra_params: Further parameters by name, which those two functions find in ``params``.
        extended: The yield inside ``norm``.
        norm: The normalisation range; by default that of ``obs``.
        name: The name in zfit.
        label: The label in plots.
    """

    _N_OBS = 1
    #: Parameters that mean nothing to this part of the spectrum.
    _WITHOUT: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        pedestal: Any,
        pedestal_sigma: Any,
        gain: Any,
        gain_sigma: Any = None,
        mean_pe: Any = None,
        crosstalk: Any = None,
        afterpulse: Any = None,
        afterpulse_shape: Any = None,
        mean_dark: Any = None,
        obs: Any = None,
        *,
        gate: Gate | None = None,
        afterpulse_recovery: Any = None,
        decay_time: Any = None,
        tail_fraction: Any = None,
        tail_sigma: Any = None,
        tail_offset: Any = None,
        undershoot: Any = None,
        undershoot_size: Any = None,
        zero_offset: Any = None,
        zero_sigma: Any = None,
        nonlinearity: Any = None,
        nonlinearity_pivot: Any = None,
        light_spread: Any = None,
        empty_fraction: Any = None,
        landau_mpv: Any = None,
        landau_width: Any = None,
        threshold: Any = None,
        threshold_width: Any = None,
        cells: int | None = None,
        neighbours: int | None = None,
        heights: Sequence[float] | None = None,
        pedestal_run: Any = None,
        dark_clusters: bool = False,
        polarity: int = 1,
        response: str | UserCF = "gamma",
        noise: UserCF | None = None,
        extra_params: Mapping[str, Any] | None = None,
        extended: Any = None,
        norm: Any = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        run = None if pedestal_run is None else as_pedestal_run(pedestal_run)
        if run:
            pedestal = run.centre if pedestal is None else pedestal
            pedestal_sigma = run.width if pedestal_sigma is None else pedestal_sigma
        given = locals()
        params = {key: zfit.convert_to_parameter(given[key]) for key in DOMAIN if given[key] is not None}
        if obs is None:
            raise ParameterError("obs is missing. Give obs=zfit.Space('charge', low, high).")
        for key in params.keys() & set(self._WITHOUT):
            raise ParameterError(f"{type(self).__name__} has no {key}. Leave it out.")
        if heights is not None and (light := sorted(params.keys() & set(LIGHT))):
            raise ParameterError(f"heights take the place of the light. Leave out either them or {light[0]}.")
        if run and "tail_fraction" in params:
            raise ParameterError("A pedestal run has the noise's tails in it. Leave out tail_fraction.")
        for key in DOMAIN.keys() & set(extra_params or {}):
            raise ParameterError(f"{key} is a parameter of the model. Give it directly, not in extra_params.")
        if tf.executing_eagerly():
            for key in [key for key, param in params.items() if tf.size(param.value()) != 1]:
                raise ParameterError(f"{key} has several values. Give one; SiPMConditional has a light for each event.")
            check_values({key: param.value().numpy().item() for key, param in params.items()})
        options = Options(DEFAULT_GATE if gate is None else gate, response, noise, dark_clusters, polarity, cells=cells)
        shares = None if heights is None else tuple(heights)
        self.options = replace(options, neighbours=neighbours, heights=shares, pedestal_run=run, **self._part())
        params |= extra_params or {}
        super().__init__(
            obs=obs, params=params, extended=extended, norm=norm, name=name or type(self).__name__, label=label
        )

    def _part(self) -> dict[str, Any]:
        """The options that select this part of the spectrum."""
        return {}

    @property
    def gate(self) -> Gate:
        return self.options.gate

    def spectrum(self) -> Spectrum:
        """The model at the parameters' present values, without a normalisation range."""
        return Spectrum(model_values(self.params), self.options)

    def _unnormalized_pdf(self, x: Any) -> Tensor:
        return self.spectrum().density(zfit.z.unstack_x(x))

    @zfit.supports(norm=False)
    def _analytic_integrate(self, limits: Any, norm: Any) -> Tensor:
        return self.spectrum().bin_probabilities(limits_of(limits))

    @zfit.supports(norm=False)
    def _sample(self, n: Tensor, limits: Any) -> Tensor:
        return sample(self.spectrum(), n, limits_of(limits))[:, None]

    def _hook_sample(self, limits: Any, n: Any) -> Tensor:
        return super()._hook_sample(limits=limits, n=size_of_sample(self, n))

    def to_binned(
        self, space: Any, extended: Any = None, norm: Any = None, name: str | None = None, label: str | None = None
    ) -> BinnedSiPM:
        """Exact bin integrals from one FFT. ``space`` is a binned space, a binning or a number of bins."""
        return BinnedSiPM(self, space, extended=extended, norm=norm, name=name, label=label)

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments that all parts of this spectrum share."""
        options = shared_options(self.options)
        known = {key: param for key, param in self.params.items() if key in DOMAIN}
        extra = {key: param for key, param in self.params.items() if key not in DOMAIN}
        return known | options | {"extra_params": extra, "obs": self.space, "norm": self.norm}

    def copy(self, **override_parameters: Any) -> Self:
        """The same PDF, with the same parameters, yield and options but for those that are given."""
        arguments = self.arguments() | self._part_arguments()
        arguments |= {"extended": self.get_yield(), "name": self.name, "label": self.label}
        if "obs" in override_parameters:
            del arguments["norm"]
        if "yield" in override_parameters:
            override_parameters["extended"] = override_parameters.pop("yield")
        for key in override_parameters.keys() & arguments["extra_params"].keys():
            arguments["extra_params"][key] = override_parameters.pop(key)
        return type(self)(**arguments | override_parameters)

    def _part_arguments(self) -> dict[str, Any]:
        """The constructor's arguments that only this part has."""
        return {}
