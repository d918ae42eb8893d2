"""The charge response of calibrated channels, as a function of the light."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from ..errors import DataError
from ..gate import Gate
from ..model import Spectrum
from ..model.arrays.on_tensorflow import Tensor, real, static_size
from ..parameters import DOMAIN
from .channels import read_channels
from .checks import check_channels, check_finite, non_negative
from .clusters import TIERS, ClusterDensities
from .series import Series

_MANY_CHARGES = 2000
_BULK = 1e-6  # per gain; below it the positive series is more exact than one Fourier sum
_BISECTIONS = 45


def _bisect(is_below: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


class ChargeResponse:
    """G(Q; λ), the density of the charge Q at a mean of λ photoelectrons, for one or many channels.

    Results are tensors with exact derivatives in λ; the charge is data and has none. Far in the tails
    they stay finite, and their gradient points to the λ that explains the charge.

    Args:
        source: A fit result, its ``values``, a ``Calibration`` or its file, or parameters by name,
            each a number or an array with one entry a channel. The light and any threshold are ignored. A fit's own
            gate, polarity and model extensions are followed.
        gate: The readout window. It and the next three override the source.
        dark_clusters: Whether dark pulses have cross-talk and afterpulses.
        polarity: +1 or -1.
        response: ``"gamma"`` or ``"gaussian"``.
        dark: False leaves dark pulses out of the charge, for a likelihood with a ``dark_rate``.
        mask: True for each channel to leave out. Invalid fits, combs, NaN gains and fits that
            doubt a number of the response are left out anyway.
        mask_flags: The flags that also mask a channel.

    Attributes:
        live: False for each masked channel, whose logarithms are 0. None if one response serves all.
    """

    def __init__(
        self,
        source: Any,
        *,
        gate: Gate | None = None,
        dark_clusters: bool | None = None,
        polarity: int | None = None,
        response: str | None = None,
        dark: bool = True,
        mask: Any = None,
        mask_flags: Collection[str] = ("outlier", "uncertain_numbering"),
    ) -> None:
        given = {"gate": gate, "dark_clusters": dark_clusters, "polarity": polarity, "response": response}
        overrides = {name: value for name, value in given.items() if value is not None}
        channels, shared = read_channels(source, mask, mask_flags, dark, overrides)
        self._only = channels[0] if shared else None
        self.live = np.array([channel is not None for channel in channels])
        if shared:
            self.live = None if mask is None else ~np.asarray(mask, dtype=bool)  # type: ignore[assignment]
        self.has_dark = any(channel and channel.values.get("mean_dark") for channel in channels)
        self._densities = ClusterDensities(channels)

    def series(self, channel: np.ndarray, charge: np.ndarray, least: int = 0, shift: int = 0) -> Series:
        """Σ over n ≥ least of λ^(n-shift)/(n-shift)! · c_n, for flat arrays. A masked channel's is 1."""
        check_finite(charge, "charge")
        live = np.ones(len(charge), bool)
        if self.live is not None:
            channel = check_channels(channel, len(self.live))
            live = self.live[channel]
        rows, masked = np.flatnonzero(live), np.flatnonzero(~live)
        hit, n, log_density = self._densities(np.zeros_like(rows) if self._only else channel[rows], charge[rows], least)
        owner = np.concatenate([rows[hit], masked]).astype(np.int32)
        return Series.of(owner, *(np.pad(part, (0, len(masked))) for part in (n - shift, log_density)))

    def _series_of_tensors(self, channel: Tensor, charge: Tensor, shift: int) -> Series:
        if tf.executing_eagerly():
            return self.series(channel.numpy(), charge.numpy(), shift, shift)
        parts = tf.numpy_function(
            lambda *arrays: self.series(arrays[0], arrays[1], shift, shift),
            [channel, charge],
            [tf.int32, tf.float64, tf.float64],
            stateful=False,
        )
        return Series(*(tf.ensure_shape(part, [None]) for part in parts))

    def _aligned(self, charge: Any, light: Tensor, channel: Any) -> list[Tensor]:
        if channel is None:
            channel = 0 if self._only else np.arange(len(self.live))
        arrays = [tf.stop_gradient(real(charge)), light, real(channel)]
        try:
            zeros = tf.zeros_like(sum(arrays))
        except (tf.errors.InvalidArgumentError, ValueError):
            shapes = ", ".join(str(tuple(array.shape)) for array in arrays)
            raise DataError(
                f"charge, mean_pe and the channels have unequal lengths: {shapes}. Give one of each a hit."
            ) from None
        return [array + zeros for array in arrays]

    def _log(self, charge: Any, mean_pe: Any, channel: Any, shift: int) -> Tensor:
        light = non_negative(mean_pe, "mean_pe")
        charge, lights, channel = self._aligned(charge, light, channel)
        shape = tf.shape(charge)
        charge, lights, channel = (tf.reshape(array, [-1]) for array in (charge, lights, channel))

        def by_series(rows: Tensor) -> Tensor:
            series = self._series_of_tensors(tf.gather(channel, rows), tf.gather(charge, rows), shift)
            return series.log_sum(tf.gather(lights, rows))

        if self.live is None and light.shape.rank == 0 and static_size(charge) >= _MANY_CHARGES:
            return tf.reshape(self._by_one_transform(charge, light, shift, by_series), shape)
        logs = by_series(tf.range(tf.size(charge)))
        if self.live is not None:
            logs = tf.where(tf.gather(self.live, tf.cast(channel, tf.int32)), logs, real(0))
        return tf.reshape(logs, shape)

    def _by_one_transform(
        self, charge: Tensor, light: Tensor, shift: int, by_series: Callable[[Tensor], Tensor]
    ) -> Tensor:
        """Charges that share the light and the response. (1 + ∂λ)G is the self-triggered spectrum."""
        assert self._only is not None
        values, options = self._only
        finite = tf.math.is_finite(charge)
        spectrum = Spectrum(values | {"mean_pe": light}, replace(options, self_triggered=bool(shift)))
        density = spectrum.density(tf.where(finite, charge, real(0)))
        tails = tf.where((density * values["gain"] < _BULK) | ~finite)
        return tf.tensor_scatter_nd_update(tf.math.log(density), tails, by_series(tails[:, 0]))

    def log_density(self, charge: Any, mean_pe: Any, channel: Any = None) -> Tensor:
        """log G(Q; λ), element by element. Without ``channel``, the last axis runs over all channels."""
        return self._log(charge, mean_pe, channel, shift=0)

    def log_hit(self, charge: Any, mean_pe: Any, channel: Any = None) -> Tensor:
        """log (1 + ∂λ)G(Q; λ): the charge of one certain photoelectron and a Poisson number more."""
        return self._log(charge, mean_pe, channel, shift=1)

    def log_first_hit(self, charge: Any, rate: Any, before: Any, after: Any, channel: Any = None) -> Tensor:
        """log P(T, Q) = -before + log R(T) + log (1 + ∂λ)G(Q; after), for a first photoelectron at T.

        ``rate`` is R(T), and ``before`` and ``after`` are its integrals in the window on either side of T.
        """
        timing = tf.math.log(non_negative(rate, "The rate")) - non_negative(before, "The light before the hit")
        return timing + self.log_hit(charge, after, channel)

    def estimate_light(self, charge: Any, channel: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """The maximum-likelihood λ of each charge, and its error. Masked channels give NaN.

        The error is half the width of the interval in which log G falls by less than ½; or, where that
        interval reaches λ = 0, the distance to its upper end.
        """
        charge, zero, channel = (array.numpy() for array in self._aligned(charge, real(0), channel))
        series, zero = self.series(channel.ravel(), charge.ravel()), zero.ravel()

        def log_density(light: np.ndarray) -> np.ndarray:
            return np.asarray(series.log_sum(real(light)))

        def rises(light: np.ndarray) -> np.ndarray:
            with tf.GradientTape() as tape:
                tape.watch(watched := real(light))
                logs = series.log_sum(watched)
            return np.asarray(tf.convert_to_tensor(tape.gradient(logs, watched)) > 0)

        brightest = zero + TIERS[-1] + DOMAIN["mean_pe"][1]
        best = _bisect(rises, zero, brightest)
        level = log_density(best) - 0.5
        low = _bisect(lambda light: log_density(light) < level, zero, best)
        high = _bisect(lambda light: log_density(light) > level, best, 2 * brightest)
        found = np.array([best, np.where(low > 0, (high - low) / 2, high - best)]).reshape(2, *charge.shape)
        if self.live is not None:
            found = np.where(self.live[channel.astype(int)], found, np.nan)
        return found[0], found[1]
