"""The Poisson series Σ λᵏ/k! · c_n(Q) · e^(-λ) of fixed charges, as a function of the light."""

from typing import NamedTuple, Self

import numpy as np
import tensorflow as tf
from scipy.special import gammaln

from ..model.arrays.on_tensorflow import Tensor

_NO_LIGHT = 1e-150  # keeps the logarithm and its derivative finite at λ = 0


class Series(NamedTuple):
    """One entry a term: the charge that it belongs to, its power k of λ, and ln(c_n / k!)."""

    owner: Tensor
    power: Tensor
    log_factor: Tensor

    @classmethod
    def of(cls, owner: np.ndarray, power: np.ndarray, log_density: np.ndarray) -> Self:
        return cls(owner, power, log_density - gammaln(power + 1))

    def log_sum(self, light: Tensor) -> Tensor:
        """``light`` is flat, with one entry a charge. All terms are positive, so nothing cancels."""
        count = tf.size(light)
        logs = self.log_factor + self.power * tf.gather(tf.math.log(light + _NO_LIGHT), self.owner)
        largest = tf.stop_gradient(tf.math.unsorted_segment_max(logs, self.owner, count))
        total = tf.math.unsorted_segment_sum(tf.exp(logs - tf.gather(largest, self.owner)), self.owner, count)
        return largest + tf.math.log(total) - light
