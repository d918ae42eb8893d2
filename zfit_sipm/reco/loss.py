"""The event likelihood as a zfit loss."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import tensorflow as tf
import zfit

from ..model.arrays.on_tensorflow import Tensor

if TYPE_CHECKING:
    from .likelihood import Event, EventLikelihood


class EventLoss(zfit.loss.SimpleLoss):
    """-log L of one event. :meth:`set_event` moves it on to the next without tracing it again."""

    def __init__(self, likelihood: "EventLikelihood", params: Mapping[str, Any], event: "Event") -> None:
        self._event = tf.nest.map_structure(lambda array: tf.Variable(array, shape=[None], trainable=False), event)
        params = {name: zfit.convert_to_parameter(param) for name, param in params.items()}

        @tf.function(autograph=False)
        def value() -> Tensor:
            return -likelihood.log_likelihood(params, tf.nest.map_structure(tf.convert_to_tensor, self._event))

        super().__init__(lambda _: value(), list(params.values()), errordef=0.5)

    def set_event(self, event: "Event") -> None:
        tf.nest.map_structure(lambda variable, array: variable.assign(array), self._event, event)
