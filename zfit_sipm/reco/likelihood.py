"""The log-likelihood of one event, over its hit and unhit channels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import tensorflow as tf

from ..errors import DataError, ParameterError
from ..model.arrays import Params
from ..model.arrays.on_tensorflow import Tensor, real
from .checks import check_channels, check_finite, non_negative
from .light import LightModel
from .response import ChargeResponse
from .series import Series

if TYPE_CHECKING:
    from .loss import EventLoss

USES = ("charge_time", "charge", "time")
_ROUNDING = 1e-9  # photoelectrons by which a user's integral may dip below zero
_NO_RATE = 1e-300


class Event(NamedTuple):
    """An event's hits in live channels, with all that does not depend on the light."""

    channel: Tensor
    time: Tensor
    unhit: Tensor
    series: Series


#: Leaves the lengths open, so that one trace serves every event.
EVENT_SPEC = Event(
    *(tf.TensorSpec([None], dtype) for dtype in (tf.int32, tf.float64, tf.int32)),
    Series(*(tf.TensorSpec([None], dtype) for dtype in (tf.int32, tf.float64, tf.float64))),
)  # type: ignore[call-arg]


class EventLikelihood:
    """``log L = Σ_hit [-λ_<(T) + log R(T) + log (1 + ∂λ)G(Q; λ_>(T))] - Σ_unhit λ̄``.

    A channel is hit if at least one photoelectron arrived in the window, and T is the first one's time.
    By default dark pulses add to the charge of a hit channel, and never make a hit.

    Args:
        response: The channels' charge response.
        light: The optical model.
        window: Start and end of the readout window, in ns.
        channels: The number of channels, where one response serves all.
        use: ``"charge_time"``; or ``"charge"`` or ``"time"`` alone.
        dark_rate: Dark pulses per ns, for all channels or for each. They then count as a constant light,
            which can make a hit and set its time. Build the response with ``dark=False``.
    """

    def __init__(
        self,
        response: ChargeResponse,
        light: LightModel,
        window: tuple[float, float],
        *,
        channels: int | None = None,
        use: str = "charge_time",
        dark_rate: Any = 0.0,
    ) -> None:
        if use not in USES:
            raise ParameterError(f"use is '{use}'. Choose from: {', '.join(USES)}.")
        if not window[0] < window[1]:
            raise ParameterError(f"The window is {window}. Give its start first.")
        if response.live is None and not channels:
            raise ParameterError("One response serves all channels, so give their number as channels=.")
        self.live = np.ones(channels or 0, bool) if response.live is None else response.live
        if channels not in (None, len(self.live)) or np.shape(dark_rate) not in ((), self.live.shape):
            raise DataError(f"The response has {len(self.live)} channels. Give channels and dark_rate to match.")
        if np.any(dark_rate) and response.has_dark:
            raise ParameterError("Dark pulses would count twice. With dark_rate, build the response with dark=False.")
        self.response, self.light, self.window, self.use = response, light, window, use
        self._traces: dict[tuple[str, ...], Any] = {}
        self._dark_rate = non_negative(np.broadcast_to(dark_rate, self.live.shape), "dark_rate")

    def prepare(self, channel: Any, time: Any, charge: Any) -> Event:
        """Check an event's hits and compute their c_n(Q). Hits in masked channels are dropped."""
        channel, time, charge = (np.asarray(array, dtype=float) for array in (channel, time, charge))
        if not channel.shape == time.shape == charge.shape or channel.ndim != 1:
            raise DataError(
                f"channel, time and charge have unequal lengths or are not flat: {channel.shape}, {time.shape}, "
                f"{charge.shape}. Give one event, with one of each a hit."
            )
        channel = check_channels(channel, len(self.live))
        hits = np.bincount(channel, minlength=len(self.live))
        if hits.max() > 1:
            raise DataError(
                f"Channel {hits.argmax()} has {hits.max()} hits. Give its first time and its summed charge."
            )
        live = self.live[channel]
        check_finite(np.where(live, time, 0), "time")
        check_finite(np.where(live, charge, 0), "charge")
        channel, time, charge = channel[live], time[live], charge[live]
        if (outside := (time < self.window[0]) | (time > self.window[1])).any():
            raise DataError(
                f"The hit in channel {channel[outside][0]}, at {time[outside][0]:g} ns, lies outside the window "
                f"{self.window}. Widen the window, or drop the hit."
            )
        charged = slice(0 if self.use == "time" else None)
        series = self.response.series(channel[charged], charge[charged], least=1, shift=int(self.use != "charge"))
        unhit = np.flatnonzero(self.live & (hits == 0))
        event = Event(channel, time, unhit, series)
        return tf.nest.map_structure(lambda array, spec: tf.constant(array, spec.dtype), event, EVENT_SPEC)

    def photoelectrons(self, params: Params, channel: Tensor, start: Any = None, stop: Any = None) -> Tensor:
        """The mean number in each of these channels between two times; by default in the whole window."""
        zeros = tf.zeros(tf.shape(channel), tf.float64)
        start, stop = (
            zeros + (edge if time is None else time) for time, edge in zip((start, stop), self.window, strict=True)
        )
        light = self.light.between(params, channel, start, stop)
        light = tf.where((light < 0) & (light > -_ROUNDING), zeros, light)
        return non_negative(light, "The expected light") + tf.gather(self._dark_rate, channel) * (stop - start)

    def log_likelihood(self, params: Mapping[str, Any], event: Event) -> Tensor:
        """Differentiable in whatever the light model depends on. An event without hits gives -Σ λ̄."""
        params = {name: real(value) for name, value in params.items()}
        total = -tf.reduce_sum(self.photoelectrons(params, event.unhit))
        if self.use == "charge":
            return total + tf.reduce_sum(event.series.log_sum(self.photoelectrons(params, event.channel)))
        rate = non_negative(self.light.rate(params, event.channel, event.time), "The rate")
        rate += tf.gather(self._dark_rate, event.channel)
        total += tf.reduce_sum(
            tf.math.log(rate + _NO_RATE) - self.photoelectrons(params, event.channel, stop=event.time)
        )
        if self.use == "time":
            return total
        return total + tf.reduce_sum(event.series.log_sum(self.photoelectrons(params, event.channel, start=event.time)))

    def objective(self, names: tuple[str, ...]) -> Any:
        """A function of a parameter vector and an event, traced once, that gives -log L and its gradient."""

        def value_and_gradient(vector: Tensor, event: Event) -> tuple[Tensor, Tensor]:
            value = -self.log_likelihood(dict(zip(names, tf.unstack(vector), strict=True)), event)
            return value, tf.gradients(value, vector, unconnected_gradients="zero")[0]

        if names not in self._traces:
            signature = [tf.TensorSpec([len(names)], tf.float64), EVENT_SPEC]
            self._traces[names] = tf.function(value_and_gradient, input_signature=signature)
        return self._traces[names]

    def loss(self, params: Mapping[str, Any], event: Event | None = None, constraints: Any = None) -> "EventLoss":
        """A zfit loss in these ``zfit.Parameter`` objects, by the names that the light model uses."""
        from .loss import EventLoss

        return EventLoss(self, params, self.prepare([], [], []) if event is None else event, constraints)
