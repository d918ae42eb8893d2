"""The charge given each event's own light, as a zfit PDF."""

import math
from typing import Any, Self

import numpy as np
import tensorflow as tf
import zfit

from ..errors import DataError, ParameterError
from ..model.arrays.on_tensorflow import Tensor, real
from ..model.conditional import GivenLight
from ..model.inversion import reduced_charge
from .binned import limits_of
from .charge import SiPMCharge, model_values
from .sampling import new_seed, size_of_sample
from .sums import added_to

_STEPS_PER_MODE = 32
_NODES = 64  # of the quadrature over the light
_BLOCK = 2**16  # events sampled at a time


class SiPMConditional(zfit.pdf.BasePDF):
    """The density of the charge, given the event's own mean light: p(q | Λ) = Σ Poisson(n; Λ)·c_n(q).

    c_n is the density of n photoelectrons with their cross-talk and afterpulses, the noise and the dark pulses.
    Each event is normalised over the charge's range, so the light's own distribution does not enter.

    Args:
        obs: ``charge_space * light_space``, in this order.
        light_scale: Λ is this times the second observable. By default that is Λ itself, in photoelectrons.
        flat_light: Divide by the light's range. That makes it a density of both observables, with flat light, as
            a sum with an ordinary PDF needs. A fit of it alone gives the same values either way.
        extended: The yield.
        norm: The charge's normalisation range, as a space of both observables.
        **keywords: The others of :class:`SiPMCharge`, but for Landau light. ``light_spread`` is what the intensity
            still varies by at a given Λ.
    """

    _N_OBS = 2
    flat_light = False  # of those that were pickled without

    def __init__(
        self,
        pedestal: Any,
        pedestal_sigma: Any,
        gain: Any,
        gain_sigma: Any = None,
        crosstalk: Any = None,
        afterpulse: Any = None,
        afterpulse_shape: Any = None,
        mean_dark: Any = None,
        obs: Any = None,
        *,
        light_scale: Any = None,
        flat_light: bool = False,
        extended: Any = None,
        norm: Any = None,
        name: str | None = None,
        label: str | None = None,
        **keywords: Any,
    ) -> None:
        if not isinstance(obs, zfit.Space) or obs.n_obs != 2 or obs.is_binned:
            raise ParameterError("obs must be two unbinned observables. Give obs=charge_space * light_space.")
        for key in ("mean_pe", "landau_mpv", "landau_width", "heights"):
            if keywords.pop(key, None) is not None:
                raise ParameterError(f"SiPMConditional has no {key}: the light is an observable. See light_scale.")
        if keywords.get("cells") and keywords.get("light_spread") is not None:
            raise ParameterError("SiPMConditional cannot have both cells and light_spread. Keep one.")
        if obs.has_limits and (lowest := float(limits_of(obs.with_obs(obs.obs[1]))[0])) < 0:
            raise ParameterError(f"The light '{obs.obs[1]}' starts at {lowest:g}. Give it second in obs, and from 0.")
        sensor = (pedestal, pedestal_sigma, gain, gain_sigma, 1.0, crosstalk, afterpulse, afterpulse_shape, mean_dark)
        self._whole = SiPMCharge(*sensor, obs.with_obs(obs.obs[0]), **keywords)
        self.options, self.flat_light = self._whole.options, flat_light
        params = {key: param for key, param in self._whole.params.items() if key != "mean_pe"}
        params |= {} if light_scale is None else {"light_scale": light_scale}
        super().__init__(
            obs=obs, params=params, extended=extended, norm=norm, name=name or type(self).__name__, label=label
        )

    def _charge_limits(self, space: Any) -> Tensor:
        return limits_of(space.with_obs(self.obs[0])) if space.has_limits else real([-math.inf, math.inf])

    def _light_limits(self, space: Any) -> Tensor:
        return limits_of((space if space.has_limits else self.space).with_obs(self.obs[1]))

    def _per_light(self, norm: Any) -> Tensor:
        if not self.flat_light:
            return real(1)
        low, high = tf.unstack(self._light_limits(norm))
        return 1 / (high - low)

    def _check_sum(self) -> None:
        others = [term for term in added_to(self) if not isinstance(term, SiPMConditional) or term.flat_light]
        if others and not self.flat_light and np.ptp(np.ravel(self.norm.with_obs(self.obs[1]).v1.limits)) != 1:
            raise ParameterError(
                f"{self.name} is normalised for each '{self.obs[1]}', but {others[0].name} over both observables, "
                "so their sum would be neither. Give the SiPMConditional flat_light=True."
            )

    def pdf(self, x: Any, norm: Any = None, *, params: Any = None) -> Tensor:
        """The density at rows of charge and light."""
        self._check_sum()
        return super().pdf(x, norm, params=params)

    def ext_pdf(self, x: Any, norm: Any = None, *, params: Any = None) -> Tensor:
        """The same, times the yield."""
        self._check_sum()
        return super().ext_pdf(x, norm, params=params)

    def _given(self, light: Tensor, charges: Tensor) -> GivenLight:
        """``charges`` are all at which something will be asked."""
        values = model_values(self.params)
        light = real(light) * tf.reshape(values.get("light_scale", real(1)), [])
        return GivenLight(
            values, self.options, light, tf.reduce_max(reduced_charge(charges, values, self.options.polarity)[0])
        )

    def _density(self, x: Any, limits: Tensor) -> Tensor:
        charge, light = zfit.z.unstack_x(x)
        given = self._given(light, tf.concat([charge, limits], axis=0))
        return given.density(charge) / given.between(limits)

    def _unnormalized_pdf(self, x: Any) -> Tensor:
        return self._density(x, real([-math.inf, math.inf]))

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        return self._density(x, self._charge_limits(norm)) * self._per_light(norm)

    def _between(self, light: Tensor, asked: Tensor, norm: Any) -> Tensor:
        whole = self._charge_limits(norm)
        given = self._given(light, tf.concat([asked, whole], axis=0))
        return given.between(asked) / given.between(whole) * self._per_light(norm)

    @zfit.supports(norm=True)
    def _integrate(self, limits: Any, norm: Any, *, options: Any = None) -> Tensor:
        (nodes, weights), (low, high) = np.polynomial.legendre.leggauss(_NODES), tf.unstack(self._light_limits(limits))
        chances = self._between(low + (high - low) * (nodes + 1) / 2, self._charge_limits(limits), norm)
        return tf.reduce_sum(chances * weights, keepdims=True) * (high - low) / 2

    @zfit.supports(norm=True)
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, *, options: Any = None) -> Tensor:
        if limits.obs != self.obs[:1]:
            raise zfit.exception.SpecificFunctionNotImplemented
        return self._between(x.value(self.obs[1]), limits_of(limits), norm)

    def _draw(self, light: np.ndarray, limits: Tensor, rng: np.random.Generator) -> np.ndarray:
        """First each event's n, then its charge, by inverting the CDF of that c_n on a fine table."""
        given = self._given(light, limits)
        grid, values = given.grid, given.params
        ends = values["pedestal"] + self.options.polarity * values["gain"] * (grid.start + grid.period * real([0, 1]))
        low, high = np.clip(np.sort(ends), *limits.numpy())
        edges = np.linspace(low, high, _STEPS_PER_MODE * int(grid.modes) + 1)
        rows, factor = given.densities(real((edges[1:] + edges[:-1]) / 2))
        cumulative = np.cumsum(np.maximum(rows, 0) * np.reshape(factor, (-1, 1)) + 1e-300, axis=0)
        chances = np.cumsum(given.chances * cumulative[-1], axis=1)
        n = (chances < rng.random((len(light), 1)) * chances[:, -1:]).sum(axis=1)
        in_a_row = (cumulative / cumulative[-1] + np.arange(chances.shape[1])).T.ravel()
        steps = np.searchsorted(in_a_row, n + rng.random(len(light)), "right") - n * len(cumulative)
        return np.asarray(edges[0] + (edges[1] - edges[0]) * (steps + rng.random(len(light))))

    def _events(self, light: np.ndarray, limits: Tensor, rng: np.random.Generator) -> np.ndarray:
        blocks = (light[start : start + _BLOCK] for start in range(0, len(light), _BLOCK))
        return np.column_stack([np.concatenate([[], *(self._draw(block, limits, rng) for block in blocks)]), light])

    @zfit.supports()
    def _sample(self, n: Any, limits: Any) -> Tensor:
        def events(size: Tensor, seed: Tensor, charges: Tensor, lights: Tensor) -> np.ndarray:
            rng = np.random.default_rng(int(seed))
            return self._events(rng.uniform(float(lights[0]), float(lights[1]), int(size)), charges, rng)

        inputs = [tf.reshape(n, []), new_seed(), self._charge_limits(limits), self._light_limits(limits)]
        return tf.ensure_shape(tf.py_function(events, inputs, tf.float64), [None, 2])

    def _hook_sample(self, limits: Any, n: Any) -> Tensor:
        return super()._hook_sample(limits=limits, n=size_of_sample(self, n))

    def sample(self, n: Any = None, limits: Any = None, *, x: Any = None, params: Any = None) -> Any:
        """A charge for each light in ``x``, an array or zfit data. Without it, the light is flat over its range."""
        if x is None:
            if n is None and not self.is_extended:
                raise ParameterError("Give the number of events as n, or their lights as x.")
            return super().sample(n, limits, params=params)
        space = self.space if limits is None else self._check_input_limits(limits)
        light = np.ravel(x.value(self.obs[1]) if isinstance(x, zfit.Data) else x).astype(float)
        if n is not None and n != len(light):
            raise DataError(f"n is {n}, but x has {len(light)} lights. Leave n out.")
        with self._check_set_input_params(params=params):
            events = self._events(light, self._charge_limits(space), np.random.default_rng(int(new_seed())))
        return zfit.Data(events, obs=space, name="sample")

    def copy(self, **override_parameters: Any) -> Self:
        """The same PDF, with the same parameters, yield and options but for those that are given."""
        arguments = self._whole.arguments() | {"mean_pe": None, "light_scale": self.params.get("light_scale")}
        arguments["flat_light"] = self.flat_light
        arguments |= {"obs": self.space, "norm": None if "obs" in override_parameters else self.norm}
        arguments |= {"extended": self.get_yield(), "name": self.name, "label": self.label}
        if "yield" in override_parameters:
            override_parameters["extended"] = override_parameters.pop("yield")
        return type(self)(**arguments | override_parameters)
