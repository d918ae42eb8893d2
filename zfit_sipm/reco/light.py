"""The user's optical model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from ..model.arrays import Params
from ..model.arrays.on_tensorflow import Tensor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class LightModel:
    """Your optical model, written with TensorFlow operations on float64.

    Args:
        rate: ``rate(params, channel, time)`` gives R_j(t), in photoelectrons per ns, for flat tensors
            of channel numbers and times. ``params`` is a dict of scalar tensors.
        integral: ``integral(params, channel, start, stop)`` of the rate, if you have it in closed form.
        panels: Without it, the rate is integrated on so many panels of eight Gauss-Legendre points.
            A panel should not be much longer than the rate's rise time.
    """

    rate: Callable[[Params, Tensor, Tensor], Tensor]
    integral: Callable[[Params, Tensor, Tensor, Tensor], Tensor] | None = None
    panels: int = 16

    def between(self, params: Params, channel: Tensor, start: Tensor, stop: Tensor) -> Tensor:
        if self.integral is not None:
            return self.integral(params, channel, start, stop)
        places = ((np.arange(self.panels)[:, None] + (_NODES + 1) / 2) / self.panels).ravel()
        times = start[:, None] + (stop - start)[:, None] * places
        rates = self.rate(params, tf.repeat(channel, len(places)), tf.reshape(times, [-1]))
        weights = np.tile(_WEIGHTS, self.panels) / (2 * self.panels)
        return (stop - start) * tf.linalg.matvec(tf.reshape(rates, [-1, len(places)]), weights)
