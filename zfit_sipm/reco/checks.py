"""Refusing impossible input, eagerly or inside a traced function."""

from typing import Any

import numpy as np
import tensorflow as tf

from ..errors import DataError
from ..model.arrays.on_tensorflow import Tensor, real


def non_negative(value: Any, name: str) -> Tensor:
    value = real(value)
    holds = tf.reduce_all((value >= 0) & (value < np.inf))
    message = f"{name} is negative, infinite or NaN. Check the light model and the limits of its parameters."
    if tf.executing_eagerly():
        if not holds:
            raise DataError(message)
        return value
    with tf.control_dependencies([tf.debugging.Assert(holds, [message])]):
        return tf.identity(value)


def check_finite(values: np.ndarray, name: str) -> None:
    if not (finite := np.isfinite(values)).all():
        raise DataError(f"The {name} at position {np.argmin(finite)} is NaN or infinite. Drop such hits first.")


def check_channels(channel: np.ndarray, count: int) -> np.ndarray:
    if (unknown := ~((channel >= 0) & (channel < count) & (channel == np.rint(channel)))).any():
        raise DataError(f"Channel {channel[unknown][0]} is unknown. The channels are numbered 0 to {count - 1}.")
    return channel.astype(np.int64)
